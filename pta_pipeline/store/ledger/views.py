"""Lets DuckDB read the ledger, and only as much of it as a query needs.

A view starts from row numbers, which are cheap to list and can be filtered by instance. Functions then
fetch the rows that are left, a few thousand at a time.
"""

import json
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
from duckdb.func import FunctionNullHandling, PythonUDFType

from pta_pipeline.base.clock import local_time, now_us
from pta_pipeline.market.life import STATES, Event, last_outcome_day, last_state
from pta_pipeline.market.offers import Offer
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.store.ledger.records import Ledger

LEDGER_VIEWS = ("dispatches", "dispatch_instances", "withdrawn_dispatches", "offer_events")
_TYPES = {"INTEGER": pa.int64(), "REAL": pa.float64(), "TEXT": pa.string()}
_ROWS = {"offers": "number", "instances": "turn", "events": "event_id"}
# What each view starts from, as columns of whole numbers.
_INDEXES = {
    "dispatches": ("instances", ["start_us", "first_offer", "offers"]),
    "dispatch_instances": ("instances", ["start_us", "turn"]),
    "withdrawn_dispatches": ("offers WHERE withdrawn_us IS NOT NULL", ["start_us", "number"]),
    # Runs of ids without a gap.
    "offer_events": (
        """(SELECT first, coalesce(
            (SELECT max(event_id) FROM events WHERE event_id <
                (SELECT min(first) FROM event_runs WHERE first > run.first)),
            (SELECT max(event_id) FROM events)
        ) AS last FROM event_runs AS run)""",
        ["first", "last"],
    ),
}


class LedgerReader:
    def __init__(self, database: duckdb.DuckDBPyConnection, ledger: Ledger, inputs: Inputs) -> None:
        self._database, self._ledger, self._inputs = database, ledger, inputs
        self._in_turn = threading.Lock()
        # DuckDB passes on only the text of what its functions raise.
        self.error: Exception | None = None
        for table, key in _ROWS.items():
            columns = {row[1]: _TYPES[row[2]] for row in ledger.rows(f"PRAGMA table_info({table})")}
            self._declare(f"{table}_row", pa.struct(columns), self._fetcher(table, key, pa.struct(columns)))
        self._declare("offer_status", pa.string(), self._statuses)

    def index(self, view: str) -> str:
        """A query for what the view starts from."""
        source, names = _INDEXES[view]
        # As one text for each column, which is several times faster than as rows.
        (texts,) = self._ledger.rows(
            f"SELECT {', '.join(f'group_concat({name})' for name in names)} FROM {source}"
        )
        columns = {
            name: np.fromstring(text or "", np.int64, sep=",")
            for name, text in zip(names, texts, strict=True)
        }
        self._database.from_arrow(pa.table(columns)).to_table(f"stored.{view}_numbers")
        # Stored as a time, so that DuckDB can apply a query's filter before it calls any function.
        start = "moment(start_us) AS instance_start, " * ("start_us" in names)
        self._database.execute(f"CREATE TABLE stored.{view} AS SELECT {start}* FROM stored.{view}_numbers")
        return f"FROM stored.{view}"

    def _declare(self, name: str, result: pa.DataType, fetch: Callable[[Sequence[int]], pa.Array]) -> None:
        def function(numbers: pa.ChunkedArray) -> pa.Array:
            try:
                with self._in_turn:
                    return fetch(numbers.to_pylist())
            except Exception as error:
                self.error = error
                raise

        (result_type,) = self._database.from_arrow(pa.table({"result": pa.nulls(0, result)})).types
        self._database.create_function(
            name,
            function,
            ["BIGINT"],
            result_type,
            type=PythonUDFType.ARROW,
            null_handling=FunctionNullHandling.SPECIAL,
        )

    def _fetcher(self, table: str, key: str, row_type: pa.StructType) -> Callable[[Sequence[int]], pa.Array]:
        query = f"SELECT {table}.* FROM json_each(?) AS wanted LEFT JOIN {table} ON {key} = wanted.value"

        def fetch(numbers: Sequence[int]) -> pa.Array:
            columns = zip(*self._ledger.rows(query, json.dumps(numbers)), strict=True)
            arrays = [pa.array(column, field.type) for column, field in zip(columns, row_type, strict=True)]
            return pa.StructArray.from_arrays(arrays, fields=list(row_type))

        return fetch

    def _statuses(self, numbers: Sequence[int]) -> pa.Array:
        query = f"""SELECT {", ".join(Offer._fields)}, CASE WHEN lapse IS NOT NULL THEN (
            SELECT min(decision_us) FROM offers AS later WHERE withdrawn_us IS NULL
            AND task_id = offers.task_id AND +worker_id = offers.worker_id AND start_us > offers.start_us
        ) END FROM json_each(?) CROSS JOIN offers ON number = value"""
        rows = self._ledger.rows(query, json.dumps(numbers))
        offers, timezone = [Offer._make(row[:-1]) for row in rows], self._inputs.timezone or "UTC"
        first, last = (
            local_time(pick(offer.start_us for offer in offers), timezone).date() for pick in (min, max)
        )
        task_ids = {offer.task_id for offer in offers}
        theirs = pl.col("task_id").is_in(list(task_ids))
        tasks = self._inputs.publications(first, last).filter(theirs)
        since = min([first, *tasks["first_published_at"].dt.date()])
        outcomes = self._inputs.read("outcomes", since, last_outcome_day(tasks, last), theirs)
        events: defaultdict[tuple[str, str], list[Event]] = defaultdict(list)
        known = outcomes.select("worker_id", "task_id", pl.col("at").dt.epoch("us"), "status").rows()
        known += self._ledger.anonymous_outcomes(task_ids)
        for worker_id, task_id, at_us, status in known:
            events[worker_id, task_id].append((at_us, status))
        # By task: when each publication began, and when it was cancelled.
        publications = defaultdict(list)
        times_us = tasks.sort("published_at").select(
            "task_id", pl.col("published_at", "cancelled_at").dt.epoch("us")
        )
        for task_id, published_us, cancelled_us in times_us.iter_rows():
            is_past = cancelled_us is not None and cancelled_us <= now_us()
            publications[task_id].append((published_us, cancelled_us if is_past else None))

        def status_of(offer: Offer, again_us: int | None) -> str:
            stood = [at_us for since_us, at_us in publications[offer.task_id] if since_us < offer.decision_us]
            state, _ = last_state(
                offer, events[offer.worker_id, offer.task_id], stood[-1] if stood else None, again_us
            )
            return STATES[state].status

        return pa.array(
            [status_of(offer, row[-1]) for offer, row in zip(offers, rows, strict=True)], pa.string()
        )
