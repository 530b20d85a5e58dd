"""Between moments and what a zone's clocks show, for whole columns.

Polars and DuckDB have their own zone rules built in, which lag behind the law. So the zone on a Polars column
is only a label here: local dates and hours are taken from `wall_time`, never from the column's own `.dt`.
"""

from bisect import bisect_left
from datetime import timedelta
from functools import cache, partial
from typing import Literal, TypeVar

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Ints
from pta_pipeline.base.clock import DAY_US, local_time

Times = TypeVar("Times", pl.Series, pl.Expr)

WALL = pl.Datetime("us")
_SECOND_US = 1_000_000
# Since 1970, and far enough inside Python's calendar to leave room for any zone.
_FIRST_DAY, _LAST_DAY = -719_160, 2_932_893


def wall_time(moments: Times, timezone: str | None = None) -> Times:
    """What the clocks show, as times without a zone. The default is the zone on the column."""
    if isinstance(moments, pl.Expr):
        return moments.map_batches(partial(wall_time, timezone=timezone), WALL, is_elementwise=True)
    at_us = moments.dt.epoch("us")
    return (at_us + offsets_us(at_us, timezone or getattr(moments.dtype, "time_zone", None) or "UTC")).cast(
        WALL
    )


def wall_date(moments: Times, timezone: str | None = None) -> Times:
    return wall_time(moments, timezone).dt.date()


def moments_of(walls: pl.Series, timezone: str, repeated: Literal["first", "last"] = "first") -> pl.Series:
    """When the clocks show these times, in UTC. One that they skip is read as if they had not yet changed."""
    wall_us = walls.dt.epoch("us")
    before_us, after_us = (offsets_us(wall_us + step_us, timezone) for step_us in (-DAY_US, DAY_US))
    at_us = wall_us - before_us
    if (before_us != after_us).any():
        is_after = offsets_us(wall_us - after_us, timezone) == after_us
        if repeated == "first":
            is_after &= offsets_us(at_us, timezone) != before_us
        at_us = (wall_us - after_us).zip_with(is_after, at_us)
    return at_us.cast(pl.Datetime("us", "UTC"))


def offsets_us(at_us: pl.Series, timezone: str) -> pl.Series:
    """How far the clocks are ahead of UTC. Where the moment is null, the number means nothing."""
    at_us = at_us.clip(_FIRST_DAY * DAY_US, _LAST_DAY * DAY_US)
    days = (at_us // DAY_US).unique().drop_nulls().sort()
    starts_us, ahead_us = [np.iinfo(np.int64).min], [0]
    for day in days.to_list():
        for start_us, offset_us in _offsets_of_day(day, timezone):
            if offset_us != ahead_us[-1]:
                starts_us.append(start_us)
                ahead_us.append(offset_us)
    places: Ints = np.searchsorted(starts_us, at_us.fill_null(0).to_numpy(), "right") - 1
    return pl.Series(at_us.name, np.array(ahead_us, np.int64)[places])


@cache
def _offsets_of_day(day: int, timezone: str) -> tuple[tuple[int, int], ...]:
    """Each with the moment from which it holds. No zone's clocks change twice in a day."""

    def offset_us(at_us: int) -> int:
        return (local_time(at_us, timezone).utcoffset() or timedelta()) // timedelta(microseconds=1)

    seconds = range(day * DAY_US, (day + 1) * DAY_US, _SECOND_US)
    first_us, last_us = offset_us(seconds[0]), offset_us(seconds[-1])
    if first_us == last_us:
        return ((seconds[0], first_us),)
    change = bisect_left(seconds, True, key=lambda at_us: offset_us(at_us) == last_us)
    return (seconds[0], first_us), (seconds[change], last_us)
