"""Writes the sheets of an xlsx workbook as text, a line for each row, for the reader of delimited text."""

import csv
import re
import warnings
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from pta_pipeline.ingest.limits import UnreadableError, check_columns


def sheets_as_text(workbook: Path, new_path: Callable[[], Path]) -> dict[str, Path]:
    """The visible sheets that hold anything, by title."""
    import openpyxl  # Slow to import, and most ingests have no workbook.

    sheets = {}
    with workbook.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which do not matter here.
        try:
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                if sheet.sheet_state == "visible" and _write(sheet, path := new_path()):
                    sheets[sheet.title] = path
        except (KeyError, ValueError, TypeError, IndexError, ParseError) as error:
            raise UnreadableError(f"the workbook is damaged ({error}). Save it again, or as CSV.") from None
    return sheets


def _write(sheet: Any, path: Path) -> bool:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
    rows = [_cells(row) for row in sheet.iter_rows()]
    width = max(map(len, rows), default=0)
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            row and row + [""] * (width - len(row)) for row in rows
        )
    return width > 0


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
    return re.sub(r"[\r\n]+", " ", str(value))
