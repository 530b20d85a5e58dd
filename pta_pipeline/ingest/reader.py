"""Reads one file from start to end, and says how it went."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import PurePath

import polars as pl

from pta_pipeline.base.parallel import in_order
from pta_pipeline.base.plural import counted
from pta_pipeline.ingest.kinds import TIME_FIELDS
from pta_pipeline.ingest.layouts.social import SWARM
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.rows.cleaner import Cleaned, Cleaner, Context
from pta_pipeline.ingest.rows.forgotten import FORGOTTEN
from pta_pipeline.ingest.rows.plausibility import Plausibility
from pta_pipeline.ingest.table import NOT_A_ROW, Batch, Layout, Table

_SHOWN_ROWS = 5
_STATES_ZONE = re.compile(r":\d\d[\d.]* ?(Z|UTC|GMT|[+-]\d)|^\d{9,13}$")


@dataclass
class Report:
    """Once the ingest is done, rows = kept + duplicates + filtered + rejects."""

    file: str
    kind: str = ""
    layout: str = ""
    # Why the file was left out or what became of an earlier reading of it, where there is something to say.
    note: str = ""
    is_skipped: bool = False
    rows: int = 0
    kept: int = 0
    updates: int = 0  # Those of `kept` that replace an earlier row.
    duplicates: int = 0
    filtered: int = 0
    rejects: int = 0
    matched: int | None = None  # Of kept and duplicates, those that found their venue.
    filter_causes: Counter[str] = field(default_factory=Counter)
    reject_reasons: Counter[str] = field(default_factory=Counter)
    first_lines: dict[str, int] = field(default_factory=dict)  # By reason.
    columns: dict[str, str] = field(default_factory=dict)  # Where each field came from.
    time_notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    first_rows: pl.DataFrame | None = None


def read_file(table: Table, layout: Layout, context: Context, report: Report) -> Iterator[Cleaned]:
    """Fills in the report on the way. A file that is mostly rejected fails at its end."""
    cleaner = Cleaner(table, layout, context, _default_worker(table, layout, context, report))
    plausibility = Plausibility(context.timezone)
    matched = uncategorised = 0
    unread: Counter[str] = Counter()
    first_unread: dict[str, int] = {}

    def clean(read: Callable[[], Batch]) -> Cleaned:
        return cleaner.clean(read())

    for cleaned in in_order(clean, table.batches(layout)):
        _count(report, cleaned)
        plausibility.add(cleaned.rows)
        matched += cleaned.matched
        uncategorised += cleaned.rows["category"].null_count() if layout.kind == "checkins" else 0
        for name, lines in cleaned.unread.items():
            if len(lines):
                unread[name] += len(lines)
                first_unread.setdefault(name, lines[0])
        yield cleaned
    _refuse_if_mostly_rejected(report, context.options.max_reject_share or 0)
    report.columns = _column_names(table, layout)
    report.time_notes = _time_notes(table, layout, cleaner)
    report.warnings += [*layout.notes, *plausibility.warnings()]
    report.warnings += [
        f"Column {report.columns[name]!r} is not {_expected(name, cleaner)} in {counted(count, 'row')}, "
        f"first in line {first_unread[name]}. Such rows are kept without {name}."
        for name, count in unread.items()
    ]
    if cleaner.times.has_bare_dates or cleaner.extra_times.has_bare_dates:
        report.warnings.append("Some of its dates have no time of day, and were taken as midnight.")
    if context.venues and layout.kind == "checkins":
        report.matched = matched
        if report.kept and not matched and "venue_id" in layout.columns:
            report.warnings.append(
                "None of its venue ids is among the venues. To join by distance, add --column venue_id="
            )
    if uncategorised:
        report.warnings.append(
            f"There is no category in {counted(uncategorised, 'row')}. "
            "Fill it in with `pta ingest --venues FILE`."
        )
    if forgotten := report.filter_causes[FORGOTTEN]:
        report.warnings.append(
            f"Left out {counted(forgotten, 'row')} of workers who were forgotten with `pta forget`."
        )
    if not report.kept and report.filtered > forgotten + report.filter_causes[NOT_A_ROW]:
        report.warnings.append(
            "The filters left no rows. Check --from, --to and --bbox WEST,SOUTH,EAST,NORTH."
        )
    if context.tree and (unknown := sorted(context.tree.unknown)):
        report.warnings.append(
            f"{len(unknown):,} categories are not in the tree and stay as they are, such as {unknown[0]!r}."
        )
        context.tree.unknown.clear()


def _expected(name: str, cleaner: Cleaner) -> str:
    if name in TIME_FIELDS:
        is_unclear = cleaner.extra_times.date_order == "unclear"
        return "a date whose order is known (see --date-order)" if is_unclear else "a valid date and time"
    if name in ("dropoff_lat", "dropoff_lon"):
        return "part of a valid pair of dropoff_lat and dropoff_lon"
    return "a number" if name == "priority" else "a clear amount of 0 or more"


def _default_worker(table: Table, layout: Layout, context: Context, report: Report) -> str | None:
    if (
        layout.name != SWARM.name
        or context.options.worker
        or table.sampled(*layout.columns.get("worker_id", (0,)))
    ):
        return context.options.worker if layout.name == SWARM.name else None
    # An export comes in pieces: checkins1.json, checkins2.json.
    worker = re.sub(r"^checkins\d+$", "checkins", PurePath(report.file).name.split(".")[0]) or "checkins"
    report.warnings.append(
        f"The export names no user, so its worker_id is {worker!r}. Set another with --worker."
    )
    return worker


def _count(report: Report, cleaned: Cleaned) -> None:
    report.kept += cleaned.rows.height
    report.rejects += cleaned.rejects.height
    report.filter_causes += cleaned.filtered
    report.filtered = report.filter_causes.total()
    report.rows = report.kept + report.rejects + report.filtered
    if cleaned.rejects.height:
        reasons = cleaned.rejects.group_by("reason", maintain_order=True).agg(pl.len(), pl.col("line").min())
        for reason, count, line in reasons.iter_rows():
            report.reject_reasons[reason] += count
            report.first_lines.setdefault(reason, line)
    if report.first_rows is None and cleaned.rows.height:
        report.first_rows = pl.DataFrame(
            cleaned.rows.head(_SHOWN_ROWS).to_dicts(), schema=cleaned.rows.schema
        )


def _refuse_if_mostly_rejected(report: Report, max_share: float) -> None:
    if report.rejects > max_share * report.rows:
        reason, count = report.reject_reasons.most_common(1)[0]
        raise UnreadableError(
            f"{report.rejects:,} of {report.rows:,} rows were rejected, so nothing was stored. "
            f"In {count:,} of them, first in line {report.first_lines[reason]}, {reason}. "
            "Correct the file or the options, or keep the good rows with --max-reject-share 1."
        )


def _column_names(table: Table, layout: Layout) -> dict[str, str]:
    def name(column: int) -> str:
        return table.headers[column] if table.headers else f"column {column + 1}"

    return {field: " + ".join(map(name, columns)) for field, columns in layout.columns.items()}


def _time_notes(table: Table, layout: Layout, cleaner: Cleaner) -> list[str]:
    """What was assumed about the file's times."""
    zones = {
        cleaner.zone_of(field)
        for field in TIME_FIELDS & layout.columns.keys()
        if not all(_STATES_ZONE.search(written) for written in table.sampled(layout.columns[field][-1]))
    }
    notes = [f"times without an offset are taken as {zone}" for zone in sorted(zones)]
    if order := cleaner.times.date_order:
        notes.append(f"dates in numbers have the {'day' if order == 'dmy' else 'month'} first")
    return notes
