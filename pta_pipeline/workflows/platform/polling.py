"""Reads what has changed in the databases that `pta.toml` names."""

import hashlib
import os
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from pta_pipeline.base.clock import MINUTE_US, now_us
from pta_pipeline.base.plural import counted
from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.reader import Report
from pta_pipeline.settings import DatabaseSource, Settings
from pta_pipeline.store.changes import store_changes
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.source_cursors import SourceCursor
from pta_pipeline.workflows.platform.changed_rows import Changes
from pta_pipeline.workflows.platform.database import Query, UnreachableError, database_name, query_batches
from pta_pipeline.workflows.platform.query_files import write_batches
from pta_pipeline.workflows.platform.timed_lock import lock_within


@dataclass
class Polled:
    # A line for each source that had news.
    receipts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Of the sources that failed.
    unread_kinds: set[str] = field(default_factory=set)
    # Why no offers may be made now, if so.
    refusal: str | None = None


def poll_sources(folder: Folder, settings: Settings) -> Polled:
    """Each source by itself. One that fails gives a warning, and in time a refusal."""
    result = Polled()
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
            result.warnings.append(f"Source {name} was not read. {error}")
            result.unread_kinds.add(source.kind)
            known_us = _known_us(folder, name)
            age_minutes = (now_us() - known_us) / MINUTE_US
            if age_minutes >= settings.max_source_age_minutes and not result.refusal:
                result.refusal = (
                    f"No offers are made: source {name} has not been read for {age_minutes:,.0f} min, "
                    f"and max_source_age_minutes is {settings.max_source_age_minutes:g}. {error}"
                )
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
    with folder.scratch() as scratch:
        with closing(query_batches(url, query, settings.database_timeout_s)) as batches:
            headers = write_batches(changes.among(batches), file := scratch / "rows")
        moved = changes.cursor(question, began_us, now_us())
        if headers:
            known = {"", *(header.lower() for header in headers)}
            options = replace(
                options,
                # The kind's other headers are those of its files.
                columns={field: at for field, at in options.columns.items() if at.lower() in known},
                date_order=options.date_order or settings.date_order,
                # A poll may hold a single row, and refusing it would stop the feed for good.
                max_reject_share=1,
            )
            label = f"sources/{name}/{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
            try:
                _tell(name, store_changes(folder, file, label, options), result)
            except PtaError as error:
                raise PtaError(str(error).replace(str(file), "Its rows").replace(label, "Its rows")) from None
    moved.save(folder, name)
    if changes.has_rows and not moved.marks:
        result.warnings.append(
            f"Source {name} is read in full each time: {source.changed_column} holds no number or past time."
        )


def _tell(name: str, report: Report, result: Polled) -> None:
    result.receipts.append(
        f"Source {name}: {report.kept:,} {report.kind}, {counted(report.rejects, 'reject')}."
    )
    result.warnings += [f"Source {name}: {warning}" for warning in report.warnings]
    result.warnings += [
        f"Source {name}: {counted(count, 'row')} went to the view rejects, as {reason}."
        for reason, count in report.reject_reasons.most_common(1)
    ]
