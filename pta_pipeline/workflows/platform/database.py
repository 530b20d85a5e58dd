"""Runs a user's query, read-only and against a time-out, and gives its rows a batch at a time."""

import re
import sqlite3
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from math import ceil
from pathlib import Path
from queue import Empty, Full, Queue
from threading import Event, Thread
from typing import Any, NamedTuple

import sqlalchemy as sa

from pta_pipeline.errors import PtaError

_BATCH_ROWS = 5000
# A driver's own words on connecting may hold any part of the URL, so they are only looked at.
_CONNECTION_FAULTS = {
    "password|authentication|pg_hba|access denied|role .* does not exist": "refused the login",
    "database .* does not exist|unknown database|unable to open": "does not exist, or may not be opened",
    "refused": "refused the connection",
    "timeout|timed out": "did not answer in time",
    "resolve|translate host": "has a host name that is not known",
    "starting up|shutting down|too many": "takes no connections at present",
    "ssl|certificate": "could not agree on encryption",
}


class UnreachableError(PtaError):
    """No query to this database would fare better."""


class Query(NamedTuple):
    sql: str
    # With this, rows come in its order: those in which it is null, then those from `since` on.
    rising_column: str | None = None
    since: object = None


class Batch(NamedTuple):
    names: list[str]
    rows: Sequence[Sequence[Any]]


def query_batches(url: str, query: Query, timeout_s: float) -> Generator[Batch]:
    """The time-out is for each silence, so a large result that keeps flowing is read to its end.

    The driver runs on a thread, since a server that hangs honours no time-out. That also keeps its errors,
    which may hold the URL, out of the chain of those raised here.
    """
    results: Queue[Batch | PtaError | None] = Queue(1)
    connected, abandoned = Event(), Event()

    def hand_over(result: Batch | PtaError | None) -> bool:
        while not abandoned.is_set():
            with suppress(Full):
                results.put(result, timeout=0.1)
                return True
        return False

    def read() -> None:
        try:
            with _connected(url, timeout_s, abandoned) as connection:
                connected.set()
                with connection.execute(_statement(connection, query)) as result:
                    names = list(result.keys())
                    while rows := result.fetchmany(_BATCH_ROWS):
                        if not hand_over(Batch(names, rows)):
                            return
            hand_over(None)
        except Exception as error:
            hand_over(_explained(error, url, connected.is_set()))

    Thread(target=read, daemon=True).start()
    try:
        while result := results.get(timeout=timeout_s):
            if isinstance(result, PtaError):
                raise result
            yield result
    except Empty:
        fault = PtaError if connected.is_set() else UnreachableError
        raise fault(f"The database did not answer within database_timeout_s, {timeout_s:g} s.") from None
    finally:
        abandoned.set()


def database_name(url: str) -> str:
    """Which database it is, whoever logs in. Not for messages: a misspelt URL puts its password anywhere."""
    with suppress(ValueError, sa.exc.ArgumentError):
        parsed = sa.make_url(url)
        return f"{parsed.host}:{parsed.port}/{parsed.database}"
    return ""


def _statement(connection: sa.Connection, query: Query) -> sa.TextClause:
    sql = query.sql.strip().rstrip("; \t\r\n").replace(":", r"\:")
    if query.rising_column:
        column = "source." + connection.dialect.identifier_preparer.quote(query.rising_column)
        column = column.replace(":", r"\:")
        recent = "" if query.since is None else f"WHERE {column} >= :since OR {column} IS NULL"
        order = f"CASE WHEN {column} IS NULL THEN 0 ELSE 1 END, {column}"
        sql = f"SELECT * FROM (\n{sql}\n) source {recent} ORDER BY {order}"
    statement = sa.text(sql).execution_options(stream_results=True, max_row_buffer=_BATCH_ROWS)
    return statement if query.since is None else statement.bindparams(since=query.since)


@contextmanager
def _connected(text: str, timeout_s: float, abandoned: Event) -> Iterator[sa.Connection]:
    """Nothing is ever committed."""
    url, options = _parsed(text), dict[str, Any]()
    backend = url.get_backend_name()
    if backend == "sqlite":
        options["creator"] = lambda: _sqlite(Path(url.database or ""), timeout_s, abandoned)
    elif backend == "postgresql" and url.get_driver_name().startswith("psycopg"):
        options["connect_args"] = {"connect_timeout": ceil(timeout_s)}
    with sa.create_engine(url, poolclass=sa.NullPool, **options).connect() as connection:
        if backend == "postgresql":
            connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            # A little later than the reader gives up, so that the message is always the same.
            connection.exec_driver_sql(f"SET LOCAL statement_timeout = {ceil(timeout_s * 1000) + 200}")
            connection.exec_driver_sql("SET LOCAL DateStyle = ISO")
            connection.exec_driver_sql("SET LOCAL IntervalStyle = postgres")
        if url.drivername == "postgresql+psycopg":
            from pta_pipeline.workflows.platform.postgres_times import keep_odd_times_as_text

            keep_odd_times_as_text(connection.connection.driver_connection)
        yield connection


def _parsed(text: str) -> sa.URL:
    with suppress(ValueError, sa.exc.ArgumentError):
        url = sa.make_url(text)
        if "@" not in (url.host or ""):
            is_postgres = url.drivername in ("postgres", "postgresql")
            return url.set(drivername="postgresql+psycopg") if is_postgres else url
    raise UnreachableError(
        "The database's URL is not like postgresql://USER:PASSWORD@HOST/NAME or sqlite:////PATH. "
        "In a password, write @ as %40."
    )


def _sqlite(file: Path, timeout_s: float, abandoned: Event) -> sqlite3.Connection:
    database = sqlite3.connect(f"{file.resolve().as_uri()}?mode=ro", timeout=timeout_s, uri=True)
    # Read-only alone would let ATTACH and VACUUM INTO make files.
    database.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
    database.set_progress_handler(abandoned.is_set, 100_000)
    database.text_factory = lambda raw: raw.decode(errors="replace")
    return database


def _explained(error: Exception, url: str, was_connected: bool) -> PtaError:
    if isinstance(error, PtaError):
        return error
    if isinstance(error, ImportError | sa.exc.NoSuchModuleError):
        advice = (
            "pip install 'pta-pipeline[postgres]'" if url.startswith("postgres") else "see SQLAlchemy's list"
        )
        return UnreachableError(f"The database's driver is not installed: {advice}.")
    words = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
    if not was_connected:
        causes = (cause for sign, cause in _CONNECTION_FAULTS.items() if re.search(sign, words, re.I))
        return UnreachableError(f"The database {next(causes, 'cannot be reached')}.")
    parsed = sa.make_url(url)
    for secret in filter(None, (parsed.password, parsed.query.get("password"), parsed.username)):
        words = re.sub(rf"(?<!\w){re.escape(str(secret))}(?!\w)", "…", words)
    return PtaError(f"The query failed: {words[:300].rstrip('.')}.")
