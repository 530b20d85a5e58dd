"""Reads the ledger's events by cursor, at a cost that does not grow with its age."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from pta_pipeline.base.clock import local_time
from pta_pipeline.market.offers import Offer
from pta_pipeline.store.ledger.records import Entry, Ledger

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


def last_event_before_running(ledger: Ledger, now_us: int) -> int:
    """The id just before the offers of the first decision that has a job under way, or else the last id."""
    ((first_offer,),) = ledger.rows(
        "SELECT min(first_offer) FROM instances WHERE last_end_us >= ? AND offers", now_us
    )
    if first_offer is None:
        return ledger.last_event_id()
    query = "SELECT event_id FROM events WHERE offer = ? AND reason IS NULL ORDER BY event_id DESC LIMIT 1"
    found = ledger.rows(query, first_offer)
    return int(found[0][0]) - 1 if found else ledger.last_event_id()


def commit_times_us(ledger: Ledger, events: Iterable[OfferEvent]) -> dict[int, int]:
    """By turn, when these events' offers were really made. Decisions that were redone are left out."""
    query = "SELECT turn, decided_us FROM instances WHERE turn IN (SELECT value FROM json_each(?))"
    return dict(ledger.rows(query, json.dumps(list({event.turn for event in events}))))


def newest_entry(ledger: Ledger) -> Entry | None:
    """The decision that was made last, whatever its date."""
    found = ledger.rows("SELECT start_us FROM instances ORDER BY turn DESC LIMIT 1")
    return next((entry for (at_us,) in found for entry in ledger.entries(at_us, at_us + 1)), None)
