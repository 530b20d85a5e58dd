"""Runs a user's query, read-only and against a time-out, and gives its rows a batch at a time."""

import re
import sqlite3
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from queue import Empty, Full, Queue
from threading import Event, Thread
from typing import Any, NamedTuple

import sqlalchemy as sa

from pta_pipeline.errors import PtaError
from pta_pipeline.workflows.platform.mysql import MySqlSession
from pta_pipeline.workflows.platform.postgres import PostgresSession, with_hosts_as_parameters
from pta_pipeline.workflows.platform.session import Batch, Session

_SESSIONS: dict[str, type[Session]] = {
    "postgresql": PostgresSession,
    "mysql": MySqlSession,
    "mariadb": MySqlSession,
}
_DRIVERS = {
    **dict.fromkeys(("postgres", "postgresql"), "postgresql+psycopg"),
    **dict.fromkeys(("mysql", "mariadb"), "mysql+pymysql"),
}
_EXTRAS = {"psycopg": "postgres", "pymysql": "mysql"}
_STOP_WAIT_S = 2
# What is quoted or a comment, and else a semicolon that only more of those and comments follow.
_COMMENT = r"--[^\n]*+|/\*(?>.*?\*/)"
_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`|(?P<tag>\$\w*\$).*?(?P=tag)"""
_ENDING = re.compile(rf"(?P<kept>{_QUOTED}|{_COMMENT})|;(?:[\s;]|#[^\n]*+|{_COMMENT})*+\Z", re.DOTALL)
# A driver's own words on connecting may hold any part of the URL, so they are only looked at.
_CONNECTION_FAULTS = {
    "password|authentication|pg_hba|access denied|role .* does not exist": "refused the login",
    "database .* does not exist|unknown database|unable to open": "does not exist, or may not be opened",
    "refused": "refused the connection",
    "timeout|timed out": "did not answer in time",
    "resolve|translate host|name or service": "has a host name that is not known",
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


def query_batches(
    url: str,
    query: Query,
    timeout_s: float,
    timezone: str,
    on_lag: Callable[[float], None] = lambda _lag_s: None,
) -> Generator[Batch]:
    """The time-out is for each silence, so a large result that keeps flowing is read to its end.

    `timezone` is the one in which times without a zone will be read. `on_lag` is told how many seconds back
    the database, if it is a replica, may lack commits.

    The driver runs on a thread, since a server that hangs honours no time-out. That also keeps its errors,
    which may hold the URL, out of the chain of those raised here.
    """
    results: Queue[Batch | PtaError | None] = Queue(1)
    connected, abandoned = Event(), Event()
    running: list[Session] = []

    def hand_over(result: Batch | PtaError | None) -> bool:
        while not abandoned.is_set():
            with suppress(Full):
                results.put(result, timeout=0.1)
                return True
        return False

    def read() -> None:
        try:
            with _connected(url, timeout_s, timezone, abandoned) as session:
                running.append(session)
                connected.set()
                on_lag(session.lag_s())
                with session.run(_statement(session.connection, query), query.since) as result:
                    while (batch := session.batch(result)).rows:
                        if not hand_over(batch):
                            return
            running.clear()
            hand_over(None)
        except Exception as error:
            running.clear()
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
        for session in running[:]:
            # Waited for, since the process may be about to end.
            (stopping := Thread(target=session.stop_query, daemon=True)).start()
            stopping.join(_STOP_WAIT_S)


def database_name(url: str) -> str:
    """Which database it is, whoever logs in. Not for messages: a misspelt URL puts its password anywhere."""
    with suppress(UnreachableError):
        parsed = _parsed(url)
        host, port = parsed.host or parsed.query.get("host"), parsed.port or parsed.query.get("port")
        return f"{host}:{port}/{parsed.database}"
    return ""


def _statement(connection: sa.Connection, query: Query) -> str:
    sql = _ENDING.sub(r"\g<kept>", query.sql).strip().rstrip("; \t\r\n").replace(":", r"\:")
    if not query.rising_column:
        return sql
    column = "source." + connection.dialect.identifier_preparer.quote(query.rising_column)
    column = column.replace(":", r"\:")
    recent = "" if query.since is None else f"WHERE {column} >= :since OR {column} IS NULL"
    order = f"CASE WHEN {column} IS NULL THEN 0 ELSE 1 END, {column}"
    return f"SELECT * FROM (\n{sql}\n) source {recent} ORDER BY {order}"


@contextmanager
def _connected(text: str, timeout_s: float, timezone: str, abandoned: Event) -> Iterator[Session]:
    """Nothing is ever committed."""
    url = _parsed(text)
    session = _SESSIONS.get(url.get_backend_name(), Session)
    options: dict[str, Any] = {"connect_args": session.connect_arguments(url, timeout_s)}
    if url.get_backend_name() == "sqlite":
        options["creator"] = lambda: _sqlite(Path(url.database or ""), timeout_s, abandoned)
    with sa.create_engine(url, poolclass=sa.NullPool, **options).connect() as connection:
        yield session(connection, timeout_s, timezone)


def _parsed(text: str) -> sa.URL:
    with suppress(ValueError, sa.exc.ArgumentError):
        url = sa.make_url(with_hosts_as_parameters(text))
        if "@" not in (url.host or ""):
            driver = _DRIVERS.get(url.drivername, url.drivername)
            # SQLAlchemy's own choice for such a URL serves as well.
            has_other = driver.endswith("pymysql") and not find_spec("pymysql") and find_spec("MySQLdb")
            return url if has_other else url.set(drivername=driver)
    raise UnreachableError(
        "The database's URL is not like postgresql://USER:PASSWORD@HOST/NAME, mysql://… or sqlite:////PATH. "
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
        extra = _EXTRAS.get(_parsed(url).drivername.partition("+")[2])
        advice = (
            f"In pta's folder, run pip install '.[{extra}]'" if extra else "See SQLAlchemy's list of dialects"
        )
        return UnreachableError(f"The database's driver is not installed. {advice}.")
    words = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
    if not was_connected:
        causes = (cause for sign, cause in _CONNECTION_FAULTS.items() if re.search(sign, words, re.I))
        return UnreachableError(f"The database {next(causes, 'cannot be reached')}.")
    parsed = _parsed(url)
    for secret in filter(None, (parsed.password, parsed.query.get("password"), parsed.username)):
        words = re.sub(rf"(?<!\w){re.escape(str(secret))}(?!\w)", "…", words)
    return PtaError(f"The query failed: {words[:300].rstrip('.')}.")
