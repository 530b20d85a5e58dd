"""What an OSRM server and the embedded engine have in common: a table of routes."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from pta_pipeline.base.arrays import Floats


class Table(NamedTuple):
    # Origins × targets, NaN where there is no way. The lengths are all NaN unless they were asked for.
    seconds: Floats
    metres: Floats
    # How far each point lies from the road that it was moved to. OSRM moves it however far that is.
    origin_off_road_m: Floats
    target_off_road_m: Floats


class TooBigError(Exception):
    """The table was refused for its size. The message says how."""


class Router(Protocol):
    def prepare(self) -> None:
        """Do any slow work that precedes the first table. Raises `RoutingError`."""

    def table(self, origins: Floats, targets: Floats, with_metres: bool, wait_seconds: float) -> Table:
        """Points are rows of (lon, lat). Raises `RoutingError` or `TooBigError`."""


def read_table(answer: Any, origins: int, targets: int, with_metres: bool) -> Table:
    """OSRM's answer, from JSON or the bindings. Raises LookupError, TypeError or ValueError if it is none."""

    def checked(values: list[Any], *shape: int) -> Floats:
        numbers = np.array(values, np.float64)
        if numbers.shape != shape:
            raise ValueError("The table is not of the size that was asked for.")
        # Two points on one spot of a road can come out a rounding error below zero.
        return np.where(numbers < -1, np.nan, np.maximum(numbers, 0))

    def matrix(name: str) -> Floats:
        return checked([list(row) for row in answer[name]], origins, targets)

    return Table(
        matrix("durations"),
        matrix("distances") if with_metres else np.broadcast_to(np.nan, (origins, targets)),
        checked([point["distance"] for point in answer["sources"]], origins),
        checked([point["distance"] for point in answer["destinations"]], targets),
    )
