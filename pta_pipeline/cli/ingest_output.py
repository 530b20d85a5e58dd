"""What `pta ingest` shows."""

from collections.abc import Iterator, Sequence

import polars as pl

from pta_pipeline.base.plural import counted
from pta_pipeline.base.zoned_frames import python_rows
from pta_pipeline.cli.options import console, note, printable
from pta_pipeline.ingest.kinds import SHAPES
from pta_pipeline.ingest.reader import Report

_SHOWN_REASONS = 5


def print_reports(reports: Sequence[Report], timezone: str, *, dry_run: bool) -> None:
    for report in reports:
        for line in _lines(report, timezone, dry_run):
            console().print(printable(line))
        for warning in report.warnings:
            note(f"Warning: {report.file}: {warning}")
    if dry_run:
        console().print("Dry run: nothing was stored.")
    elif any(report.rejects and report.kind in SHAPES for report in reports):
        console().print('See the rejects with: pta sql "select * from rejects"')


def _lines(report: Report, timezone: str, dry_run: bool) -> Iterator[str]:
    if report.is_skipped:
        yield f"{report.file}: {report.note.rstrip('.')}."
        return
    yield f"{report.file}: read as {report.kind}, {report.layout}"
    renamed = [f"{field} = {name}" for field, name in report.columns.items() if dry_run or field != name]
    if renamed and (dry_run or report.layout.startswith(("table", "Massive"))):
        yield f"  {', '.join(renamed)}"
    if report.unused_columns:
        yield f"  not used: {', '.join(report.unused_columns)}"
    yield from (f"  {line}" for line in report.time_notes)
    noun = SHAPES[report.kind].noun if report.kind in SHAPES else report.kind
    updates = f" ({report.updates:,} replacing earlier rows)" if report.updates else ""
    yield (
        f"  {counted(report.rows, 'row')}: {counted(report.kept, noun.removesuffix('s'))}{updates}, "
        f"{counted(report.duplicates, 'duplicate')}, {report.filtered:,} filtered, "
        f"{counted(report.rejects, 'reject')}"
    )
    for cause, count in report.filter_causes.items():
        yield f"  filtered {count:,}: {cause}"
    for reason, count in report.reject_reasons.most_common(_SHOWN_REASONS):
        yield f"  rejected {count:,}, first in line {report.first_lines[reason]}: {reason}"
    if report.matched is not None and (clean := report.kept + report.duplicates):
        yield f"  matched to a venue: {report.matched:,} of {clean:,} ({report.matched / clean:.1%})"
    if report.note:
        yield f"  {report.note}"
    if dry_run and report.first_rows is not None:
        rows = report.first_rows.with_columns(pl.col(pl.Datetime("us", "UTC")).dt.convert_time_zone(timezone))
        for row in (rows.columns, *python_rows(rows)):
            yield "    " + " | ".join("" if value is None else str(value) for value in row)
