"""Promised against real: a day's trips, set against the model that was learned before that day."""

import numpy as np
import polars as pl

from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.travel.learned.mistaps import is_plausible, is_possible
from pta_pipeline.travel.learned.model import TravelModel, trip_minutes
from pta_pipeline.travel.parts import RoadTimes
from pta_pipeline.travel.trips import trip_legs


def promised_against_real(
    model: TravelModel, trips: pl.DataFrame, roads: RoadTimes | None = None
) -> pl.DataFrame:
    """A row for each `hour` of departure. Every other column is a count or a sum, so days can be added up.

    `mistapped` and `unroutable` count the trips that are left out of `trips` and of the columns after it.
    """
    legs = trip_legs(trips, model.speed_kmh)
    promised, safe = (times_us / MINUTE_US for times_us in model.travel(roads).durations(legs))
    real = trip_minutes(trips)
    has_way = np.isfinite(promised)
    counts = has_way & is_possible(real, legs.distance_km)
    counts[counts] = is_plausible(real[counts], promised[counts])
    sums = {
        "promised_minutes": promised,
        "safe_minutes": safe,
        "real_minutes": real,
        "error_minutes": np.abs(real - promised),
    }
    rows = pl.DataFrame(
        {
            "hour": model.clock(legs.origins).hour,
            "mistapped": has_way & ~counts,
            "unroutable": ~has_way,
            "trips": counts,
            "on_time": counts & (real <= safe),
            **{name: np.where(counts, minutes, 0) for name, minutes in sums.items()},
        }
    )
    return rows.cast({pl.Boolean: pl.Int64}).group_by("hour").sum().sort("hour")
