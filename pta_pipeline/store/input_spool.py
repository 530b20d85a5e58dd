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

    def add(self, place: str, source: int, rows: pa.RecordBatch) -> None:
        """`place` is `table/name`."""
        start = self._file.tell()
        size = self._file.write(rows.serialize())
        self._file.flush()
        self._pieces[place].setdefault(source, []).append((start, size, rows.schema))

    def rows(self, place: str) -> dict[int, pl.DataFrame]:
        """By source. Safe to call from several threads."""
        return {
            source: pl.DataFrame(
                pa.Table.from_batches(
                    pa.ipc.read_record_batch(pa.py_buffer(os.pread(self._file.fileno(), size, start)), schema)
                    for start, size, schema in pieces
                )
            )
            for source, pieces in self._pieces.get(place, {}).items()
        }
