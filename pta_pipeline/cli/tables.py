"""Prints frames for people."""

import sys
from datetime import datetime

import polars as pl
from rich import box
from rich.table import Table
from rich.text import Text

from pta_pipeline.base.zoned_frames import python_rows
from pta_pipeline.cli.options import console, printable

_UNLIMITED_WIDTH = 100_000


def print_table(frame: pl.DataFrame, *, rounded: bool = True) -> None:
    """`rounded` numbers have three decimals and thousands separators."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, dtype in frame.schema.items():
        table.add_column(
            Text(printable(name)), justify="right" if dtype.is_numeric() else "left", overflow="fold"
        )
    for row in python_rows(frame):
        table.add_row(*(Text(_cell(value, rounded)) for value in row))
    output = console()
    if not sys.stdout.isatty():
        output.width = _UNLIMITED_WIDTH
    output.print(table)


def _cell(value: object, rounded: bool) -> str:
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{value:,.3f}" if rounded else f"{value:.10g}"
    if isinstance(value, datetime):
        return value.isoformat(" ", "seconds")
    return f"{value:,}" if rounded and type(value) is int else printable(str(value))
