"""Reads the ledger's events by cursor, at a cost that does not grow with its age."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from pta_pipeline.base.clock import local_time
from pta_pipeline.store.ledger.records import Ledger

# A reader holds the lock for one statement.
PAGE_EVENTS = 1000
_TIMES = {"at_us": "at", "answer_by_us": "answer_by"} | {
    f"{name}_us": f"{name}_at" for name in ("arrives", "starts", "ends")
}


class OfferEvent(NamedTuple):
    """A row of `event_rows`."""

    event_id: int
    at_us: int
    event: str
    offer_id: str
    worker_id: str
    task_id: str
    # None if this is the offer's making.
    reason: str | None
    category: str | None
    lat: float
    lon: float
    dropoff_lat: float | None
    dropoff_lon: float | None
    distance_km: float
    pay: float | None
    answer_by_us: int | None
    arrives_us: int
    starts_us: int
    ends_us: int
    after_offer_id: str | None
    # Only for `rerouted`, in which all that is about one offer is None.
    route: str | None
    # These two are not for apps: the job's number, and the turn of the decision that made the event.
    job: int
    turn: int

    def as_row(self, timezone: str) -> dict[str, object]:
        """A row of the view `offer_events`, ready for JSON."""
        row = self._asdict()
        row |= {name: row[name] and local_time(row[name], timezone).isoformat() for name in _TIMES}
        if self.route:
            stops = row["route"] = json.loads(self.route)
            for stop in stops:
                stop["arrives_at"] = local_time(stop.pop("us"), timezone).isoformat()
        return {_TIMES.get(name, name): row[name] for name in self._fields[:-2]}


def events_after(ledger: Ledger, event_id: int, limit: int = PAGE_EVENTS) -> list[OfferEvent]:
    query = "SELECT * FROM event_rows WHERE event_id > ? ORDER BY event_id LIMIT ?"
    return list(map(OfferEvent._make, ledger.rows(query, event_id, limit)))


def jobs_offered_after(ledger: Ledger, event_id: int) -> list[int]:
    query = """SELECT job FROM events JOIN changes ON number = change
        WHERE event_id > ? AND event = 'offered' AND reason IS NULL"""
    return [number for (number,) in ledger.rows(query, event_id)]


def last_event_before_running(ledger: Ledger, now_us: int) -> int:
    """The id just before the offers of the first decision that has a job under way, or else the last id."""
    query = """SELECT min(first_offer) FROM jobs CROSS JOIN offer_rows USING (number)
        CROSS JOIN instances USING (turn) WHERE until_us >= ?1 AND jobs.offer_id IS NOT NULL
        AND max(ends_us, coalesce(answer_by_us, 0)) >= ?1"""
    ((first_offer,),) = ledger.rows(query, now_us)
    query = """SELECT event_id FROM events WHERE change = (SELECT min(number) FROM changes WHERE job = ?)
        AND route IS NULL ORDER BY event_id DESC LIMIT 1"""
    found = first_offer and ledger.rows(query, first_offer)
    return int(found[0][0]) - 1 if found else ledger.last_event_id()


def commit_times_us(ledger: Ledger, events: Iterable[OfferEvent]) -> dict[int, int]:
    """By turn, when these events were really made. Decisions that were redone are left out."""
    query = "SELECT turn, decided_us FROM instances WHERE turn IN (SELECT value FROM json_each(?))"
    return dict(ledger.rows_for_each({event.turn for event in events}, query))
