"""In-memory DuckDB connections that never reach the network."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC
from pathlib import Path

import duckdb

from pta_pipeline.base.clock import DAY_US, local_time, now_us, to_us
from pta_pipeline.base.shipped import statement

_DAYS_CHECKED, _DAYS_MATCHED = 35, 366


def connect(timezone: str) -> duckdb.DuckDBPyConnection:
    """Nothing is written to disk."""
    connection = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "temp_directory": "",
        }
    )
    connection.execute("SET enable_progress_bar = false")
    connection.execute(f"SET TimeZone = {literal(_known_as(connection, timezone))}")
    return connection


def session_zone(connection: duckdb.DuckDBPyConnection) -> str:
    """The label on the times that it gives."""
    return str(connection.sql("SELECT current_setting('TimeZone')").fetchall()[0][0])


def _known_as(connection: duckdb.DuckDBPyConnection, timezone: str) -> str:
    """DuckDB's zone rules are built in. Where they are not ours these days, another zone stands in."""
    if timezone == "UTC":
        return timezone
    at_us, wall_us = _clocks_around_today(timezone, _DAYS_CHECKED)
    theirs = f"SELECT epoch_us(timezone({literal(timezone)}, make_timestamptz(unnest({at_us}))))"
    with suppress(duckdb.NotImplementedException):  # The zone is newer than DuckDB.
        if [each for (each,) in connection.sql(theirs).fetchall()] == wall_us:
            return timezone
    at_us, wall_us = _clocks_around_today(timezone, _DAYS_MATCHED)
    return str(
        connection.sql(statement("zone_stand_in").format(at_us=at_us, wall_us=wall_us)).fetchall()[0][0]
    )


def _clocks_around_today(timezone: str, days: int) -> tuple[list[int], list[int]]:
    """A moment of each day, nearest first, and what the clocks show then."""
    at_us = [now_us() + day * DAY_US for day in sorted(range(-days, days + 1), key=abs)]
    return at_us, [to_us(local_time(each, timezone).replace(tzinfo=UTC)) for each in at_us]


def literal(text: str) -> str:
    """Text as an SQL string, for the places where DuckDB takes no parameter."""
    return "'" + text.replace("'", "''") + "'"


def file_list(paths: Iterable[Path]) -> str:
    """These very files, as the items of an SQL list. DuckDB would take each path as a pattern."""
    return ", ".join(literal(re.sub(r"[*?\[]", r"[\g<0>]", str(path))) for path in paths)
