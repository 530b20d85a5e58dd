"""Text ids and their positions along one side of a tensor."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Ints
from pta_pipeline.errors import UsageError


class Axis:
    """Distinct names in sorted order, so that no code depends on the order of input rows."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = as_texts(as_series(names, "names").unique().drop_nulls(), "names").sort()
        self.dtype = pl.Enum(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def codes(self, names: pl.Series) -> Ints:
        """The position of each name; −1 for an unknown or null one."""
        positions = names.cast(self.dtype, strict=False).to_physical()
        return positions.cast(pl.Int64).fill_null(-1).to_numpy()

    def find(self, names: pl.Series) -> Ints:
        """As `codes`, but a name also matches one that is the same in Unicode NFC."""
        codes = self.codes(names)
        if len(self) and (missing := np.flatnonzero(codes < 0)).size:
            known = self.names.str.normalize("NFC")
            first = known.arg_unique()
            wanted = names.gather(missing).str.normalize("NFC")
            codes = codes.copy()
            codes[missing] = wanted.replace_strict(known[first], first, default=-1, return_dtype=pl.Int64)
        return codes


def as_series(values: Iterable[Any], what: str) -> pl.Series:
    """Take a list, an array, a Series or any other iterable of single values."""
    if isinstance(values, pl.Series):
        return values
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise UsageError(f"{what} must be a sequence, such as [{values!r}].")
    if isinstance(values, np.ndarray) and values.dtype != object:
        return pl.Series(values)
    items = list(values)
    try:
        return pl.Series(items)
    except (TypeError, ValueError, OverflowError):
        # Mixed types; pandas marks a missing text as NaN.
        return pl.Series([None if item != item else item for item in items], strict=False)


def as_texts(values: Iterable[Any], what: str) -> pl.Series:
    series = as_series(values, what)
    if series.dtype.is_nested() or series.dtype == pl.Object:
        raise UsageError(f"{what} must be a flat sequence of text.")
    return series.cast(pl.String)
