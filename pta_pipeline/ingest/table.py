"""What every file format is turned into: columns of text, read in batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from pta_pipeline.ingest.kinds import FILE_SHAPES

SAMPLE_ROWS = 200
LINE_BREAK = "\u2028"  # Stands for one inside a sheet's cell, so that each row stays one line.
# As programs write an empty cell. Case counts, since Na and Nan are people's names.
NULLS = [
    *("null", "NULL", "Null", "(null)", "<null>", "[NULL]", "\\N"),
    *("None", "none", "NONE", "nil", "undefined"),
    *("nan", "NaN", "NAN", "NaT", "NA", "<NA>", "N/A", "n/a", "#N/A", "#REF!", "#VALUE!", "#NAME?", "-"),
]
NOT_A_ROW = "repeated headers or notices"
NO_POINT = "tweets without a point"
FILTERING_FAULTS = (NOT_A_ROW, NO_POINT)  # They make a line a filtered row and not a reject.


@dataclass(frozen=True)
class Batch:
    # `line`, `fault` (why the line could not be split, or null), and each wanted column under its number.
    cells: pl.DataFrame
    # Given the places of some rows in `cells`, those rows as the file has them.
    text: Callable[[pl.Series], pl.Series]
    share_read: float


@dataclass(frozen=True)
class Layout:
    """What a table's columns mean."""

    name: str
    kind: str  # A kind of input, or "venues".
    columns: Mapping[str, tuple[int, ...]]  # By field. A date and a time of day may be two columns.
    zones: Mapping[str, str] = field(default_factory=dict)  # By time field, as its header or format states.
    zone_columns: Mapping[str, int] = field(default_factory=dict)  # By time field.
    notes: tuple[str, ...] = ()
    width: int = 0  # Of a layout without headers.
    has_own_headers: bool = False  # As opposed to a published layout, which needs no mapping.

    @property
    def wanted(self) -> list[int]:
        return sorted(
            {column for columns in self.columns.values() for column in columns}.union(
                self.zone_columns.values()
            )
        )

    @property
    def least_cells(self) -> int:
        """Programs leave out empty cells at the end of a row, which is harmless where those are optional."""
        needed = {
            "venue_id",
            "lat",
            "lon",
            *(FILE_SHAPES[self.kind].required if self.kind in FILE_SHAPES else ()),
        }
        return 1 + max(max(self.columns[name]) for name in needed & self.columns.keys() or self.columns)

    @property
    def cells_schema(self) -> pl.Schema:
        cells = {str(column): pl.String() for column in self.wanted}
        return pl.Schema({"line": pl.Int64(), "fault": pl.String(), **cells})


@dataclass(frozen=True)
class Table:
    format: str
    headers: Sequence[str]  # Empty where the file has none.
    sample: Sequence[Sequence[str]]
    batches: Callable[[Layout], Iterator[Callable[[], Batch]]]  # Each reads its batch when it is called.
    utc_columns: frozenset[int] = frozenset()  # The format keeps their times in UTC without saying so.
    added_columns: Mapping[int, str] = field(default_factory=dict)  # Not in the file, each with its value.
    notes: tuple[str, ...] = ()  # Warnings about what the file holds beside it.

    def header(self, column: int) -> str:
        return self.headers[column] if self.headers else f"column {column + 1}"

    def whole(self, *columns: int) -> Iterator[pl.DataFrame]:
        """These cells of every sound row, in one batch or more."""
        width = max(map(len, self.sample), default=0) if not self.headers else 0
        layout = Layout("", "", {"cells": columns}, width=width)
        yield pl.DataFrame(schema=layout.cells_schema)
        yield from (read().cells.filter(pl.col("fault").is_null()) for read in self.batches(layout))

    def sampled_pairs(self, one: int, other: int) -> list[tuple[str, str]]:
        pairs = ((row[one].strip(), row[other].strip()) for row in self.sample if max(one, other) < len(row))
        return [pair for pair in pairs if all(pair)]

    def sampled(self, column: int) -> list[str]:
        return [row[column].strip() for row in self.sample if column < len(row) and row[column].strip()]
