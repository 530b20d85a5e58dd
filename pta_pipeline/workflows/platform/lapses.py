"""Which offers are no longer worth showing to a worker.

A decision made on time goes by the real clock. One made later, as when a past date is tried, has a clock of
its own, which starts at the decision when it is committed. Once an offer has missed a delivery, everything
known since counts as well: later decisions, answers and cancellations.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

import polars as pl

from pta_pipeline.base.clock import local_time
from pta_pipeline.market.life import last_outcome_day
from pta_pipeline.market.offers import Offer
from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.store.ledger import Ledger
from pta_pipeline.store.ledger.events import OfferEvent, commit_times_us, newest_entry
from pta_pipeline.store.ledger.records import STRANGER

_FORGOTTEN = re.compile(STRANGER + "[0-9a-f]{12}")


def lapsed_events(
    folder: Folder, settings: Settings, ledger: Ledger, events: Sequence[OfferEvent], missed: int, now_us: int
) -> set[int]:
    """The ids of `offered` events that are not to be sent. Those up to `missed` have missed a delivery."""
    if not (made := [event for event in events if event.reason is None]):
        return set()
    committed_us, newest = commit_times_us(ledger, made), newest_entry(ledger)
    news = _News(folder, [event.offer for event in made])

    def has_lapsed(event: OfferEvent) -> bool:
        offer = event.offer
        if event.turn not in committed_us or _FORGOTTEN.fullmatch(offer.worker_id):
            return True
        delay_us = committed_us[event.turn] - offer.decision_us
        clock_us = known_us = now_us - (delay_us if delay_us > settings.max_dispatch_delay_s * 1e6 else 0)
        if event.event_id <= missed:
            clock_us, known_us = max(clock_us, newest.decision_us if newest else 0), now_us
        return clock_us >= news.deadline_us(offer) or known_us >= news.settled_us(offer)

    return {event.event_id for event in made if has_lapsed(event)}


class _News:
    """What the inputs say of these offers' tasks."""

    def __init__(self, folder: Folder, offers: Sequence[Offer]) -> None:
        theirs = pl.col("task_id").is_in(list({offer.task_id for offer in offers}))
        with folder.reading():
            inputs = Inputs(folder)
            days = [local_time(offer.start_us, inputs.timezone or "UTC").date() for offer in offers]
            tasks = inputs.publications(min(days), max(days)).filter(theirs).sort("published_at")
            outcomes = inputs.read("outcomes", min(days), last_outcome_day(tasks, max(days)), theirs)
        self._publications, self._answers_us = defaultdict(list), defaultdict(list)
        times_us = pl.col("published_at", "expires_at", "cancelled_at").dt.epoch("us")
        for task_id, *publication in tasks.select("task_id", times_us).iter_rows():
            self._publications[task_id].append(publication)
        for *pair, at_us in outcomes.select("worker_id", "task_id", pl.col("at").dt.epoch("us")).iter_rows():
            self._answers_us[tuple(pair)].append(at_us)

    def deadline_us(self, offer: Offer) -> float:
        """Without a time-out, an offer is of use while its task is open or its job is meant to last."""
        expires_us, _ = self._task(offer)
        # A task that expires at the decision can still be given to a worker who stands at it.
        useful_us = max(expires_us or 0, offer.ends_us, 2 * offer.decision_us - offer.start_us)
        return min(useful_us, offer.answer_by_us or useful_us)

    def settled_us(self, offer: Offer) -> float:
        """When it was first answered, revoked or cancelled, or infinity."""
        answers_us = self._answers_us[offer.worker_id, offer.task_id]
        ends_us = [
            offer.lapsed_us,
            self._task(offer)[1],
            *(at for at in answers_us if at >= offer.decision_us),
        ]
        return float(min(filter(None, ends_us), default="inf"))

    def _task(self, offer: Offer) -> tuple[int | None, int | None]:
        """When the publication that was offered expires, and when it was cancelled."""
        stood = [each for each in self._publications[offer.task_id] if each[0] < offer.decision_us]
        return (stood[-1][1], stood[-1][2]) if stood else (None, None)
