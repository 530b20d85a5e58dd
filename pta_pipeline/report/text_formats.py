"""Frames as JSON, and as CSV in which a spreadsheet finds no formula."""

import json
from datetime import date, time
from decimal import Decimal

import polars as pl

_FORMULA_START = r"^(\s*[=+\-@]|[\t\r])"


def safe_csv(frame: pl.DataFrame) -> str:
    """Text that starts like a formula gets an apostrophe before it; numbers are left alone."""
    columns = [_defused(_as_text(column)) for column in frame]
    names = _defused(pl.Series(frame.columns, dtype=pl.String))
    defused = pl.DataFrame([column.alias(name) for column, name in zip(columns, names, strict=True)])
    zoned = pl.selectors.datetime(time_zone="*")
    return defused.with_columns(zoned.dt.to_string("%Y-%m-%dT%H:%M:%S%.f%:z")).write_csv()


def json_rows(frame: pl.DataFrame) -> str:
    """An array of objects, one to a line. Times are ISO 8601; what is not a finite number is null."""
    floats = pl.selectors.float()
    finite = frame.with_columns(pl.when(floats.is_finite()).then(floats))
    return "[" + ",\n ".join(map(_as_json, finite.iter_rows(named=True))) + "]\n"


def _as_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested():
        values = [None if v is None else _as_json(v) for v in column.to_list()]
    elif column.dtype in (pl.Duration, pl.Binary, pl.Categorical, pl.Enum):
        values = [None if value is None else str(value) for value in column.to_list()]
    else:
        return column
    return pl.Series(column.name, values, pl.String)


def _defused(column: pl.Series) -> pl.Series:
    return column.str.replace(_FORMULA_START, "'${1}") if column.dtype == pl.String else column
