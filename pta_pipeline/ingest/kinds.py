"""The four kinds of input: their columns, and what makes two rows the same."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import polars as pl

Kind = Literal["checkins", "workers", "tasks", "outcomes"]
MOMENT = pl.Datetime("us", "UTC")


@dataclass(frozen=True)
class Shape:
    noun: str
    schema: pl.Schema
    key: tuple[str, ...]
    start: str  # A row is filed under the local day of this column.
    end: str
    required: tuple[str, ...]


_TEXT, _NUMBER = pl.String(), pl.Float64()
_POSITION = [("lat", _NUMBER), ("lon", _NUMBER)]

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
            ]
        ),
        key=("online_from", "worker_id"),
        start="online_from",
        end="online_until",
        required=("worker_id", "lat", "lon", "online_from", "online_until"),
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
            ]
        ),
        key=("task_id",),
        start="published_at",
        end="expires_at",
        required=("task_id", "category", "lat", "lon", "published_at", "expires_at"),
    ),
    "outcomes": Shape(
        "outcomes",
        pl.Schema([("worker_id", _TEXT), ("task_id", _TEXT), ("at", MOMENT), ("status", _TEXT)]),
        key=("at", "worker_id", "task_id"),
        start="at",
        end="at",
        required=("worker_id", "task_id", "at", "status"),
    ),
}
TIME_FIELDS = frozenset(field for shape in SHAPES.values() for field in (shape.start, shape.end))

REJECTS = pl.Schema([("file", _TEXT), ("line", pl.Int64()), ("reason", _TEXT), ("text", _TEXT)])


def local_day(column: str, timezone: str) -> pl.Expr:
    return pl.col(column).dt.convert_time_zone(timezone).dt.date()
