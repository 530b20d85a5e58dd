"""The ledger of dispatches.

It is SQLite, unlike the rest of the store: a decision needs a transaction, and look-ups by worker and by
task that cost the same however old the ledger is.
"""

import secrets
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

import polars as pl

from pta_pipeline.base.clock import HOUR_US
from pta_pipeline.base.shipped import statement
from pta_pipeline.errors import PtaError
from pta_pipeline.market.offers import Offer
from pta_pipeline.store.files import DamagedFileError, publish
from pta_pipeline.store.folder import Folder

_WAIT_S = 600
_LATEST = 2**62


class Entry(NamedTuple):
    """One decided instance."""

    start_us: int
    decision_us: int
    decided_us: int
    workers: int
    tasks: int
    solve_ms: float
    model: str
    # The day of the model used: an earlier one if the fit failed, None if there was none at all.
    model_day: str | None
    algorithm: str
    # As JSON, those that are not at their default.
    settings: str
    scene_digest: str
    # Its offers are those of the day's replay, whether or not the instances before it were dispatched.
    as_replay: bool


_OFFER = ", ".join(Offer._fields)
_ENTRY = ", ".join(Entry._fields)


class Ledger:
    """Also the `Bookings` of a live market."""

    def __init__(self, database: sqlite3.Connection, before_turn: int = _LATEST) -> None:
        self._database, self._before_turn = database, before_turn

    def _offers(self, condition: str, *values: object) -> Iterator[Offer]:
        query = f"SELECT {_OFFER} FROM offers WHERE turn < ? AND {condition}"
        return map(Offer._make, self._database.execute(query, (self._before_turn, *values)))

    def earlier(self, worker_id: str, start_us: int) -> Iterator[Offer]:
        return self._offers("worker_id = ? AND start_us < ? ORDER BY start_us DESC", worker_id, start_us)

    def following(self, worker_id: str, start_us: int) -> Offer | None:
        later = self._offers("worker_id = ? AND start_us > ? ORDER BY start_us LIMIT 1", worker_id, start_us)
        return next(later, None)

    def of_task(self, task_id: str) -> list[Offer]:
        return list(self._offers("task_id = ?", task_id))

    def offers(self, from_us: int, until_us: int) -> list[Offer]:
        """Of the instances that start in [from, until)."""
        return list(
            self._offers("start_us >= ? AND start_us < ? ORDER BY start_us, worker_id", from_us, until_us)
        )

    def entries(self, from_us: int, until_us: int) -> list[Entry]:
        """The decided instances that overlap [from, until). None is longer than an hour."""
        query = f"SELECT {_ENTRY} FROM instances WHERE start_us > ? AND start_us < ? AND decision_us > ?"
        rows = self._database.execute(f"{query} ORDER BY start_us", (from_us - HOUR_US, until_us, from_us))
        return list(map(Entry._make, rows))

    def span_us(self) -> tuple[int, int] | None:
        """The starts of the first and the last decided instance."""
        query = "SELECT (SELECT min(start_us) FROM instances), (SELECT max(start_us) FROM instances)"
        first_us, last_us = self._database.execute(query).fetchone()
        return None if first_us is None else (first_us, last_us)

    def size(self) -> tuple[int, int]:
        """How many instances and offers it holds."""
        query = "SELECT (SELECT count(*) FROM instances), (SELECT count(*) FROM offers)"
        instances, offers = self._database.execute(query).fetchone()
        return instances, offers

    def as_seen_by(self, entry: Entry) -> "Ledger":
        """The ledger as it stood when that instance was decided."""
        query = "SELECT turn FROM instances WHERE start_us = ?"
        return Ledger(self._database, self._database.execute(query, (entry.start_us,)).fetchone()[0])

    def record(self, entry: Entry, offers: Sequence[Offer]) -> None:
        turn = self._database.execute(
            f"INSERT INTO instances ({_ENTRY}) VALUES ({_slots(entry)})", entry
        ).lastrowid
        insert = f"INSERT INTO offers (turn, {_OFFER}) VALUES (?, {_slots(Offer._fields)})"
        self._database.executemany(insert, ((turn, *offer) for offer in offers))

    def withdraw(self, entries: Sequence[Entry], now_us: int) -> None:
        """Take instances out. Workers may have acted on their offers, so those stay on record."""
        for entry in entries:
            values = {"start_us": entry.start_us, "now_us": now_us}
            for step in statement("ledger/withdraw").split(";"):
                self._database.execute(step, values)

    def anonymise(self, worker_id: str) -> int:
        """Cut a worker's offers loose from them and from each other. The places stay taken."""
        self._database.create_function("stranger", 0, lambda: f"forgotten-{secrets.token_hex(6)}")
        self._database.execute("DELETE FROM withdrawn WHERE worker_id = ?", (worker_id,))
        return self._database.execute(statement("ledger/anonymise"), (worker_id,)).rowcount

    def frame(self, table: str) -> pl.DataFrame:
        """All of `offers`, `withdrawn` or `instances`."""
        types = {"INTEGER": pl.Int64, "REAL": pl.Float64, "TEXT": pl.String}
        schema = {row[1]: types[row[2]] for row in self._database.execute(f"PRAGMA table_info({table})")}
        cursor, chunks = self._database.execute(f"SELECT * FROM {table}"), [pl.DataFrame(schema=schema)]
        while rows := cursor.fetchmany(100_000):
            chunks.append(pl.DataFrame(rows, schema=schema, orient="row"))
        return pl.concat(chunks)

    def verify(self) -> None:
        if self._database.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("malformed")


@contextmanager
def reading_ledger(folder: Folder) -> Iterator[Ledger]:
    """One consistent view. Writers cannot commit while it is open, so keep it short."""
    with _transaction(folder, "BEGIN", on_disk=folder.ledger_file.exists()) as database:
        yield Ledger(database)


@contextmanager
def writing_ledger(folder: Folder) -> Iterator[Ledger]:
    """One writer at a time; all that it writes is kept, or nothing."""
    with folder.lock("ledger"):
        if not folder.ledger_file.exists():
            with folder.scratch() as scratch, _explained(folder):
                with closing(sqlite3.connect(scratch / "ledger")) as database:
                    database.executescript(statement("ledger/schema"))
                publish(scratch / "ledger", folder.ledger_file)
        with _transaction(folder, "BEGIN IMMEDIATE", on_disk=True) as database:
            yield Ledger(database)


@contextmanager
def _transaction(folder: Folder, begin: str, *, on_disk: bool) -> Iterator[sqlite3.Connection]:
    path = folder.ledger_file if on_disk else ":memory:"
    with (
        _explained(folder),
        closing(sqlite3.connect(path, timeout=_WAIT_S, isolation_level=None)) as database,
    ):
        if not on_disk:
            database.executescript(statement("ledger/schema"))
        # Forgotten ids must not linger in free pages, and a long redo must not lock readers out.
        database.executescript("PRAGMA secure_delete = ON; PRAGMA cache_spill = OFF")
        database.execute(begin)
        yield database
        database.execute("COMMIT")


@contextmanager
def _explained(folder: Folder) -> Iterator[None]:
    try:
        yield
    except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
        raise
    except sqlite3.DatabaseError as error:
        if isinstance(error, sqlite3.OperationalError) and "no such table" not in str(error):
            raise PtaError(f"{folder.ledger_file}: {error}. The ledger is unchanged.") from None
        raise DamagedFileError(
            folder.ledger_file, "It cannot be rebuilt: restore it from a backup."
        ) from None


def _slots(row: Sequence[Any]) -> str:
    return ", ".join("?" * len(row))
