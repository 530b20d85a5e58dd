"""Reads one file from start to end, and says how it went."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import polars as pl

from pta_pipeline.base.parallel import in_order
from pta_pipeline.base.plural import counted
from pta_pipeline.ingest.kinds import EXTRA_IDS, FILE_SHAPES, TIME_FIELDS
from pta_pipeline.ingest.layouts.aliases import ALIASES
from pta_pipeline.ingest.layouts.social import SWARM
from pta_pipeline.ingest.layouts.statuses import UNWANTED
from pta_pipeline.ingest.layouts.time_columns import zone_stem
from pta_pipeline.ingest.layouts.words import says, unit_of
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.mapping import section_of
from pta_pipeline.ingest.rows.cleaner import Cleaned, Cleaner, Context
from pta_pipeline.ingest.rows.forgotten import FORGOTTEN
from pta_pipeline.ingest.rows.jobs import DUE_TOO_EARLY
from pta_pipeline.ingest.rows.plausibility import Plausibility
from pta_pipeline.ingest.rows.shift_ids import without_labels
from pta_pipeline.ingest.table import NO_POINT, NOT_A_ROW, Batch, Layout, Table
from pta_pipeline.ingest.zones import STATES_ZONE

_SHOWN_ROWS = 5
_MOST_CORRECTED = 0.2
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}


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
    unused_columns: list[str] = field(default_factory=list)
    used_options: set[str] = field(default_factory=set)  # Those that made a difference to how it read.
    time_notes: list[str] = field(default_factory=list)  # And what was assumed about its positions.
    warnings: list[str] = field(default_factory=list)
    first_rows: pl.DataFrame | None = None
    implied: Counter[str] = field(default_factory=Counter)  # The outcomes and trips that its orders hold.
    reading: dict[str, Any] = field(default_factory=dict)  # As its section `[reading.KIND]` would be.
    # Those that its rows were read in, where there was a choice.
    date_order: str | None = None
    position_order: str | None = None


def read_file(table: Table, layout: Layout, context: Context, report: Report) -> Iterator[Cleaned]:
    """Fills in the report on the way. A file that is mostly rejected fails at its end."""
    cleaner = Cleaner(table, layout, context, _default_worker(table, layout, context, report))
    plausibility = Plausibility(context.timezone, has_local_hours=context.has_local_hours)
    matched = uncategorised = 0
    unread: Counter[str] = Counter()
    doubts: Counter[str] = Counter()
    first_lines: dict[str, int] = {}

    def clean(read: Callable[[], Batch]) -> Cleaned:
        return cleaner.clean(read())

    batches: Iterable[Cleaned] = in_order(clean, table.batches(layout))
    if "shift_id" in layout.columns and "shift_id" not in context.options.columns:
        batches = without_labels(batches, context.timezone, report.warnings)
    for cleaned in batches:
        _count(report, cleaned)
        plausibility.add(cleaned.rows)
        matched += cleaned.matched
        uncategorised += cleaned.rows["category"].null_count() if layout.kind == "checkins" else 0
        for counts, found in ((unread, cleaned.unread), (doubts, cleaned.doubts)):
            for name, lines in found.items():
                if len(lines):
                    counts[name] += len(lines)
                    first_lines.setdefault(name, lines[0])
        yield cleaned
    _refuse_if_mostly_rejected(report, context.options.max_reject_share or 0)
    doubted = {
        doubt: f"In {counted(count, 'row')}, first in line {first_lines[doubt]}, {doubt}"
        for doubt, count in doubts.items()
    }
    if doubts[DUE_TOO_EARLY] > max(1, (context.options.max_reject_share or 0) * report.rows):
        raise UnreadableError(
            f"nothing was stored. {doubted[DUE_TOO_EARLY]} If it is right, add --max-reject-share 1."
        )
    report.warnings += [*doubted.values(), *_merged_tasks(table, layout, context, plausibility)]
    pay = table.sampled(layout.columns["pay"][0]) if "pay" in layout.columns else []
    if pay and all(re.fullmatch(r"[1-9]\d?\d?\.\d{3}", each) for each in pay):
        report.warnings.append(
            f"A pay of {pay[0]} is read with decimals. If it has thousands, drop the mark with --query."
        )
    report.columns = _column_names(table, layout)
    report.date_order, report.position_order = cleaner.times.date_order, cleaner.positions.noted_order
    shown = {"date_order": report.date_order, "position_order": cleaner.positions.order}
    report.reading = {name: order for name, order in shown.items() if order} | section_of(
        table, layout, context.options
    )
    report.unused_columns = _unused_columns(table, layout)
    report.used_options = (
        cleaner.used_options | cleaner.positions.used_options | _used_options(table, context)
    )
    report.time_notes = [
        *_time_notes(table, layout, cleaner),
        *cleaner.positions.notes,
        *_job_notes(table, layout, context),
    ]
    report.warnings += [*layout.notes, *cleaner.positions.warnings, *plausibility.warnings()]
    if {1, 12} <= cleaner.times.yearless_months:
        report.warnings.append(
            f"Its December and its January were both put in {context.options.year}. "
            "If it runs over New Year, split it and give each part its --year."
        )
    report.warnings += [
        f"Column {report.columns[name]!r} is not {_expected(name, cleaner)} in {counted(count, 'row')}, "
        f"first in line {first_lines[name]}. Such rows are kept without {name}."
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
    if (
        not report.kept
        and report.filter_causes[NO_POINT]
        and len(report.filter_causes.keys() - {NOT_A_ROW}) == 1
    ):
        report.warnings.append("None of its tweets has a point, so there is nothing to keep.")
    elif not report.kept and report.filter_causes.keys() - {FORGOTTEN, NOT_A_ROW, UNWANTED}:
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
    if name in EXTRA_IDS:
        return "a usable id"
    if name.endswith(("_lat", "_lon")):
        return f"part of a valid pair of {name[:-3]}lat and {name[:-3]}lon"
    if name == "max_jobs":
        return "a whole number from 1 to 1,000"
    return "a number or a known word" if name == "priority" else "a clear amount of 0 or more"


def _default_worker(table: Table, layout: Layout, context: Context, report: Report) -> str | None:
    if layout.name != SWARM.name:
        is_nameless = layout.kind in FILE_SHAPES and "worker_id" in ALIASES[layout.kind]
        return context.options.worker if is_nameless and "worker_id" not in layout.columns else None
    if context.options.worker or table.sampled(*layout.columns.get("worker_id", (0,))):
        return context.options.worker
    # An export comes in pieces: checkins1.json, checkins2.json.
    worker = re.sub(r"^checkins\d+$", "checkins", PurePath(report.file).name.split(".")[0]) or "checkins"
    report.warnings.append(
        f"The export names no user, so its worker_id is {worker!r}. Set another with --worker."
    )
    return worker


def _count(report: Report, cleaned: Cleaned) -> None:
    report.kept += cleaned.rows.height
    report.implied.update({table: rows.height for table, rows in cleaned.implied.items()})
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
    return {field: " + ".join(map(table.header, columns)) for field, columns in layout.columns.items()}


def _unused_columns(table: Table, layout: Layout) -> list[str]:
    used = {table.header(column) for column in layout.wanted}
    # A struct is used if one of its fields is.
    used |= {name.rsplit(".", depth)[0] for name in used for depth in range(1, name.count(".") + 1)}
    width = len(table.headers) or layout.width or max(map(len, table.sample), default=0)
    return [name for name in map(table.header, range(width)) if name and name not in used]


def _used_options(table: Table, context: Context) -> set[str]:
    """Those that act before any cell is read. JSON does not say how it was decoded, so there it counts."""
    encoding = (context.options.encoding or "").upper()
    used = {
        "encoding": "JSON" in table.format or table.format.endswith(f", {encoding}"),
        "sheet": bool(re.search("JSON|xlsx", table.format)),
        "ignore_offsets": any(zone_stem(header) is not None for header in table.headers),
    }
    return {name for name, is_used in used.items() if is_used}


def _merged_tasks(
    table: Table, layout: Layout, context: Context, plausibility: Plausibility
) -> Iterator[str]:
    """A few are corrections. Many mean that the id is an order's, and the rows are its stops."""
    ids, share = plausibility.merged_tasks()
    if not ids:
        return
    warning = (
        f"Rows at different places share {counted(len(ids), 'task id')}, such as {ids[0]!r}, and only the "
        "last of each would count. If they are different jobs, add --column task_id=HEADER+HEADER."
    )
    header = table.header(layout.columns["task_id"][0])
    is_meant = (
        "task_id" in context.options.columns
        or "updated_at" in layout.columns
        or says(header, "^(task ?)?id$")
    )
    if share > _MOST_CORRECTED and not is_meant and context.options.max_reject_share != 1:
        raise UnreadableError(f"{warning} If not, add --column task_id={header!r}")
    yield warning


def _job_notes(table: Table, layout: Layout, context: Context) -> Iterator[str]:
    for name, columns in layout.columns.items():
        if (worth := unit_of(name, table.header(columns[0]))) not in (None, 1):
            yield f"{table.header(columns[0])!r} is converted to {name}: times {worth:.4g}"
    if "priority" in layout.columns:
        yield "a higher priority goes first"
    if layout.kind in ("tasks", "orders") and layout.columns.keys().isdisjoint({"expires_at", "due_at"}):
        yield f"it has no deadline, so each task is open for valid_hours, {context.valid_hours:g} h"


def _time_notes(table: Table, layout: Layout, cleaner: Cleaner) -> list[str]:
    """What was assumed about the file's times."""
    zones = {
        f"the zone in {table.header(layout.zone_columns[field])!r}"
        if field in layout.zone_columns
        else cleaner.times.zone(layout.zones.get(field))
        for field in TIME_FIELDS & layout.columns.keys()
        if cleaner.times.options.ignore_offsets
        or not all(re.search(STATES_ZONE, written) for written in table.sampled(layout.columns[field][-1]))
    }
    notes = [f"times without an offset are taken as {zone}" for zone in sorted(zones)]
    if order := cleaner.times.date_order:
        notes.append(f"dates in numbers have the {_FIRST[order]} first")
    if cleaner.has_nights:
        notes.append("a time of day before the row's start is taken to be on the next day")
    return notes
