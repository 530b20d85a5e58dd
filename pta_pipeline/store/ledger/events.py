"""Reads the ledger's events by cursor, at a cost that does not grow with its age."""

from typing import NamedTuple

from pta_pipeline.base.clock import local_time
from pta_pipeline.market.offers import Offer
from pta_pipeline.store.ledger.records import Ledger

# A reader holds the lock for one statement.
PAGE_EVENTS = 1000


class OfferEvent(NamedTuple):
    event_id: int
    at_us: int
    # Why the offer was revoked; None if this is its making.
    reason: str | None
    offer_id: str
    # Of the decision that made the offer.
    turn: int
    # These two are as they stand now, not as they stood at the event.
    withdrawn_us: int | None
    offer: Offer

    def as_row(self, timezone: str) -> dict[str, object]:
        """A row of the view `offer_events`, ready for JSON."""

        def moment(at_us: int | None) -> str | None:
            return None if at_us is None else local_time(at_us, timezone).isoformat()

        offer = self.offer
        return {
            "event_id": self.event_id,
            "at": moment(self.at_us),
            "event": "revoked" if self.reason else "offered",
            "offer_id": self.offer_id,
            "worker_id": offer.worker_id,
            "task_id": offer.task_id,
            "reason": self.reason,
            "category": offer.category,
            "lat": offer.task_lat,
            "lon": offer.task_lon,
            "dropoff_lat": offer.dropoff_lat,
            "dropoff_lon": offer.dropoff_lon,
            "distance_km": offer.distance_km,
            "pay": offer.pay,
            "answer_by": moment(offer.answer_by_us),
            "arrives_at": moment(offer.arrives_us),
            "starts_at": moment(offer.starts_us),
            "ends_at": moment(offer.ends_us),
        }


def events_after(ledger: Ledger, event_id: int, limit: int = PAGE_EVENTS) -> list[OfferEvent]:
    own = OfferEvent._fields[:-1]
    query = f"""SELECT {", ".join(own + Offer._fields)} FROM events CROSS JOIN offers ON number = offer
        WHERE event_id > ? ORDER BY event_id LIMIT ?"""
    return [
        OfferEvent._make((*row[: len(own)], Offer._make(row[len(own) :])))
        for row in ledger.rows(query, event_id, limit)
    ]
