"""Offers as the arrays that a model scores."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.base.columns import Columns
from pta_pipeline.base.geo import points_km
from pta_pipeline.base.zones import wall_times
from pta_pipeline.preferences.axis import Axis

# Single precision, which still places a point on the globe to the metre.
Singles = NDArray[np.float32]
SATURDAY = 6


class Offers(NamedTuple):
    """Workers and categories are a model's codes, −1 if it does not know them. An unknown number is NaN."""

    worker: Ints
    category: Ints
    slot: Ints
    place_km: Singles
    distance_km: Floats
    pay: Floats
    # None for the model's own day.
    is_weekend: Flags | None = None

    def take(self, rows: Ints | Flags | slice) -> "Offers":
        return Offers._make(None if column is None else column[rows] for column in self)


def places_km(lat: Floats, lon: Floats) -> Singles:
    return points_km(lat, lon).astype(np.float32)


def offers_from(
    frame: pl.DataFrame, workers: Axis, categories: Axis, timezone: str, *, local: bool
) -> Offers:
    """Check a caller's frame."""
    columns = Columns.of("offers", frame, ["worker_id", "category", "lat", "lon", "at"])
    checked = [
        columns.text("worker_id"),
        columns.text("category", optional=True),
        columns.number("lat", -90, 90),
        columns.number("lon", -180, 180),
        columns.time("at"),
        columns.amount("distance_km"),
        columns.amount("pay", signed=True),
    ]
    return coded_offers(pl.DataFrame(checked), workers, categories, timezone, local=local)


def coded_offers(
    frame: pl.DataFrame, workers: Axis, categories: Axis, timezone: str, *, local: bool
) -> Offers:
    clock = wall_times(frame, "at", timezone, local=local).dt
    return Offers(
        workers.find(frame["worker_id"]),
        categories.find(frame["category"]),
        clock.hour().cast(pl.Int64).to_numpy(),
        places_km(frame["lat"].to_numpy(), frame["lon"].to_numpy()),
        frame["distance_km"].to_numpy(),
        frame["pay"].to_numpy(),
        (clock.weekday() >= SATURDAY).to_numpy(),
    )
