"""Holds a file's clean rows on disk, by day, until they are merged into the store."""

import os
from collections import defaultdict
from typing import IO

import polars as pl
import pyarrow as pa


class Spool:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._pieces: dict[str, dict[int, list[tuple[int, int, pa.Schema]]]] = defaultdict(dict)

    def add(
        self, table: str, days: pl.Series, source: int, rows: pl.DataFrame, only: list[str] | None
    ) -> set[str]:
        """Returns the parts that the rows belong in, as `table/day`. With `only`, holds just those."""
        if rows.is_empty():
            return set()
        order = days.arg_sort()
        (by_day,) = rows[order].rechunk().to_arrow().to_batches()
        schema, places, first = by_day.schema, set(), 0
        for count, day in days[order].rle().struct.unnest().iter_rows():
            places.add(place := f"{table}/{day}")
            if only is None or place in only:
                start = self._file.tell()
                size = self._file.write(by_day.slice(first, count).serialize())
                self._pieces[place].setdefault(source, []).append((start, size, schema))
            first += count
        self._file.flush()
        return places

    def rows(self, place: str) -> dict[int, pl.DataFrame]:
        """By source. Safe to call from several threads."""
        return {
            source: pl.DataFrame(
                pa.Table.from_batches(
                    pa.ipc.read_record_batch(pa.py_buffer(os.pread(self._file.fileno(), size, start)), schema)
                    for start, size, schema in pieces
                ).combine_chunks()
            )
            for source, pieces in self._pieces.get(place, {}).items()
        }
