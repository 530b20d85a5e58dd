"""A frame of trips as legs."""

import numpy as np
import polars as pl

from pta_pipeline.base.geo import haversine_km
from pta_pipeline.travel.legs import Legs, Origins


def trip_legs(trips: pl.DataFrame, speed_kmh: float) -> Legs:
    """From from_lat, from_lon, to_lat, to_lon and started_at. A column speed_kmh holds any stated speeds."""
    from_lat, from_lon, to_lat, to_lon = (
        trips[name].cast(pl.Float64).to_numpy() for name in ("from_lat", "from_lon", "to_lat", "to_lon")
    )
    stated = trips.get_column("speed_kmh", default=pl.Series([None] * trips.height)).cast(pl.Float64)
    departs_us = trips["started_at"].dt.epoch("us").to_numpy()
    speeds = stated.fill_null(speed_kmh).to_numpy()
    origins = Origins(from_lat, from_lon, departs_us, speeds, stated.is_not_null().to_numpy())
    rows = np.arange(trips.height)
    return Legs(origins, to_lat, to_lon, rows, rows, haversine_km(from_lat, from_lon, to_lat, to_lon))
