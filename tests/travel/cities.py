"""Synthetic trips, whose true times are known."""

from datetime import date

import numpy as np
import polars as pl

from pta_pipeline.base.clock import HOUR_US, MINUTE_US, midnight_us
from pta_pipeline.base.geo import haversine_km

ZONE = "America/New_York"
# A Monday. The trips fill the two weeks before it.
DAY = date(2024, 5, 20)
RUSH_HOURS = [8, 9, 17, 18]
OVERHEAD_MINUTES, MINUTES_PER_KM = 4.0, 3.0

NOISES = {
    "lognormal": lambda random, minutes: minutes * random.lognormal(0, 0.25, len(minutes)),
    "wide": lambda random, minutes: minutes * random.lognormal(0, 0.6, len(minutes)),
    "additive": lambda random, minutes: minutes + random.normal(0, 1, len(minutes)),
    "delays": lambda random, minutes: minutes + random.exponential(3, len(minutes)),
    "heavy": lambda random, minutes: minutes * np.exp(0.15 * random.standard_t(3, len(minutes))),
    "uniform": lambda random, minutes: minutes * random.uniform(0.7, 1.3, len(minutes)),
}


def city_trips(
    count, noise="lognormal", *, rush=1.6, seed=0, centre=(40.75, -73.98), zone=ZONE, speed_kmh=None
):
    """In no order, with each trip's time before noise as `true_minutes`. Only weekdays have rush hours."""
    random = np.random.default_rng(seed)
    start = np.array(centre) + random.normal(0, 0.02, (count, 2))
    end = start + random.normal(0, 0.02, (count, 2))
    day, hour = random.integers(-14, 0, count), random.integers(6, 22, count)
    started_us = midnight_us(DAY, zone) + (24 * day + hour) * HOUR_US + random.integers(HOUR_US, size=count)
    pace = 60 / speed_kmh if speed_kmh else MINUTES_PER_KM
    pace = pace * np.where(np.isin(hour, RUSH_HOURS) & (day % 7 < 5), rush, 1)
    true_minutes = OVERHEAD_MINUTES + pace * haversine_km(*start.T, *end.T)
    columns = dict(zip(["from_lat", "from_lon", "to_lat", "to_lon"], [*start.T, *end.T], strict=True))
    trips = pl.DataFrame({**columns, "started_at": started_us, "true_minutes": true_minutes}).with_columns(
        pl.col("started_at").cast(pl.Datetime("us", "UTC")), speed_kmh=pl.lit(speed_kmh, pl.Float64)
    )
    return lasting(trips, NOISES[noise](random, true_minutes) if noise else true_minutes)


def lasting(trips, minutes):
    lasts = pl.Series((np.asarray(minutes) * MINUTE_US).astype(np.int64)).cast(pl.Duration("us"))
    return trips.with_columns(ended_at=pl.col("started_at") + lasts)
