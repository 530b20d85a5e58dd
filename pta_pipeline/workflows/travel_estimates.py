"""What `Workspace.travel` returns."""

import numpy as np
import polars as pl

from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.base.columns import Columns
from pta_pipeline.base.wall_time import moments_of, wall_time
from pta_pipeline.travel.learned.model import TravelModel
from pta_pipeline.travel.parts import RoadTimes
from pta_pipeline.travel.trips import trip_legs

_LIMITS = {"from_lat": 90, "from_lon": 180, "to_lat": 90, "to_lon": 180}


class TravelEstimator:
    """The times that a day's decisions reckon with."""

    def __init__(self, model: TravelModel, roads: RoadTimes | None = None) -> None:
        self._model, self._travel = model, model.travel(roads)

    def estimate(self, trips: pl.DataFrame) -> pl.DataFrame:
        """How long each trip takes.

        Args:
            trips: from_lat, from_lon, to_lat, to_lon and started_at, which is in the workspace's zone unless
                it has its own. An optional speed_kmh is the worker's stated speed.

        Returns:
            A row for each trip, in order: the typical `minutes`, and the `safe_minutes` that suffice for
            `on_time_share` of such trips. Both are null where there is no way.
        """
        durations = self._travel.durations(trip_legs(self._checked(trips), self._model.speed_kmh))
        minutes = [np.where(np.isfinite(times_us), times_us / MINUTE_US, np.nan) for times_us in durations]
        return pl.DataFrame({"minutes": minutes[0], "safe_minutes": minutes[1]}, nan_to_null=True)

    def _checked(self, trips: pl.DataFrame) -> pl.DataFrame:
        columns = Columns.of("trips", trips, [*_LIMITS, "started_at"])
        kind = trips.schema.get("started_at")
        if isinstance(kind, pl.Datetime) and kind.time_zone is None:
            wall = trips["started_at"]
            zoned = moments_of(wall, self._model.timezone)
            skipped = (
                wall_time(zoned, self._model.timezone).dt.epoch("us") != wall.dt.epoch("us")
            ).fill_null(False)
            columns.refuse(wall, skipped, f"the clocks of {self._model.timezone} skip that time")
            columns = Columns("trips", trips.with_columns(zoned))
        places = [columns.number(name, -limit, limit) for name, limit in _LIMITS.items()]
        return pl.DataFrame([*places, columns.time("started_at"), columns.positive("speed_kmh")])
