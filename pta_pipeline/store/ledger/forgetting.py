"""Cuts a forgotten worker's jobs loose from them, and from each other."""

import secrets
from collections import defaultdict
from collections.abc import Collection, Iterable

import polars as pl

from pta_pipeline.base.shipped import statement
from pta_pipeline.market.offers.record import STRANGER
from pta_pipeline.store.ledger.records import Ledger

# Task, moment and status.
Outcomes = Iterable[tuple[str, int, str]]
# A route would tie their jobs together again.
_EMPTY_ROUTES = """UPDATE events SET route = '[]' WHERE route IS NOT NULL
    AND change IN (SELECT changes.number FROM jobs JOIN changes ON job = jobs.number WHERE worker_id = ?)"""
_SCHEMA = {"worker_id": pl.String, "task_id": pl.String, "at_us": pl.Int64, "status": pl.String}


def anonymise(ledger: Ledger, spellings: Iterable[str], worker_hash: str, outcomes: Outcomes) -> int:
    """Each job keeps its outcomes. Returns how many of them were offers."""
    names: defaultdict[str, str] = defaultdict(lambda: f"{STRANGER}{secrets.token_hex(6)}")
    ledger.database.create_function("stranger", 1, names.__getitem__)
    if ledger.rows("INSERT OR IGNORE INTO forgetting VALUES (?) RETURNING 1", worker_hash):
        rows = sorted((names[task_id], task_id, *rest) for task_id, *rest in outcomes)
        ledger.insert("anonymous_outcomes", rows)
    offers = 0
    for worker_id in spellings:
        ledger.rows("DELETE FROM planned_days WHERE worker_id = ?", worker_id)
        ledger.rows(_EMPTY_ROUTES, worker_id)
        ledger.rows(statement("ledger/anonymise_terms"), worker_id)
        offers += sum(bool(each) for (each,) in ledger.rows(statement("ledger/anonymise_jobs"), worker_id))
    return offers


def being_forgotten(ledger: Ledger) -> set[str]:
    return {worker_hash for (worker_hash,) in ledger.rows("SELECT * FROM forgetting")}


def end_forgetting(ledger: Ledger, worker_hash: str) -> None:
    ledger.rows("DELETE FROM forgetting WHERE worker_hash = ?", worker_hash)


def anonymous_events(ledger: Ledger, task_ids: Collection[str]) -> pl.DataFrame:
    """As a market's `events`."""
    query = "SELECT * FROM anonymous_outcomes WHERE task_id IN (SELECT value FROM json_each(?))"
    has_any = ledger.rows("SELECT 1 FROM anonymous_outcomes LIMIT 1")
    rows = pl.DataFrame(ledger.rows_for_each(task_ids if has_any else (), query), _SCHEMA, orient="row")
    return rows.with_columns(offer_id=pl.lit(None, pl.String))
