"""Which offers are no longer worth showing to a worker.

A decision made on time goes by the real clock. One made later, as when a past date is tried, has a clock of
its own, which starts at the decision when it is committed. Once an offer has missed a delivery, everything
known since counts as well: later decisions, answers and cancellations.
"""

from collections.abc import Sequence

from pta_pipeline.market.offers.offer import Offer
from pta_pipeline.market.offers.record import STRANGERS_NAME
from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.store.ledger import Ledger
from pta_pipeline.store.ledger.events import OfferEvent, commit_times_us
from pta_pipeline.store.ledger.outlook import outlook


def makes_an_offer(event: OfferEvent) -> bool:
    """No other event is ever left out."""
    return event.event == "offered" and event.reason is None


def stale_events(
    folder: Folder, settings: Settings, ledger: Ledger, events: Sequence[OfferEvent], missed: int, now_us: int
) -> set[int]:
    """The ids of new offers' events that are not to be sent. Those up to `missed` have missed a delivery."""
    if not (made := list(filter(makes_an_offer, events))):
        return set()
    committed_us, newest = commit_times_us(ledger, made), ledger.newest_entry()
    with folder.reading():
        jobs = outlook(ledger, Inputs(folder), [event.job for event in made]).jobs

    def is_stale(event: OfferEvent) -> bool:
        job = jobs[event.job]
        assert job.offer
        if event.turn not in committed_us or STRANGERS_NAME.fullmatch(job.worker_id):
            return True
        delay_us = committed_us[event.turn] - job.offer.decision_us
        clock_us = known_us = now_us - (delay_us if delay_us > settings.max_dispatch_delay_s * 1e6 else 0)
        if event.event_id <= missed:
            clock_us, known_us = max(clock_us, newest.decision_us if newest else 0), now_us
        is_settled = job.now.state != "offered" and job.offer.decision_us <= job.now.happened_us <= known_us
        return is_settled or clock_us >= _deadline_us(job.offer)

    return {event.event_id for event in made if is_stale(event)}


def _deadline_us(offer: Offer) -> int:
    """Without a time-out, an offer is of use while its task is open or its job is meant to last."""
    # A task that expires at the decision can still be given to a worker who stands at it.
    useful_us = max(offer.expires_us or 0, offer.terms.ends_us, 2 * offer.decision_us - offer.start_us)
    return min(useful_us, offer.answer_by_us or useful_us)
