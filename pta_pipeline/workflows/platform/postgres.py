"""Postgres: read-only sessions, lists of hosts, replicas, and databases without an encoding."""

import re
import time
from math import ceil, inf
from typing import Any

import sqlalchemy as sa

from pta_pipeline.base.shipped import statement
from pta_pipeline.workflows.platform.session import Batch, Session

# A busy replica is always a moment behind what it has received.
_REPLAY_WAIT_S, _REPLAY_CHECK_S = 0.5, 0.05
_SEVERAL_HOSTS = re.compile(r"(postgres[\w+]*://(?:[^@]*@)?)([^@/?]*,[^@/?]*)(/[^?@]*)?(?:\?(.*))?")


def with_hosts_as_parameters(url: str) -> str:
    """libpq's `one:5432,other:5433`, as SQLAlchemy takes it."""
    if not (found := _SEVERAL_HOSTS.fullmatch(url)):
        return url
    start, listed, path, parameters = found.groups("")
    places = [re.split(r":(?=\d+$)", each) for each in listed.split(",")]
    hosts = ",".join(place[0].strip("[]") for place in places)
    ports = ",".join("".join(place[1:]) for place in places)
    given = [f"host={hosts}", f"port={ports}" if ports.strip(",") else "", parameters]
    return f"{start}{path or '/'}?{'&'.join(filter(None, given))}"


class PostgresSession(Session):
    def __init__(self, connection: sa.Connection, timeout_s: float, timezone: str) -> None:
        super().__init__(connection, timeout_s, timezone)
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        # A little later than the reader gives up, so that the message is always the same.
        connection.exec_driver_sql(f"SET LOCAL statement_timeout = {ceil(timeout_s * 1000) + 200}")
        connection.exec_driver_sql("SET LOCAL DateStyle = ISO")
        connection.exec_driver_sql("SET LOCAL IntervalStyle = postgres")
        self._passes_bytes = False
        if connection.dialect.driver != "psycopg":
            return
        from pta_pipeline.workflows.platform.postgres_text import keep_odd_times_as_text, read_bytes_as_utf_8

        driver: Any = connection.connection.driver_connection
        keep_odd_times_as_text(driver)
        is_unchecked = driver.info.parameter_status("server_encoding") == "SQL_ASCII"
        if is_unchecked and "client_encoding" not in connection.engine.url.query:
            # Asked for UTF-8, the server fails the query at the first stray byte. In Latin-1 none is stray.
            connection.exec_driver_sql("SET LOCAL client_encoding = LATIN1")
            read_bytes_as_utf_8(driver)
            self._passes_bytes = True

    @staticmethod
    def connect_arguments(url: sa.URL, timeout_s: float) -> dict[str, Any]:
        if not url.get_driver_name().startswith("psycopg"):
            return {}
        # Each host is waited for in turn, and a silent one must leave time for the next.
        hosts = ",".join(url.normalized_query.get("host", [""])).count(",") + 1
        ours = {"connect_timeout": ceil(timeout_s / hosts), "client_encoding": "UTF8"}
        return {name: value for name, value in ours.items() if name not in url.query}

    def lag_s(self) -> float:
        if not self.connection.exec_driver_sql("SELECT pg_is_in_recovery()").scalar():
            return 0
        try:
            with self.connection.begin_nested():
                return self._replica_lag_s()
        # Such as Aurora's readers, which share the primary's storage and have no log to replay.
        except (sa.exc.NotSupportedError, sa.exc.ProgrammingError):
            return 0

    def _replica_lag_s(self) -> float:
        """The last commit's age alone would not do: under a quiet primary it grows, with nothing missing."""
        received = self.connection.exec_driver_sql("SELECT pg_last_wal_receive_lsn()::text").scalar()
        ask, deadline_s = sa.text(statement("replica_lag")), time.monotonic() + _REPLAY_WAIT_S
        while True:
            is_fed, has_caught_up, age_s = self.connection.execute(ask, {"received": received}).one()
            if is_fed and has_caught_up:
                return 0
            if not is_fed or time.monotonic() > deadline_s:
                return inf if age_s is None else max(float(age_s), 0)
            time.sleep(_REPLAY_CHECK_S)

    def run(self, sql: str, since: object) -> sa.CursorResult[Any]:
        return super().run(sql.encode().decode("latin-1") if self._passes_bytes else sql, since)

    def batch(self, result: sa.CursorResult[Any]) -> Batch:
        names, rows = super().batch(result)
        if self._passes_bytes:
            names = [name.encode("latin-1").decode(errors="replace") for name in names]
        return Batch(names, rows)
