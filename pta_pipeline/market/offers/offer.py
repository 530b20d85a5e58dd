"""An offer: one worker, one task, and the stops that it takes."""

from collections.abc import Iterable, Sequence
from math import isnan
from typing import Any, NamedTuple

import polars as pl

from pta_pipeline.assignment.problem import Matches, Tasks


class Stop(NamedTuple):
    # `visit`, or `pickup` and `dropoff` for a task with a drop-off.
    kind: str
    lat: float
    lon: float
    arrives_us: int
    starts_us: int
    ends_us: int


class Position(NamedTuple):
    lat: float
    lon: float
    since_us: int


class Terms(NamedTuple):
    """What a job asks and pays, as its worker is told."""

    category: str | None
    pay: float | None
    # To the first stop.
    distance_km: float
    # Later than the decision if the job queues behind another.
    departs_us: int
    stops: tuple[Stop, ...]

    @property
    def arrives_us(self) -> int:
        return self.stops[0].arrives_us

    @property
    def starts_us(self) -> int:
        return self.stops[0].starts_us

    @property
    def ends_us(self) -> int:
        return self.stops[-1].ends_us

    @property
    def leave_by_us(self) -> int:
        """The last moment to set out. It is after `departs_us` if the task is not ready on arrival."""
        return self.starts_us - (self.arrives_us - self.departs_us)


class Offer(NamedTuple):
    """As its decision made it."""

    start_us: int
    decision_us: int
    worker_id: str
    task_id: str
    preference: float
    # Where the worker sets out from.
    origin: Position
    terms: Terms
    answer_by_us: int | None = None
    # The task's, as it then stood.
    expires_us: int | None = None
    # The number of the job that it queues behind.
    after_job: int | None = None


def terms_of(matches: Matches, tasks: Tasks, categories: Sequence[str | None]) -> list[Terms]:
    matched = tasks[matches.task]
    columns = matched.lat, matched.lon, matches.arrives_us, matches.starts_us, matches.ends_us
    stops: list[tuple[Stop, ...]] = [(Stop("visit", *row),) for row in _rows(*columns)]
    pay: list[float | None] = [None] * len(stops)
    if work := matched.work:
        pay = [None if isnan(each) else each for each in work.pay.tolist()]
        dropoffs = _rows(work.service_us, work.dropoff_lat, work.dropoff_lon, work.dropoff_us)
        for row, (service_us, lat, lon, dropoff_us) in enumerate(dropoffs):
            if not isnan(lat):
                (whole,) = stops[row]
                reached_us = whole.ends_us - dropoff_us
                stops[row] = (
                    whole._replace(kind="pickup", ends_us=whole.starts_us + service_us),
                    Stop("dropoff", lat, lon, reached_us, reached_us, whole.ends_us),
                )
    return [
        Terms(categories[code], pay[row], distance_km, departs_us, stops[row])
        for row, (code, distance_km, departs_us) in enumerate(
            _rows(matched.category, matches.distance_km, matches.departs_us)
        )
    ]


def _rows(*columns: Any) -> Iterable[tuple[Any, ...]]:
    return zip(*(column.tolist() for column in columns), strict=True)


# The ledger and the replays store offers flat, under these names. An offer has two stops at most.
TERMS_SCHEMA = pl.Schema(
    {"category": pl.String, "pay": pl.Float64, "distance_km": pl.Float64, "departs_us": pl.Int64}
    | dict.fromkeys(["task_lat", "task_lon"], pl.Float64)
    | dict.fromkeys(["arrives_us", "starts_us", "leaves_us"], pl.Int64)
    | dict.fromkeys(["dropoff_lat", "dropoff_lon"], pl.Float64)
    | dict.fromkeys(["dropoff_arrives_us", "dropoff_starts_us", "ends_us"], pl.Int64)
)
HEADING_SCHEMA = pl.Schema(
    dict.fromkeys(["start_us", "decision_us"], pl.Int64)
    | dict.fromkeys(["worker_id", "task_id"], pl.String)
    | dict.fromkeys(["preference", "worker_lat", "worker_lon"], pl.Float64)
    | dict.fromkeys(["placed_us", "answer_by_us", "expires_us", "after_job"], pl.Int64)
)
OFFER_SCHEMA = pl.Schema(HEADING_SCHEMA | TERMS_SCHEMA)
# For replays of check-ins that were stored in format 1.
_IN_PLACE_OF = {"departs_us": "decision_us", "starts_us": "arrives_us", "ends_us": "arrives_us"}


def terms_row(terms: Terms) -> tuple[Any, ...]:
    first, last = terms.stops[0], terms.stops[-1]
    dropoff = (None, None, None, None) if first is last else last[1:5]
    return (*terms[:4], *first[1:], *dropoff, last.ends_us)


def terms_in(row: Sequence[Any]) -> Terms:
    if row[9] is None:
        return Terms._make((*row[:4], (Stop._make(("visit", *row[4:8], row[13])),)))
    return Terms._make((*row[:4], (Stop._make(("pickup", *row[4:9])), Stop._make(("dropoff", *row[9:])))))


def heading_row(offer: Offer) -> tuple[Any, ...]:
    """All but the terms."""
    return (*offer[:5], *offer.origin, *offer[7:])


def offer_in(heading: Sequence[Any], terms: Terms) -> Offer:
    return Offer._make((*heading[:5], Position._make(heading[5:8]), terms, *heading[8:11]))


def frame_of(rows: Sequence[Sequence[Any]], schema: pl.Schema) -> pl.DataFrame:
    """Several times faster than from the rows as they are."""
    columns = zip(*rows, strict=True) if rows else ([] for _ in schema)
    return pl.DataFrame([list(column) for column in columns], schema=schema, orient="col")


def offers_frame(offers: Iterable[Offer]) -> pl.DataFrame:
    return frame_of([(*heading_row(offer), *terms_row(offer.terms)) for offer in offers], OFFER_SCHEMA)


def offers_in(frame: pl.DataFrame) -> list[Offer]:
    lacking = {name: _IN_PLACE_OF.get(name) for name in OFFER_SCHEMA if name not in frame.columns}
    rows = frame.with_columns(**lacking).select(OFFER_SCHEMA.names()).iter_rows()
    return [offer_in(row, terms_in(row[len(HEADING_SCHEMA) :])) for row in rows]
