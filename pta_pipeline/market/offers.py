"""Offers, and the record of them that is the market's only state."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import polars as pl


class Offer(NamedTuple):
    start_us: int
    decision_us: int
    worker_id: str
    task_id: str
    category: str | None
    preference: float
    distance_km: float
    arrives_us: int
    task_lat: float
    task_lon: float
    worker_lat: float
    worker_lon: float
    # Since when the worker had stood there.
    placed_us: int


_COLUMN_TYPES = {int: pl.Int64, float: pl.Float64, str: pl.String, str | None: pl.String}
OFFER_SCHEMA = pl.Schema({name: _COLUMN_TYPES[kind] for name, kind in Offer.__annotations__.items()})


def offers_frame(offers: Sequence[Offer]) -> pl.DataFrame:
    columns = zip(*offers, strict=True) if offers else ([] for _ in Offer._fields)
    return pl.DataFrame([list(column) for column in columns], schema=OFFER_SCHEMA, orient="col")


def offers_in(frame: pl.DataFrame) -> list[Offer]:
    return list(map(Offer._make, frame.select(Offer._fields).iter_rows()))


class Bookings(Protocol):
    """The offers made so far. In a ledger, some may lie after the instance being decided."""

    def earlier(self, worker_id: str, start_us: int) -> Iterable[Offer]:
        """The worker's offers from instances before that one, newest first."""

    def following(self, worker_id: str, start_us: int) -> Offer | None:
        """The worker's first offer from an instance after that one."""

    def of_task(self, task_id: str) -> Sequence[Offer]: ...


class BookingsInOrder:
    """Bookings held in memory, for instances that are decided in time order."""

    def __init__(self, offers: Iterable[Offer] = ()) -> None:
        self._by_worker: defaultdict[str, list[Offer]] = defaultdict(list)
        self._by_task: defaultdict[str, list[Offer]] = defaultdict(list)
        self.add(offers)

    def add(self, offers: Iterable[Offer]) -> None:
        for offer in offers:
            self._by_worker[offer.worker_id].append(offer)
            self._by_task[offer.task_id].append(offer)

    def earlier(self, worker_id: str, start_us: int) -> Iterable[Offer]:
        return (offer for offer in reversed(self._by_worker.get(worker_id, ())) if offer.start_us < start_us)

    def following(self, worker_id: str, start_us: int) -> Offer | None:
        return None

    def of_task(self, task_id: str) -> Sequence[Offer]:
        return self._by_task.get(task_id, ())
