"""Offers, and the record of them that is a market's only state."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import isnan
from typing import NamedTuple

import polars as pl

from pta_pipeline.assignment.problem import Tasks
from pta_pipeline.base.arrays import Ints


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
    # Later than the decision if the offer queues behind another job.
    departs_us: int
    starts_us: int
    ends_us: int
    dropoff_lat: float | None = None
    dropoff_lon: float | None = None
    pay: float | None = None
    answer_by_us: int | None = None
    # One of `life.LAPSES`, once a decision has found that the offer no longer stands.
    lapse: str | None = None
    lapsed_us: int | None = None

    @property
    def end_position(self) -> tuple[float, float]:
        if self.dropoff_lat is None or self.dropoff_lon is None:
            return self.task_lat, self.task_lon
        return self.dropoff_lat, self.dropoff_lon


_COLUMN_TYPES = {int: pl.Int64, float: pl.Float64, str: pl.String}
_COLUMN_TYPES |= {kind | None: dtype for kind, dtype in _COLUMN_TYPES.items()}  # type: ignore[misc]
OFFER_SCHEMA = pl.Schema({name: _COLUMN_TYPES[kind] for name, kind in Offer.__annotations__.items()})
# For replays that were stored before jobs took time.
_IN_PLACE_OF = {"departs_us": "decision_us", "starts_us": "arrives_us", "ends_us": "arrives_us"}


def offers_frame(offers: Sequence[Offer]) -> pl.DataFrame:
    columns = zip(*offers, strict=True) if offers else ([] for _ in Offer._fields)
    return pl.DataFrame([list(column) for column in columns], schema=OFFER_SCHEMA, orient="col")


def offers_in(frame: pl.DataFrame) -> list[Offer]:
    lacking = {name: _IN_PLACE_OF.get(name) for name in Offer._fields if name not in frame.columns}
    return list(map(Offer._make, frame.with_columns(**lacking).select(Offer._fields).iter_rows()))


def job_terms(tasks: Tasks, rows: Ints) -> list[tuple[float | None, float | None, float | None]]:
    """An offer's dropoff_lat, dropoff_lon and pay, for each of these tasks."""
    if tasks.work is None:
        return [(None, None, None)] * len(rows)
    columns = (tasks.work.dropoff_lat, tasks.work.dropoff_lon, tasks.work.pay)
    return list(
        zip(
            *([None if isnan(each) else each for each in column[rows].tolist()] for column in columns),
            strict=True,
        )
    )


class Bookings:
    """The offers made so far. In a ledger, some may lie after the instance being decided."""

    def __init__(self) -> None:
        self.of_worker: defaultdict[str, list[Offer]] = defaultdict(list)
        self.of_task: defaultdict[str, list[Offer]] = defaultdict(list)
        self.last_start_us = 0

    def add(self, offers: Iterable[Offer]) -> None:
        for offer in offers:
            self.of_worker[offer.worker_id].append(offer)
            self.of_task[offer.task_id].append(offer)
            self.last_start_us = max(self.last_start_us, offer.start_us)

    def following(self, worker_id: str, start_us: int) -> Offer | None:
        """The worker's first offer from an instance after that one."""
        if self.last_start_us <= start_us:
            return None
        return min((offer for offer in self.of_worker[worker_id] if offer.start_us > start_us), default=None)
