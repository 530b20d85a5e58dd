"""Frames as JSON, and as CSV in which a spreadsheet finds no formula."""

import json
from datetime import date, time
from decimal import Decimal

import polars as pl

from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.base.wall_time import wall_time
from pta_pipeline.base.zoned_frames import python_rows, python_values

_FORMULA_START = r"^(\s*[=+\-@]|[\t\r])"


def safe_csv(frame: pl.DataFrame) -> str:
    """Text that starts like a formula gets an apostrophe before it; numbers are left alone."""
    columns = [_defused(_as_text(column)) for column in frame]
    names = _defused(pl.Series(frame.columns, dtype=pl.String))
    defused = pl.DataFrame([column.alias(name) for column, name in zip(columns, names, strict=True)])
    return defused.with_columns(
        map(_with_offset, defused.select(pl.selectors.datetime(time_zone="*")))
    ).write_csv()


def json_rows(frame: pl.DataFrame) -> str:
    """An array of objects, one to a line. Times are ISO 8601; what is not a finite number is null."""
    floats = pl.selectors.float()
    finite = frame.with_columns(pl.when(floats.is_finite()).then(floats))
    rows = (dict(zip(frame.columns, row, strict=True)) for row in python_rows(finite))
    return "[" + ",\n ".join(map(_as_json, rows)) + "]\n"


def _with_offset(moments: pl.Series) -> pl.Series:
    walls = wall_time(moments)
    minutes = ((walls.dt.epoch("us") - moments.dt.epoch("us")) / MINUTE_US).round().cast(pl.Int64)
    offsets = {
        each: f"{'-' if each < 0 else '+'}{abs(each) // 60:02}:{abs(each) % 60:02}"
        for each in minutes.drop_nulls().unique()
    }
    return walls.dt.to_string("%Y-%m-%dT%H:%M:%S%.f") + minutes.replace_strict(
        offsets, default=None, return_dtype=pl.String
    )


def _as_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested():
        values = [None if v is None else _as_json(v) for v in python_values(column)]
    elif column.dtype in (pl.Duration, pl.Binary, pl.Categorical, pl.Enum):
        values = [None if value is None else str(value) for value in column.to_list()]
    else:
        return column
    return pl.Series(column.name, values, pl.String)


def _defused(column: pl.Series) -> pl.Series:
    return column.str.replace(_FORMULA_START, "'${1}") if column.dtype == pl.String else column
