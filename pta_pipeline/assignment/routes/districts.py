"""Splits a city into districts that the engine can hold."""

from collections.abc import Iterator

import numpy as np

from pta_pipeline.assignment.routes.schedule import Day, Tours
from pta_pipeline.base.arrays import Floats, Ints

# The engine keeps two matrices over all of a district's places for each row that differs from the others.
_MOST_CELLS = 10_000_000
_MOST_STOPS = 1_000


def most_stops(rows: int) -> int:
    return min(_MOST_STOPS, int((_MOST_CELLS / rows) ** 0.5) - 2 * rows)


def districts(day: Day, tours: Tours, rows: Ints, waiting: Ints, turn: float) -> Iterator[tuple[Ints, Ints]]:
    """Halves the rows, and the tasks that are `waiting`, until each part fits.

    Cuts run along and across a bearing of `turn` radians, so another turn gives other borders.
    """
    stops = [stop for row in rows for stop in tours[row]]
    if len(rows) == 1 or len(stops) + len(waiting) + day.is_shipment[waiting].sum() <= most_stops(len(rows)):
        yield rows, waiting
        return
    work = np.concatenate([np.array(stops, np.int64), waiting])
    along = _position(day, work if len(work) else day.first_start + rows, turn)
    centres = np.array([along[tours[row] or [day.first_start + row]].mean() for row in rows])
    ordered, half = rows[centres.argsort(kind="stable")], len(rows) // 2
    # Each half gets its share of the work, even if everyone sets out from one depot.
    is_first = (along[work].argsort(kind="stable").argsort() < len(work) * half / len(rows))[len(stops) :]
    yield from districts(day, tours, np.sort(ordered[:half]), waiting[is_first], turn)
    yield from districts(day, tours, np.sort(ordered[half:]), waiting[~is_first], turn)


def _position(day: Day, places: Ints, turn: float) -> Floats:
    """Of every place, on whichever of the two axes these `places` are more spread along."""
    east = ((day.lon - day.lon[places[0]] + 180) % 360 - 180) * np.cos(np.radians(day.lat[places[0]]))
    axes = [east * np.cos(angle) + day.lat * np.sin(angle) for angle in (turn, turn + np.pi / 2)]
    widest: Floats = max(axes, key=lambda axis: axis[places].std())
    return widest
