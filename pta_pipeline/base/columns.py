"""Reads the columns of a caller's frame, and says what is wrong with them."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from pta_pipeline.errors import UsageError

_TEXT_TYPES = (pl.String, pl.Categorical, pl.Enum, pl.Null)


@dataclass(frozen=True)
class Columns:
    """An optional column may be absent or hold nulls. Messages count rows from 0, as Polars does."""

    what: str
    frame: pl.DataFrame

    @classmethod
    def of(cls, what: str, frame: object, required: Sequence[str]) -> "Columns":
        if not isinstance(frame, pl.DataFrame):
            raise UsageError(
                f"{what} must be a polars.DataFrame, not {type(frame).__name__}. "
                "Convert it with polars.DataFrame(...) or .collect()."
            )
        missing = [name for name in required if name not in frame.columns]
        if missing and frame.width:
            raise UsageError(f"{what} has no column {', '.join(missing)}. It needs {', '.join(required)}.")
        return cls(what, frame)

    def text(self, name: str, *, optional: bool = False) -> pl.Series:
        column = self._column(name, optional)
        self._expect(column, column.dtype in _TEXT_TYPES or column.dtype.is_integer(), "text")
        return column.cast(pl.String)

    def text_lists(self, name: str) -> pl.Series:
        column = self._column(name, optional=True)
        inner = column.dtype.inner if isinstance(column.dtype, pl.List | pl.Array) else None
        fits = inner is not None and (inner in _TEXT_TYPES or inner.is_integer())
        self._expect(column, fits, "lists of text")
        return column.cast(pl.List(pl.String))

    def number(self, name: str, low: float, high: float, *, optional: bool = False) -> pl.Series:
        column = self._numeric(name, optional)
        self.refuse(column, ~column.is_between(low, high), f"must be between {low} and {high}")
        return column

    def positive(self, name: str) -> pl.Series:
        column = self._numeric(name, optional=True)
        self.refuse(column, ~column.is_finite() | (column <= 0), "must be a number above 0, or null")
        return column

    def amount(self, name: str, *, signed: bool = False) -> pl.Series:
        column = self._numeric(name, optional=True)
        self.refuse(column, ~column.is_finite(), "must be a finite number, or null")
        if not signed:
            self.refuse(column, column < 0, "must be a number from 0 up, or null")
        return column

    def count(self, name: str) -> pl.Series:
        column = self._numeric(name, optional=True)
        wrong = ~column.is_finite() | (column < 0) | (column != column.floor())
        self.refuse(column, wrong, "must be a whole number from 0 up, or null")
        return column.clip(upper_bound=2**31).cast(pl.Int64)

    def time(self, name: str, *, optional: bool = False) -> pl.Series:
        column = self._column(name, optional)
        zoned = isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone is not None
        self._expect(column, zoned, "times with a zone (see .str.to_datetime and .dt.replace_time_zone)")
        return column.cast(pl.Datetime("us", "UTC"))

    def refuse(self, column: pl.Series, wrong: pl.Series, demand: str) -> None:
        if wrong.any():
            row = wrong.arg_true()[0]
            value = "null" if column[row] is None else f"'{column[row]}'"
            raise UsageError(f"{self.what}, row {row}: {column.name} is {value}, but {demand}.")

    def _numeric(self, name: str, optional: bool) -> pl.Series:
        column = self._column(name, optional)
        self._expect(column, column.dtype.is_numeric(), "numbers")
        return column.cast(pl.Float64)

    def _column(self, name: str, optional: bool) -> pl.Series:
        column: pl.Series | None = self.frame.get_column(name, default=None)
        if column is None or column.null_count() == len(column):
            # Whatever type a column without values was given, it can be read as any other.
            column = pl.Series(name, dtype=pl.Null).extend_constant(None, self.frame.height)
        if not optional:
            self.refuse(column, column.is_null(), "needs a value")
        return column

    def _expect(self, column: pl.Series, fits: bool, kind: str) -> None:
        if not fits and column.dtype != pl.Null:
            raise UsageError(f"{self.what}: {column.name} holds {column.dtype}, but must hold {kind}.")
