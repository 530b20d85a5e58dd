"""Parquet files. Their values are written as text, so that the same rules apply as to any other file."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.table import SAMPLE_ROWS, Batch, Layout, Table

_BATCH_ROWS = 200_000


def parquet_table(path: Path) -> Table:
    with _opened(path) as file:
        headers = file.schema_arrow.names
        first = next(file.iter_batches(SAMPLE_ROWS), None)
    sample = (
        []
        if first is None
        else list(zip(*(_text(column).fill_null("") for column in first.columns), strict=True))
    )

    def batches(layout: Layout) -> Iterator[Callable[[], Batch]]:
        wanted, done = layout.wanted, 0
        with _opened(path) as file:
            for rows in file.iter_batches(_BATCH_ROWS, columns=[headers[column] for column in wanted]):
                columns = {
                    str(column): rows.column(rows.schema.names.index(headers[column])) for column in wanted
                }
                yield partial(_batch, columns, done + 1, (done + len(rows)) / file.metadata.num_rows)
                done += len(rows)

    return Table("Parquet", headers, sample, batches)


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    with path.open("rb") as stream:
        try:
            yield pq.ParquetFile(stream)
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
