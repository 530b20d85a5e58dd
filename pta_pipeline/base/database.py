"""In-memory DuckDB connections that never reach the network."""

import re
from collections.abc import Iterable
from pathlib import Path

import duckdb


def connect(timezone: str) -> duckdb.DuckDBPyConnection:
    """Nothing is written to disk."""
    connection = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "temp_directory": "",
        }
    )
    connection.execute(f"SET TimeZone = {literal(timezone)}")
    connection.execute("SET enable_progress_bar = false")
    return connection


def literal(text: str) -> str:
    """Text as an SQL string, for the places where DuckDB takes no parameter."""
    return "'" + text.replace("'", "''") + "'"


def file_list(paths: Iterable[Path]) -> str:
    """These very files, as the items of an SQL list. DuckDB would take each path as a pattern."""
    return ", ".join(literal(re.sub(r"[*?\[]", r"[\g<0>]", str(path))) for path in paths)
