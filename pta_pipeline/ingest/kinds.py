"""The kinds of input: their columns, and what makes two rows the same."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Literal

import polars as pl

from pta_pipeline.base.wall_time import wall_date

Kind = Literal["checkins", "workers", "tasks", "outcomes", "positions", "trips"]
FileKind = Literal[Kind, "orders"]  # Orders are stored as tasks, outcomes and trips.
MOMENT = pl.Datetime("us", "UTC")
OPEN_SHIFT = timedelta(hours=12)  # How long a shift without an end counts when days are looked up.


@dataclass(frozen=True)
class Shape:
    noun: str
    schema: pl.Schema
    key: tuple[str, ...]  # It also orders the rows behind a file's digest, so it cannot change.
    start: str  # A row is filed under the local day of this column.
    end: str
    required: tuple[str, ...]
    # Columns that format 1 lacked. A value that cannot be read is left out, and its row kept.
    extras: tuple[str, ...] = ()

    @property
    def last_moment(self) -> pl.Expr:
        end = pl.col(self.end)
        return end if self.end in self.required else end.fill_null(pl.col(self.start) + OPEN_SHIFT)


_TEXT, _NUMBER = pl.String(), pl.Float64()
_POSITION = [("lat", _NUMBER), ("lon", _NUMBER)]
_JOB: dict[str, pl.DataType] = {
    "ready_at": MOMENT,
    "service_minutes": _NUMBER,
    "dropoff_lat": _NUMBER,
    "dropoff_lon": _NUMBER,
    "dropoff_minutes": _NUMBER,
    "due_at": MOMENT,
    "priority": _NUMBER,  # Stored as null where it is 0.
    "pay": _NUMBER,
    "cancelled_at": MOMENT,
    "load": _NUMBER,
    "dropoff_ready_at": MOMENT,
}
_SHIFT_LIMITS = ("max_jobs", "capacity", "end_lat", "end_lon")
_ROUTE = ("from_lat", "from_lon", "to_lat", "to_lon")

SHAPES: Mapping[str, Shape] = {
    "checkins": Shape(
        "check-ins",
        pl.Schema(
            [
                ("worker_id", _TEXT),
                ("venue_id", _TEXT),
                ("category", _TEXT),
                *_POSITION,
                ("checked_in_at", MOMENT),
            ]
        ),
        key=("checked_in_at", "worker_id", "venue_id"),
        start="checked_in_at",
        end="checked_in_at",
        required=("worker_id", "lat", "lon", "checked_in_at"),
    ),
    "workers": Shape(
        "worker rows",
        pl.Schema(
            [
                ("worker_id", _TEXT),
                *_POSITION,
                ("online_from", MOMENT),
                ("online_until", MOMENT),
                ("radius_km", _NUMBER),
                ("speed_kmh", _NUMBER),
                ("categories", pl.List(_TEXT)),
                ("shift_id", _TEXT),
                *((name, _NUMBER) for name in _SHIFT_LIMITS),
            ]
        ),
        key=("online_from", "worker_id"),
        start="online_from",
        end="online_until",
        required=("worker_id", "lat", "lon", "online_from"),
        extras=("shift_id", *_SHIFT_LIMITS),
    ),
    "tasks": Shape(
        "tasks",
        pl.Schema(
            [
                ("task_id", _TEXT),
                ("category", _TEXT),
                *_POSITION,
                ("published_at", MOMENT),
                ("expires_at", MOMENT),
                ("max_workers", pl.Int64()),
                *_JOB.items(),
            ]
        ),
        key=("task_id",),
        start="published_at",
        end="expires_at",
        required=("task_id", "category", "lat", "lon", "published_at", "expires_at"),
        extras=tuple(_JOB),
    ),
    "outcomes": Shape(
        "outcomes",
        pl.Schema(
            [("worker_id", _TEXT), ("task_id", _TEXT), ("at", MOMENT), ("status", _TEXT), ("offer_id", _TEXT)]
        ),
        key=("at", "worker_id", "task_id"),
        start="at",
        end="at",
        required=("worker_id", "task_id", "at", "status"),
        extras=("offer_id",),
    ),
    "positions": Shape(
        "positions",
        pl.Schema([("worker_id", _TEXT), ("at", MOMENT), *_POSITION, ("status", _TEXT)]),
        key=("at", "worker_id"),
        start="at",
        end="at",
        required=("worker_id", "at", "lat", "lon"),
    ),
    "trips": Shape(
        "trips",
        pl.Schema(
            [
                *((name, _NUMBER) for name in _ROUTE),
                ("started_at", MOMENT),
                ("ended_at", MOMENT),
                ("worker_id", _TEXT),
            ]
        ),
        key=("started_at", "ended_at", *_ROUTE, "worker_id"),
        start="started_at",
        end="started_at",
        required=(*_ROUTE, "started_at", "ended_at"),
    ),
}
FILE_SHAPES: Mapping[str, Shape] = {**SHAPES, "orders": replace(SHAPES["tasks"], noun="orders")}
# These are read, and stored only through the fields that they fill in.
_STEP_TIMES = ("accepted_at", "arrived_at", "picked_up_at", "completed_at", "updated_at")
TIME_FIELDS = frozenset(
    field for shape in SHAPES.values() for field, dtype in shape.schema.items() if dtype == MOMENT
).union(_STEP_TIMES)
EXTRA_FIELDS = frozenset(field for shape in SHAPES.values() for field in shape.extras).union(
    _STEP_TIMES, ["is_cancelled"]
)
EXTRA_IDS = frozenset({"offer_id", "shift_id"})
NOT_IN_FORMAT_2 = frozenset({*EXTRA_IDS, *_SHIFT_LIMITS, "load", "dropoff_ready_at"})
ENDINGS = ("completed", "abandoned")  # The other outcomes, but for picked_up, are answers.
# The outcomes by which a worker takes a job on, or shows that they have.
YES_OUTCOMES = ("accepted", "picked_up", "completed")
STATUSES: dict[str, tuple[str, ...]] = {
    "outcomes": ("accepted", "completed", "declined", "ignored", "abandoned", "picked_up"),
    "positions": ("online", "offline"),
}
STATUSES["tasks"] = STATUSES["orders"] = (*STATUSES["outcomes"], "open", "cancelled")
# What `--column` calls a position in one column, and its two fields.
PLACES = {f"{end}position": (f"{end}lat", f"{end}lon") for end in ("", "dropoff_", "from_", "to_", "end_")}

REJECTS = pl.Schema([("file", _TEXT), ("line", pl.Int64()), ("reason", _TEXT), ("text", _TEXT)])


def needed_fields(kind: str) -> list[str]:
    """Those that a file must have columns for."""
    required = FILE_SHAPES[kind].required if kind in FILE_SHAPES else ("lat", "lon")
    return [field for field in required if field not in ("category", "expires_at")]


def local_day(moment: str | pl.Expr, timezone: str) -> pl.Expr:
    return wall_date(pl.col(moment) if isinstance(moment, str) else moment, timezone)
