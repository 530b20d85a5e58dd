"""Opens the paths of an ingest, and reads the files that the others are looked up in."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.formats.unpack import InputFile, input_files, named_errors, printable
from pta_pipeline.ingest.kinds import EXTRA_FIELDS, PLACES, needed_fields
from pta_pipeline.ingest.layouts.events import with_row_for_each_event
from pta_pipeline.ingest.layouts.headers import chosen_columns, with_coordinates
from pta_pipeline.ingest.layouts.recognise import opened, recognise
from pta_pipeline.ingest.limits import MisfitError, NotDataError, UnreadableError
from pta_pipeline.ingest.mapping import over
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.reader import Report, read_file
from pta_pipeline.ingest.rows.categories import CategoryTree
from pta_pipeline.ingest.rows.cleaner import Context
from pta_pipeline.ingest.rows.venues import Venues
from pta_pipeline.ingest.table import Layout, Table

# Told the name of a step and how much of it is done, from 0 to 1.
Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Recognised:
    file: InputFile
    table: Table
    layout: Layout
    options: IngestOptions | None = None  # Where a saved mapping has added to those of the call.

    @property
    def partitions(self) -> dict[str, str]:
        """The columns in use that come from its folders' names."""
        added = self.table.added_columns
        return {self.table.header(column): added[column] for column in self.layout.wanted if column in added}

    @property
    def reshaped(self) -> list[str]:
        """Digests of the columns in use that a sheet's merged cells or line breaks change."""
        digests = self.file.sheet.reshaped if self.file.sheet else {}
        return [digests[column] for column in self.layout.wanted if column in digests]

    def report(self) -> Report:
        saved = f", by [reading.{self.layout.kind}]" if self.options else ""
        return Report(self.file.name, self.layout.kind, f"{self.layout.name} ({self.table.format}){saved}")


def recognised_files(
    path: Path, options: IngestOptions, scratch: Path, kind: str | None, saved: Sequence[IngestOptions] = ()
) -> list[Recognised | Report]:
    """Members of a folder or archive that are not data, such as a README, get a report that says so.

    A file that has the layout of one of the `saved` mappings is read by it.
    """
    found: list[Recognised | Report] = []
    files = input_files(path, scratch)
    titles = [file.sheet.title for file in files if file.sheet]
    if options.sheet and titles and options.sheet not in titles:
        raise PtaError(
            f"{printable(path)}: it has no sheet {options.sheet!r}, only {', '.join(map(repr, titles))}."
        )
    for file in files:
        if file.sheet and options.sheet:
            if file.sheet.title != options.sheet:
                continue
            file = replace(file, is_member=False)
        with named_errors(file.name):
            try:
                own, notes = _saved_for(file, options, saved, scratch)
                table, layout = recognise(file, own or options, own.kind if own else kind, scratch)
                layout = replace(layout, notes=(*layout.notes, *notes))
                if not options.query and not (own and own.query):
                    layout = _calculated(file, table, layout)
                found.append(Recognised(file, table, layout, own))
            except NotDataError as error:
                if not file.is_member:
                    raise
                found.append(Report(file.name, note=f"skipped, as {error}", is_skipped=True))
    if not any(isinstance(each, Recognised) for each in found):
        causes = [f" {each.file} was {each.note}" for each in found[:1] if isinstance(each, Report)]
        raise PtaError(f"{printable(path)}: it holds nothing to ingest.{''.join(causes)}")
    return found


def _saved_for(
    file: InputFile, given: IngestOptions, saved: Sequence[IngestOptions], scratch: Path
) -> tuple[IngestOptions | None, list[str]]:
    """The mapping that has most columns in the file, and warnings. It may lack those of optional fields."""
    fits: list[tuple[int, IngestOptions, list[str]]] = []
    for section in saved:
        options = over(given, section)
        is_other_sheet = file.sheet and options.sheet not in (None, file.sheet.title)
        if given.kind not in (None, section.kind) or is_other_sheet or not (section.columns or section.query):
            continue
        try:
            table = opened(file, options, section.kind, scratch)[0]
        except UnreadableError as error:
            if section.query and not isinstance(error, MisfitError | NotDataError):
                raise
            continue
        if section.kind == "outcomes":
            table = with_row_for_each_event(table, options.columns)
        absent = [field for field, name in section.columns.items() if not _has(table, field, name)]
        lacking = {each for field in absent for each in PLACES.get(field, [field])}
        # Any file has a third column, so numbers do not show the kind of one with headers.
        present = sum(
            bool(name) and field not in absent and not (table.headers and name.isdecimal() and not given.kind)
            for field, name in section.columns.items()
        ) + bool(section.query)
        if present and lacking.isdisjoint(needed_fields(section.kind or "")):
            kept = {
                field: name
                for field, name in options.columns.items()
                if field not in absent or field in given.columns
            }
            notes = [
                f"It has no column {section.columns[field]!r}, so {field} is not read as saved."
                for field in absent
            ]
            fits.append((present, replace(options, columns=kept), notes))
    best = [each for each in fits if each[0] == max(fit[0] for fit in fits)]
    if len(best) > 1:
        raise UnreadableError(
            f"it could hold {' or '.join(sorted(str(each[1].kind) for each in best))}. Say which with --kind."
        )
    return best[0][1:] if best else (None, [])


def _has(table: Table, field: str, name: str) -> bool:
    try:
        chosen_columns(table, with_coordinates(table, {field: name}))
    except MisfitError:
        return False
    return True


def _calculated(file: InputFile, table: Table, layout: Layout) -> Layout:
    """Programs write formulas without their values. Read as empty, one would lift a worker's limit."""
    lines = file.sheet.uncalculated if file.sheet else {}
    for field, columns in layout.columns.items():
        for column in lines.keys() & columns:
            fault = (
                f"line {lines[column]} has a formula in {table.header(column)!r} whose value was not saved. "
                "Open the workbook in a spreadsheet program, and save it again."
            )
            if field not in EXTRA_FIELDS:
                raise UnreadableError(fault)
            layout = replace(layout, notes=(*layout.notes, f"{field} is left empty where {fault}"))
    return layout


def read_tree(options: IngestOptions, scratch: Path) -> CategoryTree | None:
    if options.category_tree is None:
        return None
    files = input_files(options.category_tree, scratch)
    if len(files) != 1:
        raise PtaError(f"{printable(options.category_tree)}: name one file as the category tree.")
    with named_errors(files[0].name):
        return CategoryTree(files[0].content, options.category_level)


def read_venues(
    files: Sequence[Recognised], context: Context, match_m: float, progress: Progress
) -> tuple[Venues, list[Report]]:
    rows, reports = [], [each.report() for each in files]
    for each, report in zip(files, reports, strict=True):
        with named_errors(each.file.name):
            for cleaned in read_file(each.table, each.layout, context, report):
                rows.append(cleaned.rows.drop("category_id"))
                progress(f"Reading {each.file.name}", cleaned.share_read)
    if not any(report.kept for report in reports):
        raise PtaError(f"{files[0].file.name}: it holds no venues.")
    prints = [each.file.fingerprint for each in files]
    fingerprint = prints[0] if len(prints) == 1 else hashlib.sha256("".join(prints).encode()).hexdigest()[:32]
    return Venues(pl.concat(rows), fingerprint, match_m), reports
