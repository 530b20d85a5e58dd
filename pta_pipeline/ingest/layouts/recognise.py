"""Recognises a file by its content."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from pta_pipeline.errors import unknown_name
from pta_pipeline.ingest.formats.delimited import delimited_table
from pta_pipeline.ingest.formats.json_records import is_json
from pta_pipeline.ingest.formats.parquet import parquet_table
from pta_pipeline.ingest.formats.partitions import with_partitions
from pta_pipeline.ingest.formats.query import queried
from pta_pipeline.ingest.formats.text import TextFile
from pta_pipeline.ingest.formats.unpack import InputFile
from pta_pipeline.ingest.kinds import TIME_FIELDS
from pta_pipeline.ingest.layouts.aliases import ALIASES
from pta_pipeline.ingest.layouts.headers import chosen_columns, layout_by_headers, with_coordinates
from pta_pipeline.ingest.layouts.json_table import json_layout, json_table
from pta_pipeline.ingest.layouts.names import is_header, plain
from pta_pipeline.ingest.layouts.words import Columns
from pta_pipeline.ingest.limits import NotDataError, UnreadableError
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.table import Layout, Table

_IN_UTC = dict.fromkeys(TIME_FIELDS, "UTC")
_DEGREES = r"[-+−]?\d{1,3}([.,]\d+)?([eE][-+]?\d+)?"
_PATTERNS = {
    "lat": _DEGREES,
    "lon": _DEGREES,
    "checked_in_at": r".{0,30}\d.{0,20}\d:\d\d.{0,60}|\d{10}|\d{13}|\d{5}[.,]\d+",
    "_offset": r"[-+−]?\d{1,3}([.,]0+)?",
    "_tweet": r"\d{4,}(\.0)?|\d[.,]\d+E\+\d+",
    "_country": "[A-Z]{2}",
    "category": r"(?![-+\d.,]+$).*",
    "worker_id": r"\S+",
    "venue_id": r"(?![-+]?\d+[.,](\d\d+|[1-9])$)\S+",
}


@dataclass(frozen=True)
class _Headerless:
    """A published layout whose columns go by position. Its times are UTC. Fields with `_` are not used."""

    name: str
    kind: str
    fields: str

    def fitting_rows(self, table: Table) -> int:
        patterns = [re.compile(_PATTERNS.get(field, ".*")) for field in self.fields.split()]
        return sum(
            not "".join(row[len(patterns) :]).strip()
            and all(
                pattern.fullmatch(cell.strip())
                for pattern, cell in zip(patterns, [*row, *[""] * len(patterns)], strict=False)
            )
            for row in table.sample
        )

    def layout(self) -> Layout:
        fields = self.fields.split()
        columns = {field: (column,) for column, field in enumerate(fields) if field[0] != "_"}
        return Layout(self.name, self.kind, columns, _IN_UTC, width=len(fields))


_HEADERLESS = (
    _Headerless(
        "TSMC2014", "checkins", "worker_id venue_id category_id category lat lon _offset checked_in_at"
    ),
    _Headerless("TIST2015", "checkins", "worker_id venue_id checked_in_at _offset"),
    _Headerless("TIST2015", "venues", "venue_id lat lon category _country"),
    _Headerless("SNAP", "checkins", "worker_id checked_in_at lat lon venue_id"),
    _Headerless("ICWSM 2011 tweets", "checkins", "worker_id _tweet lat lon checked_in_at text _place"),
)


def recognise(
    file: InputFile, options: IngestOptions, kind: str | None, scratch: Path
) -> tuple[Table, Layout]:
    """`kind` is a kind of input or "venues", if the user has said which."""
    table, layout = opened(file, options, kind, scratch)
    if layout is None:
        try:
            return layout_by_headers(table, options, kind)
        except UnreadableError as error:
            columns = Columns(table)
            # A sheet without any time is one to look things up in, such as a list of depots.
            is_aside = file.is_sheet and not any(
                columns.sort(column) in ("time", "date", "span") for column in range(len(table.headers))
            )
            if not is_aside and any(is_header(header, options.columns) for header in table.headers):
                raise
            raise NotDataError(str(error).partition("\n")[0] if file.is_member else str(error)) from None
    if kind not in (None, layout.kind):
        raise NotDataError(f"it holds {layout.name} {layout.kind}, not {kind}. Check the options.")
    layout = _with_chosen(layout, table, with_coordinates(table, options.columns))
    return table, replace(layout, zones={}) if options.source_timezone else layout


def opened(
    file: InputFile, options: IngestOptions, kind: str | None, scratch: Path
) -> tuple[Table, Layout | None]:
    """The table that the columns are looked for in, with its layout if that is a published one."""
    table, layout = _open(file, options, kind)
    if layout is None:
        table = with_partitions(table, file.partitions)
    if options.query:
        return queried(
            table, options.query, options.source_timezone or options.timezone or "UTC", scratch
        ), None
    return table, layout


def _open(file: InputFile, options: IngestOptions, kind: str | None) -> tuple[Table, Layout | None]:
    if file.starts_with(b"PAR1"):
        return parquet_table(file.content), None
    text = TextFile(file.content, "utf-8" if file.is_sheet else options.encoding)
    if is_json(text):
        known = json_layout(text)
        if known and (options.query or options.sheet or _is_overruled(known.fields, options, kind)):
            known = None
        table = json_table(text, known, options.columns, options.sheet)
        columns = {field: (column,) for column, field in enumerate(table.headers)}
        return table, Layout(known.name, "checkins", columns, _IN_UTC) if known else None
    table = delimited_table(
        text, partial(is_header, chosen=options.columns), "xlsx" if file.is_sheet else None
    )
    if any(is_header(header, options.columns) for header in table.headers):
        return table, None
    best = max(_HEADERLESS, key=lambda layout: layout.fitting_rows(table))
    is_known = best.fitting_rows(table) >= max(len(table.sample) / 5, 1)
    is_spelled_out = {"worker_id", "checked_in_at"} <= options.columns.keys() or kind not in (
        None,
        "checkins",
        "venues",
    )
    return table, best.layout() if is_known and not is_spelled_out else None


def _is_overruled(fields: tuple[str, ...], options: IngestOptions, kind: str | None) -> bool:
    """Whether the options say that the file is not in the layout that it looks like."""
    names = {plain(name) for name in options.columns.values() if name and not name.isdecimal()}
    return kind not in (None, "checkins", "venues") or not names <= set(map(plain, fields))


def _with_chosen(layout: Layout, table: Table, chosen: Mapping[str, str]) -> Layout:
    for field in chosen.keys() - ALIASES[layout.kind].keys():
        raise unknown_name(f"--column field for {layout.kind}", field, ALIASES[layout.kind])
    kept = {field: columns for field, columns in layout.columns.items() if field not in chosen}
    return replace(layout, columns=kept | chosen_columns(table, chosen))
