"""Picks a kind's fields out of a table's cells, and undoes what saving a file does to text."""

import threading
from functools import partial

import polars as pl

from pta_pipeline.ingest.kinds import EXTRA_FIELDS, EXTRA_IDS, FILE_SHAPES, TIME_FIELDS
from pta_pipeline.ingest.layouts.aliases import ALIASES
from pta_pipeline.ingest.layouts.time_columns import DAY_FRACTION, DAY_ZERO
from pta_pipeline.ingest.layouts.words import SPAN, WINDOW, Columns, says
from pta_pipeline.ingest.rows.amounts import AMOUNTS, in_own_unit
from pta_pipeline.ingest.table import LINE_BREAK, NULLS, SAMPLE_ROWS, Layout, Table

_IDS = ("worker_id", "venue_id", "task_id", *EXTRA_IDS)
_NAMES = (*_IDS, "category", "categories")
_PARSED = {"lat", "lon", *TIME_FIELDS} - EXTRA_FIELDS - {"online_until", "expires_at"}
_ENDS = ("online_until", "expires_at", "due_at", "ended_at")
_LONGEST_NULL = max(map(len, NULLS))
_MIDNIGHT = r"(?i)[T ]+(?:00?:00(?::00(?:\.0+)?)?(?:Z| ?UTC|\+00:?00)?|12:00(?::00)? ?am)$"


class Fields:
    """What depends on a column's other cells goes by all of them, so that a file's length does not matter."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self._table, self._layout = table, layout
        self._counts: dict[tuple[int, str], int] = {}
        self._counting = threading.Lock()

    def tidy(self, cells: pl.DataFrame) -> pl.DataFrame:
        """`line`, `fault` and every field of the kind, as trimmed text that is null where it is empty."""
        fields, layout = cells.select("line", "fault"), self._layout
        for name in ALIASES[layout.kind]:
            # Without a name for the category, its id will do.
            columns = layout.columns.get(name) or layout.columns.get(f"{name}_id")
            values = self._field(name, columns, cells) if columns else pl.lit(None, pl.String)
            fields = fields.with_columns(values.alias(name))
        return fields.with_columns(
            _without_nulls(tidied(cells[str(column)], "zone")).alias(f"{name}_zone")
            for name, column in layout.zone_columns.items()
        )

    def count(self, column: int, pattern: str) -> int:
        """Of the column's cells in the whole file, those that match."""
        with self._counting:
            if (column, pattern) not in self._counts:
                every = (each[str(column)].str.strip_chars() for each in self._table.whole(column))
                self._counts[column, pattern] = sum(
                    int(_without_nulls(cells).str.contains(pattern).sum()) for cells in every
                )
            return self._counts[column, pattern]

    def _field(self, name: str, columns: tuple[int, ...], cells: pl.DataFrame) -> pl.Series:
        parts = [cells[str(column)] for column in columns]
        if name in TIME_FIELDS and self._holds_spans(columns[-1]):
            parts[-1] = (
                parts[-1].str.strip_chars().str.extract(SPAN, 1 + (name in _ENDS)).fill_null(parts[-1])
            )
        values, *others = parts
        if name in TIME_FIELDS and len(others) == 1:
            clocks = _without_nulls(tidied(others[0], "clock"))
            if (
                columns[:1] == self._layout.columns[FILE_SHAPES[self._layout.kind].start]
            ):  # It lends its date.
                values = values.str.replace(r"(?i)[T ]+\d\d?:[\d:.]+( ?[ap]m)?\s*$", "")
            values, others = _as_date(tidied(values, "date")), [self._as_clock(clocks, columns[1])]
        for other in others:
            values = values.str.strip_chars() + " " + other.str.strip_chars()
        if name == "category":  # There are few of them, so each is tidied once.
            names = values.unique().drop_nulls()
            tidy = tidied(names, name).replace([*NULLS, "-1", "-1.0"], None)
            values = values if tidy.equals(names) else values.replace(names, tidy)
        elif name not in ("text", "name", "category_id"):
            values = tidied(values, name)
        is_of_job = self._layout.kind in ("tasks", "orders") and name in ("status", "worker_id", "expires_at")
        if is_of_job or name in EXTRA_FIELDS or name in AMOUNTS or name in ("online_until", "venue_id"):
            values = _without_nulls(values)
        if name in AMOUNTS:
            return in_own_unit(name, values, self._table.header(columns[0]), partial(self.count, columns[0]))
        return self._as_id(values, columns[0]) if name in _IDS else values

    def _holds_spans(self, column: int) -> bool:
        """Such as `09:00-17:00`, which by itself would be a time and its offset."""
        times = [
            each for name, each in self._layout.columns.items() if name in TIME_FIELDS and each[-1] == column
        ]
        is_window = says(self._table.header(column), f"(?:{WINDOW})$")
        return (len(times) > 1 or is_window) and Columns(self._table).sort(column) == "span"

    def _as_id(self, values: pl.Series, column: int) -> pl.Series:
        if values.str.starts_with('="').any():
            return values.str.replace('^="(.*)"$', "$1")  # How a spreadsheet is made to keep leading zeros.
        if not values.str.ends_with(".0").any():
            return values
        # As pandas writes whole numbers once one of them is missing. Beside 7 or 7.1, 7.0 is another id.
        floats = self.count(column, r"^-?\d+\.0$")
        if floats == self.count(column, r"^(?:-?[\d.]+\.\d+|\d+)$") > self.count(column, ".") / 2:
            return values.str.replace(r"^(-?\d+)\.0$", "$1")
        return values

    def _as_clock(self, values: pl.Series, column: int) -> pl.Series:
        values = values.str.replace(f"^{DAY_ZERO}", "").str.replace(r"(?i)^(\d\d?) ?([ap]\.?m)", "$1:00 $2")
        if not values.str.contains(rf"^(?:{DAY_FRACTION}|\d\d?[.,]\d+)$").any():
            return values
        if self.count(column, r"^(?:[1-9]|\d\d)[.,](?:\d|[6-9]\d|\d{3,})$"):
            # Beside 9.5 or 9.75, 9.25 may be a quarter past. Such a cell is made unreadable.
            return values.str.replace(r"^(\d\d?[.,]\d+)$", "$1 hours")
        if self.count(column, r"^(?:[1-9]|\d\d)\.\d\d$"):
            return values  # Beside 9.15, 0.25 is a clock too.
        fraction = (
            values.str.extract(f"^({DAY_FRACTION})$").str.replace(",", ".").cast(pl.Float64, strict=False)
        )
        seconds = (fraction * 86400).round().clip(0, 86399).cast(pl.Int64)
        return (seconds * 10**9).cast(pl.Time).dt.to_string("%H:%M:%S").fill_null(values)


def tidied(values: pl.Series, name: str) -> pl.Series:
    # Most columns need nothing done, and finding that out costs less than the steps below. Padding does no
    # harm to most numbers and times, so there a look at the first rows will do.
    lengths, probe = values.str.len_bytes(), values.head(SAMPLE_ROWS) if name in _PARSED else values
    is_ascii = lengths.sum() == values.str.len_chars().sum()
    if (
        is_ascii
        and lengths.min()
        and probe.str.len_bytes().sum() == probe.str.strip_chars().str.len_bytes().sum()
    ):
        return values
    values = values.str.normalize("NFC" if name in _NAMES else "NFKC")
    values = values.str.replace_all(LINE_BREAK, "\n" if name == "categories" else " ")
    return values.str.replace_all("[\u200b\u200e\u200f]", "").str.strip_chars().replace("", None)


def _without_nulls(values: pl.Series) -> pl.Series:
    if (values.str.len_bytes() > _LONGEST_NULL).all():  # Quicker than the search.
        return values
    is_null = values.is_in(NULLS)
    return values.set(is_null.fill_null(False), None) if is_null.any() else values


def _as_date(values: pl.Series) -> pl.Series:
    """Without the midnight that programs add to a date, and not as a spreadsheet's day number."""
    days = values.str.extract(r"^([2-7][0-9]{4})(?:[.,]0+)?$").cast(pl.Int32) - 25569
    dates = values.str.replace(_MIDNIGHT, "").str.replace(r"^(\d{4})(\d\d)(\d\d)$", "$1-$2-$3")
    return days.cast(pl.Date).dt.to_string().fill_null(dates)
