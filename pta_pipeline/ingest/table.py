"""What every file format is turned into: columns of text, read in batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from pta_pipeline.ingest.kinds import SHAPES

SAMPLE_ROWS = 200
# A fault that makes a line a filtered row and not a reject.
NOT_A_ROW = "repeated headers or notices"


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
    utc_fields: frozenset[str] = frozenset()  # Their times are UTC even where they do not say so.
    venue_optional: bool = False  # Whether a row may leave the venue's column empty.
    notes: tuple[str, ...] = ()
    width: int = 0  # Of a layout without headers.

    @property
    def wanted(self) -> list[int]:
        return sorted({column for columns in self.columns.values() for column in columns})

    @property
    def least_cells(self) -> int:
        """Programs leave out empty cells at the end of a row, which is harmless where those are optional."""
        needed = {"venue_id", "lat", "lon", *(SHAPES[self.kind].required if self.kind in SHAPES else ())}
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

    def sampled(self, column: int) -> list[str]:
        return [row[column].strip() for row in self.sample if column < len(row) and row[column].strip()]
