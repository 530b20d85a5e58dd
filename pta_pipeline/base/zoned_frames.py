"""Frames with zoned times, on their way out to people and their programs.

Polars prints such a time, and hands it to Python, as the digits that its own zone rules give. Where those are
out of date, the digits are wrong and Python takes them for another moment.
"""

from collections.abc import Iterator
from typing import Any

import polars as pl
from polars.datatypes import DataTypeClass

from pta_pipeline.base.clock import HOUR_US
from pta_pipeline.base.wall_time import offsets_us, wall_time


def python_values(column: pl.Series) -> list[Any]:
    """As `to_list`, but Arrow hands over moments."""
    values: list[Any] = column.to_arrow().to_pylist() if list(_zoned(column)) else column.to_list()
    return values


def python_rows(frame: pl.DataFrame) -> Iterator[tuple[Any, ...]]:
    return zip(*map(python_values, frame), strict=True)


def safely_zoned(frame: pl.DataFrame) -> pl.DataFrame:
    """A zone that Polars has wrong at these times gives way to its offset if it has but one, else UTC."""
    columns = [times for column in frame for times in _zoned(column)]
    for name in {_zone_of(times) for times in columns}:
        at_us = pl.concat(times.dt.epoch("us") for times in columns if _zone_of(times) == name).drop_nulls()
        moments = at_us.cast(pl.Datetime("us", name))
        if (moments.dt.replace_time_zone(None) != wall_time(moments)).any():
            hours, *others = (offsets_us(at_us, name) / HOUR_US).unique()
            # These names count westwards.
            frame = relabelled(frame, name, "UTC" if others or hours % 1 else f"Etc/GMT{-int(hours):+}")
    return frame


def relabelled(frame: pl.DataFrame, old_zone: str, new_zone: str) -> pl.DataFrame:
    """The same moments, in lists and structs too."""

    def changed(dtype: pl.DataType | DataTypeClass) -> pl.DataType | DataTypeClass:
        if isinstance(dtype, pl.Datetime) and dtype.time_zone == old_zone:
            return pl.Datetime(dtype.time_unit, new_zone)
        if isinstance(dtype, pl.Struct):
            return pl.Struct({field.name: changed(field.dtype) for field in dtype.fields})
        if isinstance(dtype, pl.Array):
            return pl.Array(changed(dtype.inner), dtype.size)
        return pl.List(changed(dtype.inner)) if isinstance(dtype, pl.List) else dtype

    return pl.DataFrame([column.cast(changed(column.dtype)) for column in frame])


def _zoned(column: pl.Series) -> Iterator[pl.Series]:
    """The zoned times in a column, however deep."""
    if isinstance(column.dtype, pl.Struct):
        for field in column.struct.unnest():
            yield from _zoned(field)
    elif isinstance(column.dtype, pl.List | pl.Array):
        yield from _zoned(column.explode())
    elif _zone_of(column):
        yield column


def _zone_of(times: pl.Series) -> str:
    return getattr(times.dtype, "time_zone", None) or ""
