"""Dagster's SQLite storage, with its connections kept open.

As it comes, it builds a new engine for each statement and a new database for each run, which costs more
than fitting and replaying a day. `dagster.yaml` names these classes.
"""

import sqlite3
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import sqlalchemy
from dagster._core.event_api import EventHandlerFn
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage
from dagster._core.storage.event_log.polling_event_watcher import SqlPollingEventWatcher
from dagster._core.storage.runs import SqliteRunStorage
from dagster._core.storage.schedules import SqliteScheduleStorage
from dagster._serdes import ConfigurableClassData

from pta_pipeline.store.files import locked, publish

_BUSY_WAIT_S = 60


class _KeptOpen:
    _file_name: str
    # Has Dagster create its database in a folder.
    _create: Callable[[str], object]

    def __init__(self, base_dir: str, inst_data: ConfigurableClassData | None = None) -> None:
        self._inst_data, self._path = inst_data, Path(base_dir) / "history" / self._file_name
        if not self._path.exists():
            self._create_whole()
        self._engine = sqlalchemy.create_engine(
            "sqlite://", creator=self._open, poolclass=sqlalchemy.QueuePool, max_overflow=-1
        )

    @classmethod
    def from_config_value(
        cls, inst_data: ConfigurableClassData | None, config_value: Mapping[str, Any]
    ) -> Self:
        return cls(config_value["base_dir"], inst_data)

    def _create_whole(self) -> None:
        """Dagster takes a database whose creation was cut short for an old one, and never mends it."""
        self._path.parent.mkdir(exist_ok=True)
        with locked(self._path.with_name(".lock")), tempfile.TemporaryDirectory(prefix="pta-") as place:
            if self._path.exists():
                return
            type(self)._create(place)
            with closing(sqlite3.connect(Path(place) / self._file_name)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            for log in self._path.parent.glob(f"{self._file_name}-*"):
                log.unlink()
            finished = self._path.with_suffix(".new")
            finished.write_bytes((Path(place) / self._file_name).read_bytes())
            publish(finished, self._path)

    def _open(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self._path, timeout=_BUSY_WAIT_S, check_same_thread=False)
        # With a write-ahead log, a power cut may then lose the last events but damages nothing.
        connection.execute("PRAGMA synchronous = NORMAL")
        return connection

    @contextmanager
    def connect(self) -> Iterator[sqlalchemy.Connection]:
        with self._engine.begin() as connection:
            yield connection

    def dispose(self) -> None:
        self._engine.dispose()


class Runs(_KeptOpen, SqliteRunStorage):
    _file_name, _create = "runs.db", SqliteRunStorage.from_local

    def upgrade(self) -> None:
        self._alembic_upgrade()


class Schedules(_KeptOpen, SqliteScheduleStorage):
    _file_name, _create = "schedules.db", SqliteScheduleStorage.from_local


class Events(_KeptOpen, ConsolidatedSqliteEventLogStorage):
    _file_name, _create = "event_log.db", ConsolidatedSqliteEventLogStorage
    _connect = _KeptOpen.connect

    def __init__(self, base_dir: str, inst_data: ConfigurableClassData | None = None) -> None:
        super().__init__(base_dir, inst_data)
        self._secondary_index_cache = {}
        # Dagster's own watcher waits for the main file to change, which an open log puts off.
        self._watcher = SqlPollingEventWatcher(self)

    @cached_property
    def _tables(self) -> list[str]:
        return sqlalchemy.inspect(self._engine).get_table_names()

    def has_table(self, table_name: str) -> bool:
        return table_name in self._tables

    def watch(self, run_id: str, cursor: str | None, callback: EventHandlerFn) -> None:
        self._watcher.watch_run(run_id, cursor, callback)

    def end_watch(self, run_id: str, handler: EventHandlerFn) -> None:
        self._watcher.unwatch_run(run_id, handler)

    def dispose(self) -> None:
        self._watcher.close()
        super().dispose()
