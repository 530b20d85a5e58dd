"""A leg's time in the two parts that learning treats differently."""

from typing import NamedTuple, Protocol

from pta_pipeline.base.arrays import Floats
from pta_pipeline.travel.legs import Legs


class Parts(NamedTuple):
    # On the way, where traffic sets the pace. Infinite where there is no way.
    moving_us: Floats
    # On foot, between the leg's ends and the road.
    walking_us: Floats


class RoadTimes(Protocol):
    def parts(self, legs: Legs) -> Parts: ...
