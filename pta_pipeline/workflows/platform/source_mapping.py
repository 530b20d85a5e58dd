"""Settles what a source's columns mean, so that the few rows of one poll have no say in it.

Names choose among columns of times, even for an empty one. Values settle the rest, such as whether a column
holds points or needs a date beside it. They are looked at only in a poll that brings a column's first value.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.formats.parquet import parquet_table
from pta_pipeline.ingest.formats.unpack import input_files
from pta_pipeline.ingest.kinds import PLACES, TIME_FIELDS
from pta_pipeline.ingest.layouts.points import may_hold_points
from pta_pipeline.ingest.opening import Recognised, recognised_files
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.reader import Report
from pta_pipeline.store.source_cursors import SourceMapping

Columns = Mapping[str, list[str]]


class MappedRows:
    """One poll's file, read by the mapping that was `kept` or else by a new one."""

    def __init__(self, file: Path, options: IngestOptions, kept: SourceMapping | None, scratch: Path) -> None:
        self._file, self._scratch, self._is_first = file, scratch, kept is None
        self._kept = kept = kept or SourceMapping()
        self.options = replace(
            options,
            date_order=options.date_order or kept.date_order,
            position_order=options.position_order or kept.position_order,
        )
        self._headers, filled = _headers_and_filled(file)
        gone = sorted(kept.headers - set(self._headers))
        self.warnings = [
            f"Its column {header!r} is gone, so the others are looked at anew." for header in gone
        ]
        self._notes: tuple[str, ...] = ()
        # Where ingest makes other columns out of the query's, no mapping of those could be kept.
        self._reshaped: Recognised | None = None
        self._filled = {*kept.filled, *filled}.difference(gone)
        self._columns = {field: each for field, each in kept.columns.items() if set(each).isdisjoint(gone)}
        self._zone_columns = {field: each for field, each in kept.zone_columns.items() if each not in gone}
        if self._is_first or gone:
            self._settle(set(self._headers))
        elif news := filled.difference(kept.filled):
            try:
                self._settle(news)
            except PtaError as error:
                doubt = str(error).removeprefix(f"{file}: ")
                self.warnings.append(f"Its columns are read as before, though {doubt}")

    def recognised(self) -> Recognised:
        if self._reshaped:
            return self._reshaped
        used = SourceMapping(self._columns, self._zone_columns).headers
        found = self._by_names(
            [each if each in used else f"unused {n}" for n, each in enumerate(self._headers)], self._columns
        )
        place = self._headers.index
        layout = replace(
            found.layout,
            columns={field: tuple(map(place, each)) for field, each in self._columns.items()},
            zone_columns={field: place(each) for field, each in self._zone_columns.items()},
            notes=self._notes,
        )
        (file,) = input_files(self._file, self._scratch)
        return replace(found, file=file, table=parquet_table(self._file), layout=layout)

    def mapping(self, report: Report, *, is_sound: bool) -> SourceMapping | None:
        """To keep. Rows that were all rejected prove nothing, nor do orders of dates among unsound ones."""
        if self._reshaped or report.rejects == report.rows:
            return None if self._is_first else self._kept
        return SourceMapping(
            self._columns,
            self._zone_columns,
            sorted(self._filled),
            self._kept.date_order or (report.date_order if is_sound else None),
            self._kept.position_order or (report.position_order if is_sound else None),
        )

    def guesses(self) -> list[str]:
        """What this poll settled that neither a column's very name nor the user said."""
        return [
            f"{field} from {' + '.join(map(repr, headers))}"
            for field, headers in self._columns.items()
            if headers not in ([field], self._kept.columns.get(field)) and field not in self.options.columns
        ]

    def _settle(self, free_headers: set[str]) -> None:
        """A field that has had values stays as it is. Only these headers can give one a new column."""
        earlier = set(self._kept.filled)
        fixed = {field: each for field, each in self._columns.items() if earlier.issuperset(each)}
        named: Columns = {}
        with suppress(PtaError):
            if list((found := self._by_names(self._headers, fixed)).table.headers) == self._headers:
                named = _columns_of(found)
        fixed |= {
            field: each
            for field, each in named.items()
            if field in TIME_FIELDS and self._filled.isdisjoint(each)
        }
        # Columns that are named as points, and have held none so far.
        table = parquet_table(self._file)
        pointless = {
            field: named[field]
            for lat, lon in PLACES.values()
            if lat in named.keys() - fixed.keys() and named[lat] == named.get(lon)
            if not may_hold_points(table, self._headers.index(named[lat][0]))
            for field in (lat, lon)
        }
        try:
            found = self._found(self._file, fixed)
        except PtaError:
            if not pointless:
                raise
            found = self._found(self._file, fixed | pointless)
        if list(found.table.headers) != self._headers:
            self._reshaped = found
            return
        self._columns |= {
            field: each for field, each in _columns_of(found).items() if not free_headers.isdisjoint(each)
        }
        self._filled.difference_update(
            *(each for field, each in pointless.items() if field not in self._columns)
        )
        zones = {field: self._headers[place] for field, place in found.layout.zone_columns.items()}
        self._zone_columns = zones | self._zone_columns
        self._notes = found.layout.notes

    def _by_names(self, headers: list[str], fixed: Columns) -> Recognised:
        empty = pa.schema((header, pa.string()) for header in headers).empty_table()
        with (file := self._scratch / "headers").open("wb") as stream:
            pq.write_table(empty, stream)
        return self._found(file, fixed)

    def _found(self, file: Path, fixed: Columns) -> Recognised:
        columns = {field: "+".join(each) for field, each in fixed.items()} | dict(self.options.columns)
        (found,) = recognised_files(
            file, replace(self.options, columns=columns), self._scratch, self.options.kind
        )
        assert isinstance(found, Recognised)
        return found


def _headers_and_filled(file: Path) -> tuple[list[str], set[str]]:
    with file.open("rb") as stream, pq.ParquetFile(stream) as rows:
        filled = {
            header
            for batch in rows.iter_batches()
            for header, column in zip(batch.schema.names, batch.columns, strict=True)
            if (pl.Series(column).str.strip_chars() != "").any()
        }
        return rows.schema_arrow.names, filled


def _columns_of(found: Recognised) -> dict[str, list[str]]:
    return {field: [*map(found.table.header, places)] for field, places in found.layout.columns.items()}
