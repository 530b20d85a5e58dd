"""What every file format is turned into: columns of text, read in batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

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


# Given the wanted columns and how many cells a row needs at least, functions that each read one batch.
Batches = Callable[[Sequence[int], int], Iterator[Callable[[], Batch]]]


@dataclass(frozen=True)
class Table:
    format: str
    headers: Sequence[str]  # Empty where the file has none.
    sample: Sequence[Sequence[str]]
    batches: Batches

    def sampled(self, column: int) -> list[str]:
        return [row[column].strip() for row in self.sample if column < len(row) and row[column].strip()]


@dataclass(frozen=True)
class Layout:
    """What a table's columns mean."""

    name: str
    kind: str  # A kind of input, or "venues".
    columns: Mapping[str, tuple[int, ...]]  # By field. A date and a time of day may be two columns.
    utc_fields: frozenset[str] = frozenset()  # Their times are UTC even where they do not say so.
    venue_optional: bool = False
    notes: tuple[str, ...] = ()


def cells_schema(wanted: Sequence[int]) -> pl.Schema:
    return pl.Schema(
        {"line": pl.Int64(), "fault": pl.String()} | {str(column): pl.String() for column in wanted}
    )
