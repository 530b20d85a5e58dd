"""The time zone in which a position lies, and what the clock shows there."""

from typing import NamedTuple

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.wall_time import wall_time

# Positions are looked up once for each cell of about 100 m, which is as fine as the borders are drawn.
_DECIMALS = 3
_MOMENTS_COMPARED = 500


class WallClock(NamedTuple):
    hour: Ints
    # Monday is 0.
    weekday: Ints


def wall_clock(at_us: Ints, timezone: str) -> WallClock:
    return _hours_of(_in_zone(at_us, timezone))


def local_wall_clock(lat: Floats, lon: Floats, at_us: Ints, default_timezone: str) -> WallClock:
    """Each moment in the zone of its position. A row whose position is NaN takes the default zone."""
    return _hours_of(_local_times(lat, lon, at_us, default_timezone))


def wall_times(rows: pl.DataFrame, column: str, timezone: str, *, local: bool) -> pl.Series:
    """What the clock shows at a column's moments: in this zone, or if `local` at each row's lat and lon."""
    if not local:
        return wall_time(rows[column], timezone)
    return _local_times(
        rows["lat"].to_numpy(), rows["lon"].to_numpy(), rows[column].dt.epoch("us").to_numpy(), timezone
    )


def _local_times(lat: Floats, lon: Floats, at_us: Ints, default_timezone: str) -> pl.Series:
    times = np.empty(len(at_us), "datetime64[us]")
    for name, rows in _rows_by_zone(lat, lon).items():
        times[rows] = _in_zone(at_us[rows], name or default_timezone).to_numpy()
    return pl.Series(times)


def _hours_of(times: pl.Series) -> WallClock:
    hour, weekday = times.dt.hour(), times.dt.weekday() - 1
    return WallClock(hour.cast(pl.Int64).to_numpy(), weekday.cast(pl.Int64).to_numpy())


def zones_spanned(lat: Floats, lon: Floats, at_us: Ints) -> dict[str, int]:
    """The rows in each zone, most first.

    Zones whose clocks agree at these moments, as Detroit's and New York's do, count as the largest of them.
    """
    moments_us = np.sort(at_us[:: max(1, len(at_us) // _MOMENTS_COMPARED)])
    sizes = {name: len(rows) for name, rows in _rows_by_zone(lat, lon).items() if name}
    name_of_clock: dict[bytes, str] = {}
    spanned: dict[str, int] = {}
    for name in sorted(sizes, key=lambda name: (-sizes[name], name)):
        clock = _in_zone(moments_us, name).to_numpy().tobytes()
        first = name_of_clock.setdefault(clock, name)
        spanned[first] = spanned.get(first, 0) + sizes[name]
    return dict(sorted(spanned.items(), key=lambda zone: -zone[1]))


def _in_zone(at_us: Ints, timezone: str) -> pl.Series:
    return wall_time(pl.Series(at_us, dtype=pl.Int64).cast(pl.Datetime("us", "UTC")), timezone)


def _rows_by_zone(lat: Floats, lon: Floats) -> dict[str | None, Ints]:
    from tzfpy import get_tz

    cells = pl.DataFrame({"lon": lon, "lat": lat}).select(pl.all().cast(pl.Float64).round(_DECIMALS))
    distinct = cells.unique().filter(pl.col("lat").abs() <= 90, pl.col("lon").abs() <= 180)
    # Exactly on the date line or a pole, a point lies within no zone's outline.
    inside = distinct["lon"].clip(-179.999, 179.999), distinct["lat"].clip(-89.999, 89.999)
    names = pl.Series(list(map(get_tz, inside[0].to_list(), inside[1].to_list())), dtype=pl.String)
    zoned = cells.with_row_index().join(distinct.with_columns(zone=names), on=["lon", "lat"], how="left")
    groups = zoned.group_by("zone").agg(pl.col("index").cast(pl.Int64))
    return {name: rows.to_numpy() for name, rows in zip(groups["zone"], groups["index"], strict=True)}
