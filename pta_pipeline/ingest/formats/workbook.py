"""Writes the sheets of an xlsx workbook as text, a line for each row, for the reader of delimited text."""

import csv
import hashlib
import io
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from pta_pipeline.ingest.limits import MB, UnreadableError, check_columns
from pta_pipeline.ingest.table import LINE_BREAK

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)["']""")
# A formula with no value, or an empty one that is not said to be text.
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]{1,3})(\d+)"(?:[^>]*>%(f)s|(?![^>]*t="str")[^>]*>%(f)s<v ?(?:/|></v)>)</c>'
    % {b"f": rb"<f(?:[^>]*/>|[^>]*>[^<]*</f>)"}
)
_LONGEST_CELL_BYTES = 10_000


@dataclass(frozen=True)
class Sheet:
    title: str
    content: Path
    fingerprint: str  # Of its values alone, without merges and line breaks.
    reshaped: dict[int, str]  # For each column that those change, a digest of it.
    uncalculated: dict[int, int]  # For each column with a formula whose value was not saved, its first line.


def sheets_as_text(workbook: Path, new_path: Callable[[], Path]) -> dict[str, Sheet]:
    """The visible sheets that hold anything, by title."""
    import openpyxl  # Slow to import, and most ingests have no workbook.

    sheets = {}
    with workbook.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which do not matter here.
        try:
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                if sheet.sheet_state == "visible" and (written := _write(sheet, new_path())):
                    sheets[sheet.title] = written
        except (KeyError, ValueError, TypeError, IndexError, ParseError) as error:
            raise UnreadableError(f"the workbook is damaged ({error}). Save it again, or as CSV.") from None
    return sheets


def _write(sheet: Any, path: Path) -> Sheet | None:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
    rows = [_cells(row) for row in sheet.iter_rows()]
    if not (width := max(map(len, rows), default=0)):
        return None
    rows = [row and row + [""] * (width - len(row)) for row in rows]
    values, shown = (
        [
            [re.sub(r"[\r\n]+", gap, cell) if "\n" in cell or "\r" in cell else cell for cell in row]
            for row in rows
        ]
        for gap in (" ", LINE_BREAK)
    )
    for column, top, bottom in _found(sheet, _MERGED):
        if top < len(shown) and column < len(shown[top]):
            for row in filter(None, shown[top + 1 : bottom + 1]):
                row[column] = shown[top][column]
    path.write_bytes(_as_csv(shown))
    changed = {
        column
        for before, after in zip(values, shown, strict=True)
        if before != after
        for column in range(width)
        if before[column] != after[column]
    }
    reshaped = {column: _digest(row[column : column + 1] for row in shown) for column in changed}
    uncalculated = {column: row + 1 for column, row in reversed(_found(sheet, _UNCALCULATED))}
    return Sheet(sheet.title, path, _digest(values), reshaped, uncalculated)


def _found(sheet: Any, pattern: re.Pattern[bytes]) -> list[tuple[int, ...]]:
    """The column and the rows, from 0, that each match in the sheet's XML names."""
    from openpyxl.utils import column_index_from_string

    found, tail = set(), b""
    # openpyxl gives these only with the whole workbook in memory, and then makes an object of every cell.
    with sheet._get_source() as source:  # noqa: SLF001
        for block in iter(partial(source.read, MB), b""):
            found.update(pattern.findall(tail + block))
            tail = block[-_LONGEST_CELL_BYTES:]
    return sorted(
        (column_index_from_string(letters.decode()) - 1, *(int(row) - 1 for row in rows))
        for letters, *rows in found
    )


def _as_csv(rows: Iterable[list[str]]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _digest(rows: Iterable[list[str]]) -> str:
    return hashlib.sha256(_as_csv(rows)).hexdigest()[:32]


def _cells(row: Any) -> list[str]:
    cells = [_text(cell) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    check_columns(len(cells))
    return cells


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):
        # A sheet keeps time as a fraction of a day, which is often a millisecond off.
        rounded = (value + timedelta(milliseconds=2)).replace(microsecond=0)
        moment = rounded if abs(rounded - value) <= timedelta(milliseconds=2) else value
        shows_time = re.search("[hH]", cell.number_format) or moment.time() != datetime.min.time()
        return str(moment if shows_time else moment.date())
    if isinstance(value, int | float) and abs(value) >= 1e15:
        return f"{value:.14E}"  # Digits past the fifteenth are lost, and this form shows it.
    if isinstance(value, int | float) and value == int(value):
        return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
    return str(value)
