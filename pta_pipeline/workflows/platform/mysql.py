"""MySQL and MariaDB: read-only sessions, their own types, and queries that must be told to stop."""

import re
import struct
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from datetime import timezone as fixed_zone
from math import ceil
from typing import Any

import sqlalchemy as sa

from pta_pipeline.base.clock import local_time, now_us
from pta_pipeline.workflows.platform.session import Batch, Session

# The protocol's numbers for types.
_TIMESTAMP, _DATE, _TIME, _DATETIME, _BIT, _GEOMETRY = 7, 10, 11, 12, 16, 255
# A system of coordinates, then well-known binary: a byte order, a shape and two numbers.
_POINT = struct.Struct("<IBIdd")
_IN_DEGREES = 4326
_FURTHEST_OFFSET = timedelta(hours=13)  # That MariaDB takes.
_NAME_OF_A_LENGTH = re.compile("minutes|mins?$|duration", re.IGNORECASE)
_IDENTITY = "SELECT connection_id(), @@hostname, @@port, @@server_id"


class MySqlSession(Session):
    def __init__(self, connection: sa.Connection, timeout_s: float, timezone: str) -> None:
        super().__init__(connection, timeout_s, timezone)
        # A TIMESTAMP comes without its zone, which is the session's. With the city's own offset, NOW() and
        # what a query computes from a TIMESTAMP are local times, as every DATETIME is taken to be.
        offset = local_time(now_us(), timezone).utcoffset() or timedelta()
        self._zone = fixed_zone(min(offset, _FURTHEST_OFFSET))
        written = datetime.now(self._zone).isoformat()[-len("+00:00") :]
        connection.exec_driver_sql(f"SET time_zone = '{written}', lock_wait_timeout = {ceil(timeout_s) + 1}")
        connection.exec_driver_sql("SET SESSION TRANSACTION READ ONLY")
        self._readers: list[Callable[[Any], object] | None] = []
        self._id, *self._server = connection.exec_driver_sql(_IDENTITY).one()
        # So that the session holds for the transaction that follows.
        connection.rollback()

    @staticmethod
    def connect_arguments(url: sa.URL, timeout_s: float) -> dict[str, Any]:
        # The socket outwaits the reader, so that the message is always the same.
        ours = {"connect_timeout": ceil(timeout_s), "read_timeout": ceil(timeout_s) + 1}
        return ours if url.get_driver_name() in ("pymysql", "mysqldb") else {}

    def run(self, sql: str, since: object) -> sa.CursorResult[Any]:
        if isinstance(since, datetime) and since.tzinfo:
            since = since.astimezone(self._zone).replace(tzinfo=None)
        result = super().run(sql, since)
        columns = result.cursor.description if result.returns_rows else ()
        self._readers = [self._reader(*column[:2]) for column in columns or ()]
        return result

    def batch(self, result: sa.CursorResult[Any]) -> Batch:
        names, rows = super().batch(result)
        columns = (
            [value if value is None else read(value) for value in values] if read else values
            for read, values in zip(self._readers, zip(*rows, strict=True), strict=False)
        )
        return Batch(names, list(zip(*columns, strict=True)))

    def stop_query(self) -> None:
        """The server works on for a client that has gone, and its own limits would cut off a long answer."""
        with suppress(sa.exc.SQLAlchemyError), self.connection.engine.connect() as other:
            # Behind a balancer, that number may be someone else's on another server.
            if list(other.exec_driver_sql(_IDENTITY).one()[1:]) == self._server:
                other.exec_driver_sql(f"KILL CONNECTION {int(self._id)}")

    def _reader(self, name: str, type_code: object) -> Callable[[Any], object] | None:
        readers: dict[object, Callable[[Any], object] | None] = {
            _TIMESTAMP: self._moment,
            _DATETIME: _unless_zero,
            _DATE: _unless_zero,
            _TIME: None if _NAME_OF_A_LENGTH.search(name) else _time_of_day,
            _BIT: int.from_bytes,
            _GEOMETRY: _point,
        }
        return readers.get(type_code)

    def _moment(self, value: object) -> object:
        return (
            value.replace(tzinfo=self._zone).astimezone(UTC)
            if isinstance(value, datetime)
            else _unless_zero(value)
        )


def _unless_zero(value: object) -> object:
    """Older tables have the zero date for null."""
    return None if isinstance(value, str) and value.startswith("0000-00-00") else value


def _time_of_day(value: object) -> object:
    """24:00 and beyond, as the end of a night shift, is the next day's time."""
    if isinstance(value, timedelta) and timedelta() <= value < timedelta(2):
        return (datetime.min + value).time()
    return value


def _point(value: bytes) -> object:
    """Without a system of coordinates, people store the latitude first as often as the longitude."""
    if len(value) != _POINT.size:
        return value
    system, _, _, x, y = _POINT.unpack(value)
    return {0: f"({x!r}, {y!r})", _IN_DEGREES: f"POINT({x!r} {y!r})"}.get(
        system, f"SRID={system};POINT({x} {y})"
    )
