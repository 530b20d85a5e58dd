"""What was learned for one kind of worker on one back end, and the times that it gives."""

from typing import NamedTuple

import numpy as np

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.base.zones import WallClock

DAY_KINDS = ("weekday", "saturday", "sunday")
CELLS = len(DAY_KINDS) * SLOTS_PER_DAY


def cell_of(clock: WallClock) -> Ints:
    kind: Ints = np.maximum(clock.weekday - 4, 0)
    return kind * SLOTS_PER_DAY + clock.hour


class Pace(NamedTuple):
    """minutes = overhead + factor × the back end's minutes on the way + its minutes on foot."""

    overhead_minutes: float
    # For each kind of day and hour.
    factor: Floats
    # Long trips find faster roads: each of the back end's minutes past this many counts `long_share` of one.
    long_from_minutes: float = 0.0
    long_share: float = 1.0
    # safe minutes = minutes + margin × minutes ** margin_power
    margin: float = 0.0
    margin_power: float = 1.0
    trips: int = 0

    @classmethod
    def unlearned(cls, overhead_minutes: float) -> "Pace":
        return cls(overhead_minutes, np.ones(CELLS))

    def minutes(self, moving_minutes: Floats, walking_minutes: Floats, cell: Ints) -> Floats:
        long_minutes = np.maximum(moving_minutes - self.long_from_minutes, 0)
        counted = np.minimum(moving_minutes, self.long_from_minutes) + self.long_share * long_minutes
        return self.overhead_minutes + self.factor[cell] * counted + walking_minutes

    def safe_minutes(self, minutes: Floats) -> Floats:
        return minutes + self.margin * minutes**self.margin_power if self.margin else minutes
