"""Columns that Hive and Spark keep in the names of folders, as in `category=Gym/part-0.parquet`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import polars as pl

from pta_pipeline.ingest.table import Batch, Layout, Table


def with_partitions(table: Table, partitions: Mapping[str, str]) -> Table:
    """They come last. A column that the file has itself stands."""
    added = {name: value for name, value in partitions.items() if name not in table.headers}
    if not added or not table.headers:
        return table
    width, values = len(table.headers), list(added.values())

    def completed(read: Callable[[], Batch]) -> Batch:
        batch = read()
        constants = {str(width + n): pl.lit(value or None, pl.String) for n, value in enumerate(values)}
        return replace(batch, cells=batch.cells.with_columns(**constants))

    def batches(layout: Layout) -> Iterator[Callable[[], Batch]]:
        own = {
            field: tuple(each for each in columns if each < width)
            for field, columns in layout.columns.items()
        }
        inner = replace(
            layout,
            columns={field: columns for field, columns in own.items() if columns} or {"any": (0,)},
            zone_columns={field: column for field, column in layout.zone_columns.items() if column < width},
        )
        return (partial(completed, read) for read in table.batches(inner))

    sample = [[*row[:width], *[""] * (width - len(row)), *values] for row in table.sample]
    return replace(
        table,
        headers=[*table.headers, *added],
        sample=sample,
        batches=batches,
        added_columns=dict(enumerate(values, width)),
    )
