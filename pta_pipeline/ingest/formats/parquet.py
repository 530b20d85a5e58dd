"""Parquet files. Their values are written as text, so that the same rules apply as to any other file."""

import base64
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from pta_pipeline.ingest.limits import UnreadableError, check_columns
from pta_pipeline.ingest.table import SAMPLE_ROWS, Batch, Layout, Table

_BATCH_ROWS = 200_000


def parquet_table(path: Path) -> Table:
    with _opened(path) as file:
        tops = file.schema_arrow.names
        # The fields of structs come last, so that the file's own columns keep their numbers.
        paths = [(name,) for name in tops] + [path for field in file.schema_arrow for path in _inner(field)]
        check_columns(len(tops))
        first = next(file.iter_batches(SAMPLE_ROWS), None)
        columns = (
            [] if first is None else [*first.columns, *(_at(first, path) for path in paths[len(tops) :])]
        )
        sample = list(zip(*(_text(column).fill_null("") for column in columns), strict=True))
        in_utc = _kept_in_utc(file)
    headers = [".".join(path) for path in paths]

    def batches(layout: Layout) -> Iterator[Callable[[], Batch]]:
        wanted, done = layout.wanted, 0
        with _opened(path) as file:
            for rows in file.iter_batches(_BATCH_ROWS, columns=list({paths[each][0] for each in wanted})):
                columns = {str(column): _at(rows, paths[column]) for column in wanted}
                yield partial(_batch, columns, done + 1, (done + len(rows)) / file.metadata.num_rows)
                done += len(rows)

    utc_columns = frozenset(column for column, header in enumerate(headers) if header in in_utc)
    return Table("Parquet", headers, sample, batches, utc_columns)


def _inner(field: pa.Field) -> Iterator[tuple[str, ...]]:
    for child in field.type if pa.types.is_struct(field.type) else ():
        yield from ((field.name, *path) for path in list(_inner(child)) or [(child.name,)])


def _at(rows: pa.RecordBatch, path: tuple[str, ...]) -> pa.Array:
    column = rows.column(rows.schema.names.index(path[0]))
    for name in path[1:]:
        column = column.flatten()[[field.name for field in column.type].index(name)]
    return column


def _kept_in_utc(file: pq.ParquetFile) -> set[str]:
    """Spark's and Hive's INT96 times are UTC. Arrow writes zoneless ones that way too, and says so."""
    names = {column.path for column in file.schema if column.physical_type == "INT96"}
    notes = file.metadata.metadata or {}
    if names and b"ARROW:schema" in notes and not any(b"spark" in key for key in notes):
        written = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(notes[b"ARROW:schema"])))
        names -= {field.name for field in written if not getattr(field.type, "tz", None)}
    return names


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    with path.open("rb") as stream:
        try:
            yield pq.ParquetFile(stream, coerce_int96_timestamp_unit="us")
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            cause = " ".join(str(error).split())[:100]
            raise UnreadableError(
                f"it is cut off or damaged ({cause}). Download or write it again."
            ) from None


def _batch(columns: dict[str, pa.Array], first_row: int, share_read: float) -> Batch:
    values = pl.DataFrame({name: _text(column) for name, column in columns.items()})
    cells = values.with_columns(line=pl.int_range(pl.len()) + first_row, fault=pl.lit(None, pl.String))
    joined = pl.concat_str(pl.all().fill_null(""), separator=",")
    return Batch(cells, lambda places: values[places].select(joined).to_series(), share_read)


def _text(column: pa.Array) -> pl.Series:
    if pa.types.is_timestamp(column.type):
        moments = pl.Series(column.cast(pa.timestamp("us"), safe=False))
        moments = moments.set(~moments.to_physical().is_between(-6e16, 2.5e17), None)  # Years 69 to 9892.
        return moments.dt.to_string("%Y-%m-%d %H:%M:%S%.f" + ("Z" if column.type.tz else ""))
    if pa.types.is_floating(column.type):
        # Whole numbers become floats in pandas as soon as one is missing.
        return pl.Series(column).fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if pa.types.is_duration(column.type):  # As a bare number it would pass for minutes.
        return pl.Series(column).dt.to_string()
    try:
        return pl.Series(column.cast(pa.large_string()))
    except pa.ArrowException:
        values = column.to_pylist()
        return pl.Series([None if value is None else _other_text(value) for value in values], dtype=pl.String)


def _other_text(value: object) -> str:
    if isinstance(value, list):
        return json.dumps(value, default=str, ensure_ascii=False)
    return value.hex() if isinstance(value, bytes) else str(value)
