"""What the ledger holds: decided instances, their offers, and the events that apps are told."""

import json
import secrets
import sqlite3
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from pta_pipeline.base.clock import HOUR_US, local_time
from pta_pipeline.base.shipped import statement
from pta_pipeline.market.life import happened_us
from pta_pipeline.market.offers import Offer

# A reader holds the lock for one statement, so none may fetch much more than this.
_IDS_AT_ONCE = 2000
# How the names begin that a forgotten worker's offers get.
STRANGER = "forgotten-"
# Worker, task, moment and status.
Outcome = tuple[str, str, int, str]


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
    scene_digest: str
    # Its offers are those of the day's replay, whether or not the instances before it were dispatched.
    as_replay: bool


_OFFER = ", ".join(f"offers.{name}" for name in Offer._fields)
_ENTRY = ", ".join(Entry._fields).replace("settings", "(SELECT json FROM settings WHERE id = settings_id)")


class Ledger:
    def __init__(self, database: sqlite3.Connection, last_event_id: int = 0) -> None:
        """`last_event_id` is the highest ever given out, which a restored ledger has not seen."""
        self._database, self._last_event_id = database, last_event_id

    def rows(self, query: str, *values: object) -> list[Any]:
        return self._database.execute(query, values).fetchall()

    def offers(self, from_us: int, until_us: int) -> list[Offer]:
        """Of the instances that start in [from, until), in order."""
        return self._of_instances("start_us >= ? AND start_us < ?", from_us, until_us)

    def running(self, since_us: int, until_us: int) -> list[Offer]:
        """Of the instances that start before `until_us` and have a job that lasts until `since_us`."""
        return self._of_instances("last_end_us >= ? AND +start_us < ?", since_us, until_us)

    def of_tasks(self, task_ids: Collection[str], but_for_starts_us: Collection[int] = ()) -> list[Offer]:
        query = f"""SELECT {_OFFER} FROM offers WHERE task_id IN (SELECT value FROM json_each(?))
            AND withdrawn_us IS NULL AND start_us NOT IN (SELECT value FROM json_each(?))"""
        rows = self._for_each(task_ids, query, json.dumps(list(but_for_starts_us)))
        return list(map(Offer._make, rows))

    def following(self, worker_ids: Collection[str], from_us: int) -> list[Offer]:
        """Each worker's first offer from then on."""
        query = f"""SELECT {_OFFER} FROM json_each(?) CROSS JOIN offers ON number = (
            SELECT number FROM offers WHERE worker_id = value AND withdrawn_us IS NULL AND start_us >= ?
            ORDER BY start_us LIMIT 1)"""
        return list(map(Offer._make, self._for_each(worker_ids, query, from_us)))

    def digest(self, from_us: int, until_us: int) -> float:
        """Changes with the offers of the instances that start in [from, until)."""
        query = "SELECT total(turn * offers) FROM instances WHERE start_us >= ? AND start_us < ?"
        return float(self.rows(query, from_us, until_us)[0][0])

    def digest_of_time_outs(self, from_us: int, until_us: int) -> float:
        query = "SELECT total(number) FROM offers WHERE lapse = 'timed_out' AND lapsed_us BETWEEN ? AND ?"
        return float(self.rows(query, from_us, until_us - 1)[0][0])

    def anonymous_outcomes(self, task_ids: Collection[str]) -> list[Outcome]:
        query = "SELECT * FROM anonymous_outcomes WHERE task_id IN (SELECT value FROM json_each(?))"
        return (
            self._for_each(task_ids, query) if self.rows("SELECT 1 FROM anonymous_outcomes LIMIT 1") else []
        )

    def forgetting(self) -> set[str]:
        return {worker_hash for (worker_hash,) in self.rows("SELECT * FROM forgetting")}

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

    def size(self) -> tuple[int, int]:
        """How many instances and offers it holds."""
        ((instances, offers),) = self.rows("SELECT count(*), coalesce(sum(offers), 0) FROM instances")
        return instances, offers

    def turns(self, starts_us: Collection[int]) -> dict[int, int]:
        """The order in which those of these instances were decided that have been."""
        query = "SELECT start_us, turn FROM instances WHERE start_us IN (SELECT value FROM json_each(?))"
        return dict(self._for_each(starts_us, query))

    def last_event_id(self) -> int:
        return max(self._last_event_id, self.rows("SELECT max(event_id) FROM events")[0][0] or 0)

    def record(self, entry: Entry, offers: Sequence[Offer]) -> None:
        self.rows("INSERT OR IGNORE INTO settings (json) VALUES (?)", entry.settings)
        query = """SELECT (SELECT id FROM settings WHERE json = ?),
            (SELECT coalesce(max(number), 0) + 1 FROM offers),
            (SELECT count(DISTINCT turn) FROM offers WHERE start_us = ? AND withdrawn_us IS NOT NULL)"""
        ((settings_id, first, redone),) = self.rows(query, entry.settings, entry.start_us)
        last_end_us = max((max(offer.ends_us, offer.answer_by_us or 0) for offer in offers), default=0)
        row = (None, *entry._replace(settings=settings_id), first, len(offers), last_end_us)
        turn = self._database.execute(f"INSERT INTO instances VALUES ({_slots(row)})", row).lastrowid
        name = f"{local_time(entry.start_us, 'UTC'):%Y%m%dT%H%MZ}{f'r{redone}' if redone else ''}"
        self._database.executemany(
            f"INSERT INTO offers VALUES (?, ?, ?, {_slots(Offer._fields)}, NULL)",
            ((first + n, f"{name}-{n + 1}", turn, *offer) for n, offer in enumerate(offers)),
        )
        self._tell((entry.decision_us, number, None) for number in range(first, first + len(offers)))

    def revoke(self, lapsed: Iterable[Offer]) -> None:
        query = """UPDATE offers SET lapse = ?, lapsed_us = ?
            WHERE worker_id = ? AND start_us = ? AND withdrawn_us IS NULL RETURNING number, lapsed_us"""
        for offer in lapsed:
            ((number, at_us),) = self.rows(
                query, offer.lapse, offer.lapsed_us, offer.worker_id, offer.start_us
            )
            self._tell([(happened_us(str(offer.lapse), at_us, offer), number, offer.lapse)])

    def withdraw(self, entries: Sequence[Entry], now_us: int) -> None:
        """Take instances out. Workers may have acted on their offers, so those stay on record."""
        for entry in entries:
            ((first, count),) = self.rows(
                "DELETE FROM instances WHERE start_us = ? RETURNING first_offer, offers", entry.start_us
            )
            query = (
                "UPDATE offers SET withdrawn_us = ? WHERE number >= ? AND number < ? RETURNING number, lapse"
            )
            withdrawn = sorted(self.rows(query, now_us, first, first + count))
            self._tell((now_us, number, "redone") for number, lapse in withdrawn if lapse is None)

    def anonymise(self, spellings: Iterable[str], worker_hash: str, outcomes: Iterable[Outcome]) -> int:
        """Cut a worker's offers loose from them and from each other. Each keeps its outcomes."""
        names: defaultdict[str, str] = defaultdict(lambda: f"{STRANGER}{secrets.token_hex(6)}")
        self._database.create_function("stranger", 1, names.__getitem__)
        if self._database.execute("INSERT OR IGNORE INTO forgetting VALUES (?)", (worker_hash,)).rowcount:
            rows = sorted((names[task_id], task_id, *rest) for _, task_id, *rest in outcomes)
            self._database.executemany("INSERT INTO anonymous_outcomes VALUES (?, ?, ?, ?)", rows)
        ids = ({"worker_id": worker_id} for worker_id in spellings)
        return self._database.executemany(statement("ledger/anonymise"), ids).rowcount

    def end_forgetting(self, worker_hash: str) -> None:
        self.rows("DELETE FROM forgetting WHERE worker_hash = ?", worker_hash)

    def _tell(self, events: Iterable[tuple[int, int, str | None]]) -> None:
        rows = [(event_id, *event) for event_id, event in enumerate(events, self.last_event_id() + 1)]
        if rows and not self.rows("SELECT 1 FROM events WHERE event_id = ?", rows[0][0] - 1):
            self.rows("INSERT INTO event_runs VALUES (?)", rows[0][0])
        self._database.executemany("INSERT INTO events VALUES (?, ?, ?, ?)", rows)

    def _of_instances(self, condition: str, *values: object) -> list[Offer]:
        query = f"SELECT start_us, first_offer, offers FROM instances WHERE {condition} AND offers"
        return [
            Offer._make(row)
            for _, first, count in sorted(self.rows(query, *values))
            for row in self.rows(
                f"SELECT {_OFFER} FROM offers WHERE number >= ? AND number < ?", first, first + count
            )
        ]

    def _for_each(self, ids: Collection[object], query: str, *values: object) -> list[Any]:
        listed = list(ids)
        batches = (json.dumps(listed[at : at + _IDS_AT_ONCE]) for at in range(0, len(listed), _IDS_AT_ONCE))
        return [row for batch in batches for row in self.rows(query, batch, *values)]


def _slots(row: Sequence[Any]) -> str:
    return ", ".join("?" * len(row))
