"""Which of the stored rows count.

Every clean row of every file is stored with its origin, so the current rows are a function of the files
that are in, whatever the order in which others came and went. A file of venues adds a filled-in copy of a
check-in and leaves the original.
"""

import hashlib
from collections.abc import Iterable
from functools import cache

import numpy as np
import polars as pl
import pyarrow as pa

from pta_pipeline.ingest.kinds import REJECTS, SHAPES

_ORIGIN = {"source": pl.Int32(), "rank": pl.Int32(), "filled_by": pl.Int32(), "is_current": pl.Boolean()}


@cache
def stored_schema(table: str) -> pl.Schema:
    if table == "rejects":
        return pl.Schema({**REJECTS, "worker_id": pl.String(), **_ORIGIN})
    return pl.Schema({**SHAPES[table].schema, "position": pl.Int64(), **_ORIGIN})


def with_origin(rows: pl.DataFrame, source: int, rank: int) -> pl.DataFrame:
    origin = zip(_ORIGIN.items(), (source, rank, None, True), strict=True)
    return rows.with_columns(pl.lit(value, dtype).alias(name) for (name, dtype), value in origin)


def resolve(table: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Sort by key and set `is_current`. Adds `is_duplicate` and `is_update`, which say what each row did."""
    if table == "rejects":
        return rows.with_columns(is_duplicate=False, is_update=False)
    if table == "checkins":
        return _first_wins(rows).with_columns(is_duplicate=~pl.col("is_current"), is_update=False)
    shape = SHAPES[table]
    is_repeat, is_duplicate = _repeats(shape.key), _repeats(shape.schema)
    return rows.sort(*shape.key, "rank", "source", "position").with_columns(
        is_current=~is_repeat.shift(-1, fill_value=False),
        is_duplicate=is_duplicate,
        is_update=is_repeat & ~is_duplicate,
    )


def _first_wins(rows: pl.DataFrame) -> pl.DataFrame:
    key = SHAPES["checkins"].key
    replaced = rows.clear()
    if rows["filled_by"].count():
        rows = rows.sort("source", "position", "filled_by", nulls_last=True)
        is_replaced = _repeats(["source", "position"])
        rows, replaced = rows.filter(~is_replaced), rows.filter(is_replaced).with_columns(is_current=False)
    rows = rows.sort(*key, pl.col("category").is_null(), "rank", "source", "position")
    rows = rows.with_columns(is_current=~_repeats(key))
    return pl.concat([rows, replaced]) if replaced.height else rows


def _repeats(columns: Iterable[str]) -> pl.Expr:
    return pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in columns)


def content_digest(rows: pl.DataFrame) -> str:
    """SHA-256 of the values in order, as little-endian numbers and UTF-8, so no library has a say in it."""
    digest = hashlib.sha256()

    def add(values: pa.Array) -> None:
        digest.update(np.packbits(pl.Series(values.is_null()).to_numpy()).tobytes())
        values = values.drop_null()
        if not len(values):
            return
        if pa.types.is_large_string(values.type) or pa.types.is_large_list(values.type):
            ends = np.frombuffer(values.buffers()[1], np.int64, len(values) + 1, 8 * values.offset)
            digest.update(np.diff(ends).astype("<u4").tobytes())
            if pa.types.is_large_list(values.type):
                add(values.flatten())
            else:
                digest.update(values.buffers()[2][ends[0] : ends[-1]])
        else:  # Times, whole numbers and floats all take eight bytes.
            numbers = np.frombuffer(values.buffers()[1], np.int64, len(values), 8 * values.offset)
            digest.update(numbers.astype("<i8").tobytes())

    for column in rows.rechunk():
        add(column.to_arrow(compat_level=pl.CompatLevel.oldest()))
    return digest.hexdigest()[:32]
