"""Reads what has changed in the databases that `pta.toml` names."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import polars as pl

from pta_pipeline.base.clock import MINUTE_US, now_us
from pta_pipeline.base.plural import counted
from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.opening import Recognised
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.reader import Report
from pta_pipeline.ingest.table import Batch, Layout
from pta_pipeline.settings import DatabaseSource, Settings
from pta_pipeline.store.changes import store_changes
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.source_cursors import SourceCursor, SourceMapping
from pta_pipeline.workflows.platform.changed_rows import Changes
from pta_pipeline.workflows.platform.database import Query, UnreachableError, database_name, query_batches
from pta_pipeline.workflows.platform.query_files import assumed_zone, write_batches
from pta_pipeline.workflows.platform.source_mapping import MappedRows
from pta_pipeline.workflows.platform.timed_lock import lock_within

_ALSO_HOLDS = {"orders": ("tasks", "outcomes", "trips")}
# More than this in one poll are no strays: the source has changed its ways, and someone must say how.
_MOST_UNCLEAR_ROWS = 20


@dataclass
class Polled:
    # A line for each source that had news.
    receipts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Of the sources that failed, or are behind.
    unread_kinds: set[str] = field(default_factory=set)
    # Why no offers may be made now, if so.
    refusal: str | None = None


class _BehindError(PtaError):
    """A replica gave its rows, but may lack the newest."""


def poll_sources(folder: Folder, settings: Settings) -> Polled:
    """Each source by itself. One that fails gives a warning, and in time a refusal."""
    result, causes = Polled(), []
    unreachable: dict[str, UnreachableError] = {}
    for name, source in settings.sources.items():
        try:
            # So that a dead database is waited for once.
            if source.url_env in unreachable:
                raise unreachable[source.url_env]
            with lock_within(folder, f"source-{name}", settings.database_timeout_s) as alone:
                if not alone:
                    raise PtaError("Another process is still reading it.")
                _poll(folder, settings, name, source, result)
        # Workers are waiting, so nothing that a query returns may stop the decision.
        except Exception as error:
            if isinstance(error, UnreachableError):
                unreachable[source.url_env] = error
            read = "read up to date" if isinstance(error, _BehindError) else "read"
            result.warnings.append(f"Source {name} was not {read}. {error}")
            causes.append(f"source {name} was not {read}. {error}")
            result.unread_kinds |= {source.kind, *_ALSO_HOLDS.get(source.kind, ())}
            known_us = _known_us(folder, name)
            age_minutes = (now_us() - known_us) / MINUTE_US
            if age_minutes >= settings.max_source_age_minutes and not result.refusal:
                result.refusal = (
                    f"No offers are made: source {name} has not been {read} for {age_minutes:,.0f} min, "
                    f"and max_source_age_minutes is {settings.max_source_age_minutes:g}. {error}"
                )
    if causes and not result.refusal and not Catalog.load(folder).last_source:
        result.refusal = f"No offers are made: there is no data yet, and {causes[0]}"
    return result


def _known_us(folder: Folder, name: str) -> int:
    """A source that has never been read grows old from its first failure."""
    with suppress(OSError), folder.lock(f"source-{name}", wait=False) as alone:
        if cursor := SourceCursor.load(folder, name, with_seen=False):
            return cursor.known_us
        if alone:
            SourceCursor(now_us()).save(folder, name)
    return now_us()


def _poll(folder: Folder, settings: Settings, name: str, source: DatabaseSource, result: Polled) -> None:
    if not (url := os.environ.get(source.url_env, "").strip()):
        raise UnreachableError(f"The environment has no {source.url_env}, which is to hold its URL.")
    options, began_us = settings.reading_options(source.kind, folder.root), now_us()
    asked = (database_name(url), source.query, source.kind, source.changed_column)
    question = hashlib.sha256(repr((asked, settings.reading.get(source.kind))).encode()).hexdigest()[:16]
    cursor = SourceCursor.load(folder, name)
    if not cursor or cursor.question != question:
        cursor = SourceCursor(began_us)
    changes = Changes(cursor, source.changed_column, settings.late_commit_s)
    query = Query(source.query, source.changed_column, changes.since)
    timeout_s, lags_s = settings.database_timeout_s, [0.0]
    with folder.scratch() as scratch:
        batches = query_batches(url, query, timeout_s, assumed_zone(folder, options), lags_s.append)
        with closing(batches):
            headers = write_batches(changes.among(batches), file := scratch / "rows")
        # So the next poll starts far enough back for what a replica has yet to replay.
        known_us = int(min(began_us, max(cursor.known_us, began_us - lags_s[-1] * 1e6)))
        moved = replace(changes.cursor(question, known_us, now_us()), mapping=cursor.mapping)
        if headers:
            known = {"", *(header.lower() for header in headers)}
            options = replace(
                options,
                # The kind's other headers are those of its files.
                columns={
                    field: at
                    for field, at in options.columns.items()
                    if at.lower() in known or known.issuperset(at.lower().split("+"))
                },
                date_order=options.date_order or settings.date_order,
                # A poll may hold a single row, and refusing it would stop the feed for good.
                max_reject_share=1,
            )
            moved.mapping = _store(folder, name, file, options, cursor.mapping, result)
    moved.save(folder, name)
    if changes.has_rows and not moved.marks:
        result.warnings.append(
            f"Source {name} is read in full each time: {source.changed_column} holds no number or past time."
        )
    if lags_s[-1] > timeout_s:
        raise _BehindError("The database is a replica that has fallen behind its primary, or lost it.")


def _store(
    folder: Folder, name: str, file: Path, options: IngestOptions, kept: SourceMapping | None, result: Polled
) -> SourceMapping | None:
    """Returns the mapping to keep. Under a kept one, a row that would stop a file's ingest is a reject."""
    label = f"sources/{name}/{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
    faults: dict[int, str] = {}
    try:
        rows = MappedRows(file, options, kept, file.parent)
        found, report = rows.recognised(), None
        while not report:
            try:
                report = store_changes(folder, _with_faults(found, faults), label, rows.options)
            except PtaError as error:
                lines = set(map(int, re.findall(r" in line (\d+)\b", str(error)))) - faults.keys()
                if not (kept and lines) or len(faults) >= _MOST_UNCLEAR_ROWS:
                    raise
                reason = re.sub(rf"^{re.escape(label)}: | in line \d+|\.$", "", str(error))
                faults |= dict.fromkeys(lines, reason)
    except PtaError as error:
        raise PtaError(str(error).replace(str(file), "Its rows").replace(label, "Its rows")) from None
    mapping = rows.mapping(report, is_sound=not faults)
    if mapping not in (None, kept) and (guesses := rows.guesses()):
        result.receipts.append(f"Source {name} takes {', '.join(guesses)}.")
    result.warnings += [f"Source {name}: {warning}" for warning in rows.warnings]
    _tell(name, report, result)
    return mapping


def _with_faults(found: Recognised, faults: dict[int, str]) -> Recognised:
    """The rows in these lines are rejected unread."""

    def marked(read: Callable[[], Batch]) -> Batch:
        fault = pl.col("line").replace_strict(faults, default=pl.col("fault"), return_dtype=pl.String)
        return replace(batch := read(), cells=batch.cells.with_columns(fault=fault))

    def batches(layout: Layout) -> Iterator[Callable[[], Batch]]:
        return (partial(marked, read) for read in found.table.batches(layout))

    return replace(found, table=replace(found.table, batches=batches)) if faults else found


def _tell(name: str, report: Report, result: Polled) -> None:
    result.receipts.append(
        f"Source {name}: {report.kept:,} {report.kind}, {counted(report.rejects, 'reject')}."
    )
    result.warnings += [f"Source {name}: {warning}" for warning in report.warnings]
    result.warnings += [
        f"Source {name}: {counted(count, 'row')} went to the view rejects, as {reason}."
        for reason, count in report.reject_reasons.most_common(1)
    ]
