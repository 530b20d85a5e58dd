"""Deletes what routine runs leave in Dagster's history, which would grow by tens of gigabytes a year.

Dagster's own way to delete a run takes its materializations too, and its partitions would show as missing.
So those stay until a later one has replaced them, or until their partition is no longer listed.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy as sql

from pta_pipeline.ingest.kinds import SHAPES
from pta_pipeline.orchestration import dagster_private as private
from pta_pipeline.orchestration.assets.lineage import ASSETS
from pta_pipeline.orchestration.assets.names import Names
from pta_pipeline.orchestration.automation.run_tags import workspace_tag
from pta_pipeline.store.folder import Folder

KEEP_SKIPPED, KEEP_SUCCEEDED, KEEP_FAILED = timedelta(1), timedelta(3), timedelta(30)
_ROUTINE_JOBS = ("dispatch", "dispatch_latest", "ingest", "fit", "check_settings")
# So that a call takes seconds, even with years to catch up on.
_RUNS_A_CALL, _ROWS_A_CALL, _IDS_AT_ONCE = 500, 10_000, 100
_EVENTS, _TAGS, _CHECKS = private.EVENTS, private.EVENT_TAGS, private.CHECK_EXECUTIONS
_MADE, _OBSERVED, _PLANNED = "ASSET_MATERIALIZATION", "ASSET_OBSERVATION", "ASSET_MATERIALIZATION_PLANNED"
_Condition = sql.ColumnElement[bool]


def prune_ticks(instance: dg.DagsterInstance, location: str, ours: Collection[str], now: datetime) -> None:
    """Of the schedules and sensors that have these names in that code location."""
    status = private.TickStatus
    kept = {status.SKIPPED: KEEP_SKIPPED, status.SUCCESS: KEEP_SUCCEEDED, status.FAILURE: KEEP_FAILED}
    for state in instance.all_instigator_state():
        if state.instigator_name in ours and state.origin.location_name == location:
            for each, span in kept.items():
                before_s = (now - span).timestamp()
                instance.purge_ticks(state.instigator_origin_id, state.selector_id, before_s, [each])


def prune_runs(
    instance: dg.DagsterInstance, folder: Folder, names: Names, first_listed: date, now: datetime
) -> int:
    """Returns how many runs and other records went. `first_listed` is the first day of `dispatches`."""
    if not isinstance(storage := instance.event_log_storage, private.SqlEventLogStorage):
        return 0
    history = _History(instance, storage, names, first_listed, now)
    # Runs of earlier releases have no tag. In someone else's Dagster, a job's name proves nothing.
    is_own = Path(instance.root_directory).is_relative_to(folder.dagster_home)
    runs = list(islice(history.old_runs({} if is_own else workspace_tag(folder)), _RUNS_A_CALL))
    history.delete_runs(runs)
    return len(runs) + history.delete_asset_events() + history.delete_checks() + history.delete_copies()


class _History:
    def __init__(
        self,
        instance: dg.DagsterInstance,
        storage: private.SqlEventLogStorage,
        names: Names,
        first_listed: date,
        now: datetime,
    ) -> None:
        self._instance, self._storage, self._names = instance, storage, names
        self._first_listed, self._now = str(first_listed), now.astimezone(UTC)
        self._keys = [names.key(asset).to_string() for asset in {*SHAPES, *ASSETS, "dispatches"}]

    def old_runs(self, tags: dict[str, str]) -> Iterator[str]:
        """But for a backfill's, each job's latest, and the failures that a partition still shows."""
        status = dg.DagsterRunStatus
        kept = {status.SUCCESS: KEEP_SUCCEEDED, status.FAILURE: KEEP_FAILED, status.CANCELED: KEEP_FAILED}
        for job in map(self._names, _ROUTINE_JOBS):
            latest = self._instance.get_run_ids(dg.RunsFilter(job_name=job, tags=tags), limit=1)
            for each, span in kept.items() if latest else ():
                old = dg.RunsFilter(
                    job_name=job,
                    tags=tags,
                    statuses=[each],
                    updated_before=self._now - span,
                    exclude_subruns=True,
                )
                for run_ids in _batches(self._instance.get_run_ids(old)[::-1]):
                    shown = self._last_to_try(run_ids) if each == status.FAILURE else []
                    yield from (run_id for run_id in run_ids if run_id not in (*latest, *shown))

    def delete_runs(self, run_ids: Sequence[str]) -> None:
        """The run itself goes last, so that a call which is cut short leaves nothing behind for good."""
        is_log = sql.func.coalesce(_EVENTS.c.dagster_event_type, "").not_in([_MADE, _OBSERVED])
        for some in _batches(run_ids):
            self._execute(_EVENTS.delete().where(_EVENTS.c.run_id.in_(some), is_log))
            for run_id in some:
                if isinstance(self._storage, private.SqliteEventLogStorage):
                    for ending in ("", "-wal", "-shm"):
                        Path(self._storage.path_for_shard(run_id) + ending).unlink(missing_ok=True)
                with suppress(NotImplementedError):
                    self._instance.compute_log_manager.delete_logs(prefix=[run_id])
                self._instance.run_storage.delete_run(run_id)

    def delete_asset_events(self) -> int:
        old = sql.select(_EVENTS.c.id, _EVENTS.c.run_id).where(
            _EVENTS.c.asset_key.in_(self._keys),
            _EVENTS.c.dagster_event_type.in_([_MADE, _OBSERVED]),
            self._is_older(_EVENTS.c.timestamp, KEEP_SUCCEEDED),
            self._is_unlisted(_EVENTS) | _has_later(_EVENTS.c.dagster_event_type),
        )
        ids = [row.id for row in self._without_a_run(old)]
        for some in _batches(ids):
            self._execute(
                _TAGS.delete().where(_TAGS.c.event_id.in_(some)),
                _EVENTS.delete().where(_EVENTS.c.id.in_(some)),
            )
        return len(ids)

    def delete_checks(self) -> int:
        """Each check keeps its latest pass and its latest failure."""
        check, is_ours = _CHECKS.c, _CHECKS.c.asset_key.in_(self._keys)
        latest = (
            sql.select(sql.func.max(check.id))
            .where(is_ours, check.execution_status != "PLANNED")
            .group_by(check.asset_key, check.check_name, check.execution_status, check.partition)
        )
        old = sql.select(check.id, check.run_id, check.evaluation_event_storage_id.label("event_id")).where(
            is_ours,
            self._is_older(check.create_timestamp, KEEP_SUCCEEDED),
            self._is_older(check.create_timestamp, KEEP_FAILED) | (check.execution_status != "FAILED"),
            self._is_unlisted(_CHECKS) | check.id.not_in(latest),
        )
        rows = self._without_a_run(old)
        for some in _batches(rows):
            events = _EVENTS.c.id.in_([row.event_id for row in some if row.event_id and not row.run_id])
            self._execute(
                _EVENTS.delete().where(events), _CHECKS.delete().where(check.id.in_([row.id for row in some]))
            )
        return len(rows)

    def delete_copies(self) -> int:
        """Stock SQLite has a file for each run, and one with a copy of every event that had no run."""
        if not isinstance(self._storage, private.SqliteEventLogStorage):
            return 0
        names_ours = (_EVENTS.c.event.contains(f'"path": {key}', autoescape=True) for key in self._keys)
        is_check = _EVENTS.c.dagster_event_type == "ASSET_CHECK_EVALUATION"
        old = sql.select(_EVENTS.c.id).where(
            self._is_older(_EVENTS.c.timestamp, KEEP_SUCCEEDED),
            _EVENTS.c.asset_key.in_(self._keys) | (is_check & sql.or_(*names_ours)),
        )
        with self._storage.run_connection("") as connection:
            deleted = connection.execute(_EVENTS.delete().where(_EVENTS.c.id.in_(old.limit(_ROWS_A_CALL))))
        return int(deleted.rowcount)

    def _last_to_try(self, run_ids: Sequence[str]) -> Sequence[str]:
        """Those after which nothing has happened to a partition that they were to make."""
        planned = sql.select(_EVENTS.c.run_id).where(
            _EVENTS.c.run_id.in_(run_ids),
            _EVENTS.c.dagster_event_type == _PLANNED,
            _EVENTS.c.partition.is_not(None),
            ~self._is_unlisted(_EVENTS),
            ~_has_later(_MADE, _PLANNED),
        )
        with self._storage.index_connection() as connection:
            return list(connection.scalars(planned))

    def _without_a_run(self, query: sql.Select[Any]) -> list[sql.Row[Any]]:
        """A run that is kept, or is not ours, keeps all its events."""
        rows: list[sql.Row[Any]] = []
        with self._storage.index_connection() as connection, connection.execute(query) as found:
            while len(rows) < _ROWS_A_CALL and (some := found.fetchmany(_IDS_AT_ONCE)):
                kept = self._instance.get_run_ids(dg.RunsFilter(run_ids=[row.run_id for row in some]))
                rows += [row for row in some if row.run_id not in kept]
        return rows

    def _is_older(self, moment: sql.ColumnElement[datetime], span: timedelta) -> _Condition:
        return moment < (self._now - span).replace(tzinfo=None)

    def _is_unlisted(self, table: sql.Table) -> _Condition:
        is_instance = table.c.asset_key == self._names.key("dispatches").to_string()
        return is_instance & (table.c.partition < self._first_listed)

    def _execute(self, *statements: sql.Delete) -> None:
        with self._storage.index_connection() as connection:
            for statement in statements:
                connection.execute(statement)


def _has_later(*types: str | sql.ColumnElement[str]) -> _Condition:
    """Whether an event's partition has a later one, of one of these types."""
    later = _EVENTS.alias().c
    return sql.exists().where(
        later.asset_key == _EVENTS.c.asset_key,
        later.dagster_event_type.in_(types),
        later.partition == _EVENTS.c.partition,
        later.id > _EVENTS.c.id,
    )


def _batches(items: Sequence[Any]) -> Iterator[Sequence[Any]]:
    return (items[at : at + _IDS_AT_ONCE] for at in range(0, len(items), _IDS_AT_ONCE))
