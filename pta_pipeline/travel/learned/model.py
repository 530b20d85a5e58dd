"""A day's travel model: learned from earlier trips, on the straight line and on roads."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pta_pipeline.base.arrays import Flags, Floats
from pta_pipeline.base.clock import MINUTE_US, midnight_us
from pta_pipeline.base.zones import WallClock, local_wall_clock, wall_clock
from pta_pipeline.travel.learned.fit import Sample, fit_pace
from pta_pipeline.travel.learned.mistaps import is_possible
from pta_pipeline.travel.learned.pace import CELLS, Pace, cell_of
from pta_pipeline.travel.legs import Durations, Legs, Origins, Straight, Travel
from pta_pipeline.travel.parts import RoadTimes
from pta_pipeline.travel.trips import trip_legs

_DAYS_LEARNED_FROM = 28
# More would hardly improve the fit, and each must be routed.
_MOST_TRIPS = 30_000
_ENOUGH_TRIPS = 30


@dataclass(frozen=True)
class TravelModel:
    """As constructed it has learned nothing, and gives the back end's time plus the overhead."""

    timezone: str
    # The settings of these names: `speed_kmh`, `travel_overhead_minutes`, and whether `hours` is `local`.
    speed_kmh: float
    overhead_minutes: float = 0.0
    local_hours: bool = False
    # Under `straight` and `roads`; with `_stated` added, for the workers who state a speed.
    paces: Mapping[str, Pace] = field(default_factory=dict)

    def travel(self, roads: RoadTimes | None = None) -> Travel:
        """On these roads, or else on the straight line."""
        if roads is None and "straight" not in self.paces:
            return Straight(self.overhead_minutes)
        return _Learned(self, roads)

    def clock(self, origins: Origins) -> WallClock:
        if self.local_hours:
            return local_wall_clock(origins.lat, origins.lon, origins.departs_us, self.timezone)
        return wall_clock(origins.departs_us, self.timezone)

    def stored(self) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
        """Arrays, and facts that JSON can hold."""
        arrays = {name: pace.factor for name, pace in self.paces.items()}
        paces = {
            name: {key: value for key, value in pace._asdict().items() if key != "factor"}
            for name, pace in self.paces.items()
        }
        return arrays, {**vars(self), "paces": paces}

    @classmethod
    def restored(cls, arrays: Mapping[str, NDArray[Any]], facts: Mapping[str, Any]) -> "TravelModel":
        paces = {name: Pace(factor=arrays[name], **figures) for name, figures in facts["paces"].items()}
        settings = (facts[name] for name in ("timezone", "speed_kmh", "overhead_minutes", "local_hours"))
        return replace(cls(*settings), paces=paces)


@dataclass(frozen=True)
class _Learned:
    model: TravelModel
    roads: RoadTimes | None

    def durations(self, legs: Legs) -> Durations:
        name = "straight" if self.roads is None else "roads"
        moving, walking = _back_end_minutes(legs, self.roads, self.model.speed_kmh)
        if name not in self.model.paces:
            total_us = (moving + walking + self.model.overhead_minutes) * MINUTE_US
            return Durations(total_us, total_us)
        cell = cell_of(self.model.clock(legs.origins))[legs.origin]
        is_stated = legs.origins.is_speed_stated[legs.origin]
        minutes, safe_minutes = np.empty((2, len(cell)))
        for key, rows in ((name, ~is_stated), (f"{name}_stated", is_stated)):
            pace = self.model.paces[key]
            minutes[rows] = pace.minutes(moving[rows], walking[rows], cell[rows])
            safe_minutes[rows] = pace.safe_minutes(minutes[rows])
        return Durations(minutes * MINUTE_US, safe_minutes * MINUTE_US)


def _back_end_minutes(legs: Legs, roads: RoadTimes | None, speed_kmh: float) -> tuple[Floats, Floats]:
    """On the way, and on foot."""
    if roads is not None:
        moving_us, walking_us = roads.parts(legs)
        return moving_us / MINUTE_US, walking_us / MINUTE_US
    # The default speed is the one that the pace was learned against, even if the setting has changed since.
    speeds = np.where(legs.origins.is_speed_stated, legs.origins.speed_kmh, speed_kmh)
    return legs.distance_km / speeds[legs.origin] * 60, np.zeros(len(legs.origin))


def learning_days(days_with_trips: Iterable[date], day: date) -> list[date]:
    """The days whose trips teach this day's model. Old trips serve until there are newer ones."""
    return sorted(earlier for earlier in days_with_trips if earlier < day)[-_DAYS_LEARNED_FROM:]


def trip_minutes(trips: pl.DataFrame) -> Floats:
    return ((trips["ended_at"].dt.epoch("us") - trips["started_at"].dt.epoch("us")) / MINUTE_US).to_numpy()


def learn(
    model: TravelModel, trips: pl.DataFrame, day: date, on_time_share: float, roads: RoadTimes | None = None
) -> TravelModel:
    """`model`'s settings, with what the trips that ended before `day` teach.

    `trips` has the feed's columns, and may have speed_kmh: what the trip's worker had stated, or null.
    """
    if trips.is_empty():
        return replace(model, paces={})
    is_past = trips["ended_at"].dt.epoch("us").to_numpy() < midnight_us(day, model.timezone)
    distance_km = trip_legs(trips, model.speed_kmh).distance_km
    usable = trips.filter(is_past & is_possible(trip_minutes(trips), distance_km))
    # In an order of their own, so that the file's does not matter.
    usable = usable.sort("started_at", "ended_at", "from_lat", "from_lon", "to_lat", "to_lon")
    if usable.height > _MOST_TRIPS:
        usable = usable[np.linspace(0, usable.height - 1, _MOST_TRIPS).astype(np.int64)]
    paces = _paces("straight", model, usable, on_time_share, None)
    if roads is not None:
        paces |= _paces("roads", model, usable, on_time_share, roads)
    return replace(model, paces=paces)


def _paces(
    name: str, model: TravelModel, trips: pl.DataFrame, on_time_share: float, roads: RoadTimes | None
) -> dict[str, Pace]:
    def sample(rows: pl.DataFrame) -> Sample:
        legs = trip_legs(rows, model.speed_kmh)
        moving, walking = _back_end_minutes(legs, roads, model.speed_kmh)
        cell = cell_of(model.clock(legs.origins))
        return Sample(trip_minutes(rows), moving, walking, cell).of(np.isfinite(moving))

    is_stated: Flags = trip_legs(trips, model.speed_kmh).origins.is_speed_stated
    # Those who state a speed may walk where the others drive, so their trips stand in only as a last resort.
    has_own_trips = (~is_stated).sum() >= min(_ENOUGH_TRIPS, is_stated.sum())
    typical = trips.filter(~is_stated) if has_own_trips else trips.drop("speed_kmh")
    usual = fit_pace(sample(typical), Pace.unlearned(model.overhead_minutes), on_time_share)
    if not usual.trips:
        return {}
    # A stated speed is believed until trips at stated speeds say otherwise.
    believed = usual._replace(factor=np.ones(CELLS), long_share=1.0, trips=0)
    return {name: usual, f"{name}_stated": fit_pace(sample(trips.filter(is_stated)), believed, on_time_share)}
