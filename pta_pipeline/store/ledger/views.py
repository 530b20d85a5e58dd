"""Lets DuckDB read the ledger, and only as much of it as a query needs.

A view starts from row numbers, which are cheap to list and can be filtered by instance. Functions then
fetch the rows that are left, a few thousand at a time.
"""

import json
import threading
from collections.abc import Callable, Sequence

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
from duckdb.func import FunctionNullHandling, PythonUDFType

from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.market.offers.route import route_of
from pta_pipeline.market.offers.states import STATES
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.store.ledger.jobs import record_of, running
from pta_pipeline.store.ledger.outlook import outlook
from pta_pipeline.store.ledger.records import Ledger

LEDGER_VIEWS = ("dispatches", "dispatch_instances", "withdrawn_dispatches", "offer_events", "stops")
_TYPES = {"INTEGER": pa.int64(), "REAL": pa.float64(), "TEXT": pa.string()}
_ROWS = {"offer_rows": "number", "instances": "turn", "event_rows": "event_id"}
# What each view starts from, as columns of whole numbers.
_INDEXES = {
    "dispatches": (
        """(SELECT start_us, first_offer, offers FROM instances
            UNION ALL SELECT start_us, number, 1 FROM jobs WHERE is_redone AND withdrawn_us IS NULL)""",
        ["start_us", "first_offer", "offers"],
    ),
    "dispatch_instances": ("instances", ["start_us", "turn"]),
    "withdrawn_dispatches": ("jobs WHERE is_redone AND withdrawn_us IS NOT NULL", ["start_us", "number"]),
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
            self._declare(table, pa.struct(columns), self._fetcher(table, key, pa.struct(columns)))
        self._declare("offer_status", pa.string(), self._statuses)

    def index(self, view: str) -> str:
        """A query for what the view starts from."""
        if view == "stops":
            self._database.from_arrow(_stops(self._ledger).to_arrow()).to_table("stored.stops")
            return "FROM stored.stops"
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
        """The key is the table's first column. A row that a redo has deleted meanwhile is null."""
        query = f"SELECT * FROM {table} WHERE {key} IN (SELECT value FROM json_each(?) AS wanted)"

        def fetch(numbers: Sequence[int]) -> pa.Array:
            found = {row[0]: row for row in self._ledger.rows_for_each(numbers, query)}
            columns = zip(*(found.get(number, [None] * len(row_type)) for number in numbers), strict=True)
            arrays = [pa.array(column, field.type) for column, field in zip(columns, row_type, strict=True)]
            return pa.StructArray.from_arrays(arrays, fields=list(row_type))

        return fetch

    def _statuses(self, numbers: Sequence[int]) -> pa.Array:
        jobs = outlook(self._ledger, self._inputs, numbers).jobs
        return pa.array([STATES[jobs[number].now.state].status for number in numbers], pa.string())


def _stops(ledger: Ledger) -> pl.DataFrame:
    """Each worker's route, as the last decision left it."""
    rows = []
    if entry := ledger.last_entry():
        now_us, overrun_us = (
            entry.decision_us,
            round(json.loads(entry.settings).get("overrun_minutes", 0) * MINUTE_US),
        )
        unfinished = running(ledger, now_us - overrun_us, now_us).filter("is_unfinished")["number"]
        for worker_id, jobs in sorted(record_of(ledger, unfinished).of_worker.items()):
            route = enumerate(route_of(jobs, now_us, overrun_us), 1)
            rows += [(worker_id, sequence, job.task_id, *stop[:4]) for sequence, (job, stop) in route]
    schema = {"worker_id": pl.String, "sequence": pl.Int64, "task_id": pl.String, "kind": pl.String}
    return pl.DataFrame(
        rows, schema | {"lat": pl.Float64, "lon": pl.Float64, "arrives_us": pl.Int64}, orient="row"
    )
