"""What differs between makes of database, once connected."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

BATCH_ROWS = 5000


class Batch(NamedTuple):
    names: list[str]
    rows: Sequence[Sequence[Any]]


class Session:
    """As it stands, for a database that needs nothing special. Making one prepares the connection."""

    def __init__(self, connection: sa.Connection, timeout_s: float, timezone: str) -> None:
        """`timezone` is the one in which times without a zone will be read."""
        self.connection = connection

    @staticmethod
    def connect_arguments(url: sa.URL, timeout_s: float) -> dict[str, Any]:
        return {}

    def lag_s(self) -> float:
        """For a replica, how far back it may lack commits. Ask before the query."""
        return 0

    def run(self, sql: str, since: object) -> sa.CursorResult[Any]:
        statement = sa.text(sql).execution_options(stream_results=True, max_row_buffer=BATCH_ROWS)
        return self.connection.execute(statement if since is None else statement.bindparams(since=since))

    def batch(self, result: sa.CursorResult[Any]) -> Batch:
        """The next rows, or none at the end."""
        return Batch(list(result.keys()), result.fetchmany(BATCH_ROWS))

    def stop_query(self) -> None:
        """Called on another thread, when nobody waits for the rows any more."""
