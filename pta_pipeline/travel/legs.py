"""The one question that is put to any kind of travel, and the straight line's answer."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.base.clock import HOUR_US, MINUTE_US


class Origins(NamedTuple):
    lat: Floats
    lon: Floats
    departs_us: Ints
    speed_kmh: Floats
    # Whether the speed is the worker's own, and not the default of the settings.
    is_speed_stated: Flags


@dataclass(frozen=True)
class Legs:
    """Trips between two sets of points. Many share an end, which a router can exploit."""

    origins: Origins
    target_lat: Floats
    target_lon: Floats
    # For each leg: its origin's row, its target's row, and the straight line between them.
    origin: Ints
    target: Ints
    distance_km: Floats


class Durations(NamedTuple):
    """For each leg. Both are infinite where there is no way."""

    expected_us: Floats
    # What deadlines are tested with.
    safe_us: Floats


class Travel(Protocol):
    def durations(self, legs: Legs) -> Durations: ...


@dataclass(frozen=True)
class Straight:
    overhead_minutes: float = 0.0

    def durations(self, legs: Legs) -> Durations:
        moving_us = legs.distance_km / legs.origins.speed_kmh[legs.origin] * HOUR_US
        total_us = np.add(moving_us, self.overhead_minutes * MINUTE_US, out=moving_us)
        return Durations(total_us, total_us)
