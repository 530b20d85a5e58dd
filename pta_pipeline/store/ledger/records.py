"""The open ledger, and its decided instances."""

import json
import sqlite3
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pta_pipeline.base.clock import HOUR_US

# A reader holds the lock for one statement, so none may fetch much more than this.
_IDS_AT_ONCE = 2000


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
    # All of them, as JSON.
    settings: str
    snapshot_digest: str
    # Its offers are those of the day's replay, whether or not the instances before it were dispatched.
    as_replay: bool
    # The `Inputs.version` that it saw. None before format 3.
    inputs_version: int | None
    # Offers that failed the audit, and were not made.
    dropped: int


_ENTRY = ", ".join(Entry._fields).replace("settings", "(SELECT json FROM settings WHERE id = settings_id)")


class Ledger:
    def __init__(self, database: sqlite3.Connection, last_event_id: int = 0, restored_us: int = 0) -> None:
        """A writer is told the `IssuedIds`, of which a restored ledger has not seen all."""
        self.database, self._last_event_id, self._restored_us = database, last_event_id, restored_us

    def rows(self, query: str, *values: object) -> list[Any]:
        return self.database.execute(query, values).fetchall()

    def rows_for_each(self, ids: Iterable[object], query: str, *values: object) -> list[Any]:
        """The query's first parameter is a JSON list of some of the ids."""
        listed = list(ids)
        batches = (json.dumps(listed[at : at + _IDS_AT_ONCE]) for at in range(0, len(listed), _IDS_AT_ONCE))
        return [row for batch in batches for row in self.rows(query, batch, *values)]

    def insert(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        if rows:
            self.database.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    def next_number(self, table: str) -> int:
        return int(self.rows(f"SELECT coalesce(max(number), 0) + 1 FROM {table}")[0][0])

    def digest(self, from_us: int, until_us: int) -> float:
        """Changes with the offers of the instances that start in [from, until)."""
        query = "SELECT total(turn * offers) FROM instances WHERE start_us >= ? AND start_us < ?"
        return float(self.rows(query, from_us, until_us)[0][0])

    def entries(self, from_us: int, until_us: int) -> list[Entry]:
        """The decided instances that overlap [from, until). None is longer than an hour."""
        query = f"SELECT {_ENTRY} FROM instances WHERE start_us > ? AND start_us < ? AND decision_us > ?"
        return list(
            map(Entry._make, self.rows(f"{query} ORDER BY start_us", from_us - HOUR_US, until_us, from_us))
        )

    def span_us(self) -> tuple[int, int] | None:
        """The starts of the first and the last decided instance."""
        query = "SELECT (SELECT min(start_us) FROM instances), (SELECT max(start_us) FROM instances)"
        ((first_us, last_us),) = self.rows(query)
        return None if first_us is None else (first_us, last_us)

    def last_entry(self) -> Entry | None:
        span_us = self.span_us()
        return next(iter(self.entries(span_us[1], span_us[1] + 1)), None) if span_us else None

    def newest_entry(self) -> Entry | None:
        """The decision that was made last, whatever its date."""
        found = self.rows(f"SELECT {_ENTRY} FROM instances ORDER BY turn DESC LIMIT 1")
        return Entry._make(found[0]) if found else None

    def last_unaware_us(self, inputs_version: int, from_us: int, until_us: int) -> int | None:
        """The last decision in (from, until] that was made before those inputs came."""
        query = """SELECT max(decision_us) FROM instances WHERE start_us > ?1 - ?4 AND start_us < ?2
            AND decision_us > ?1 AND decision_us <= ?2 AND coalesce(inputs_version, 0) < ?3"""
        found: int | None = self.rows(query, from_us, until_us, inputs_version, HOUR_US)[0][0]
        return found

    def size(self) -> tuple[int, int]:
        """How many instances and offers it holds."""
        query = """SELECT count(*), coalesce(sum(offers), 0)
            + (SELECT count(*) FROM jobs WHERE is_redone AND withdrawn_us IS NULL) FROM instances"""
        ((instances, offers),) = self.rows(query)
        return instances, offers

    def turns(self, starts_us: Collection[int]) -> dict[int, int]:
        """The order in which those of these instances were decided that have been."""
        query = "SELECT start_us, turn FROM instances WHERE start_us IN (SELECT value FROM json_each(?))"
        return dict(self.rows_for_each(starts_us, query))

    def next_turn(self) -> int:
        query = "SELECT coalesce(max(seq), 0) + 1 FROM sqlite_sequence WHERE name = 'instances'"
        return int(self.rows(query)[0][0])

    def last_event_id(self) -> int:
        return max(self._last_event_id, self.rows("SELECT max(event_id) FROM events")[0][0] or 0)

    def restore_suffix(self, decision_us: int) -> str:
        """Sets an instance's offer ids apart from any that it had before the ledger was restored."""
        return f"b{self._restored_us // 1000:x}" if decision_us <= self._restored_us else ""

    def add_entry(self, entry: Entry, first_offer: int, offers: int) -> None:
        self.rows("INSERT OR IGNORE INTO settings (json) VALUES (?)", entry.settings)
        ((settings_id,),) = self.rows("SELECT id FROM settings WHERE json = ?", entry.settings)
        self.insert("instances", [(None, *entry._replace(settings=settings_id), first_offer, offers)])

    def read_days(self, first: str) -> dict[str, str]:
        return dict(self.rows("SELECT * FROM read_days WHERE day >= ?", first))

    def mark_read(self, digests: Mapping[str, str]) -> None:
        self.database.executemany("INSERT OR REPLACE INTO read_days VALUES (?, ?)", digests.items())
