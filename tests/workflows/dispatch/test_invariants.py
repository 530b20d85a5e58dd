"""The ledger under any order of ingests, runs, repeats, declines and crashes, checked by plain loops."""

import tempfile
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from pta_pipeline.store.ledger import Ledger
from tests.town import Town, at, outcome, task, worker

# Two hours around midnight.
FIRST_MINUTE, INSTANCES = 23 * 60, 12
TEN_MINUTES = timedelta(minutes=10)
MINUTES = st.integers(0, 10 * INSTANCES)
KM = st.integers(0, 7)
WORKERS = st.lists(
    st.tuples(st.sampled_from("abc"), KM, MINUTES, st.sampled_from([6, 30])), min_size=1, max_size=3
)
TASKS = st.lists(
    st.tuples(st.sampled_from("stuvwxyz"), KM, MINUTES, st.integers(1, 2)), min_size=1, max_size=4
)
RANGES = st.tuples(st.sampled_from([0, 1, 2, 4, 7, 9]), st.sampled_from([INSTANCES, 1, 3]))


def clock(minutes):
    return f"0:{FIRST_MINUTE + minutes}"


class LedgerMachine(RuleBasedStateMachine):
    @initialize(workers=WORKERS, tasks=TASKS, first=st.sampled_from([6, 0, 3]))
    def start(self, workers, tasks, first):
        self.scratch = tempfile.TemporaryDirectory()
        self.town, self.places, self.declined_at, self.rows = Town(Path(self.scratch.name)), {}, {}, []
        self.ingest_workers([("a", 0, 0, 6), ("b", 4, 0, 4), ("c", 2, 0, 4), *workers])
        self.ingest_tasks([("s", 3, 0, 1), ("t", 4, 5, 2), ("u", 6, 35, 1), ("v", 1, 55, 2), *tasks])
        # Starting in the middle leaves room for backfills before it and for answers after it.
        self.run_and_repeat((first, 1), "mcta", redo=False)

    def teardown(self):
        if hasattr(self, "scratch"):
            self.scratch.cleanup()

    @rule(workers=WORKERS)
    def ingest_workers(self, workers):
        self.town.ingest(
            workers=[worker(w, km, clock(t), clock(t + 130), speed_kmh=kmh) for w, km, t, kmh in workers]
        )

    @rule(tasks=TASKS)
    def ingest_tasks(self, tasks):
        # An update may move a task or add places. Taking places away cannot undo what was offered.
        for name, _, _, places in tasks:
            self.places[name] = max(places, self.places.get(name, 0))
        rows = [
            task(name, km, clock(t), clock(t + 100), max_workers=self.places[name])
            for name, km, t, _ in tasks
        ]
        self.town.ingest(tasks=rows)

    @precondition(lambda self: self.rows)
    @rule(pick=st.integers(0, 99), delay_minutes=st.sampled_from([25, 0, 5, 10]))
    def decline(self, pick, delay_minutes):
        start, worker_id, task_id, _ = self.rows[pick % len(self.rows)]
        if (worker_id, task_id) not in self.declined_at:
            when = clock((start - at(clock(0))) // timedelta(minutes=1) + 10 + delay_minutes)
            self.declined_at[worker_id, task_id] = at(when)
            self.town.ingest(outcomes=[outcome(worker_id, task_id, when, "declined")])

    @rule(
        span=RANGES,
        algorithm=st.sampled_from(["mcta", "nearest"]),
        redo=st.sampled_from([False] * 3 + [True]),
    )
    def run_and_repeat(self, span, algorithm, redo):
        before = self.rows
        self.dispatch(span, algorithm=algorithm, redo=redo)
        self.rows = self.ledger()
        untouched = [row for row in before if not redo or row[0] < at(clock(10 * span[0]))]
        assert set(untouched) <= set(self.rows)
        for start, worker_id, task_id, _ in set(self.rows) - set(before):
            assert self.stands(worker_id, task_id, start + TEN_MINUTES)
        assert not self.dispatch(span).entries
        assert self.ledger() == self.rows

    @rule(span=RANGES)
    def crash_in_a_redo(self, span):
        with patch.object(Ledger, "record", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
            self.dispatch(span, redo=True)
        assert self.ledger() == self.rows

    def dispatch(self, span, **options):
        first, length = span
        return self.town.dispatch(clock(10 * first), clock(10 * (first + length)), model="avf", **options)

    def ledger(self):
        return self.town.sql(
            "SELECT instance_start, worker_id, task_id, arrives_at FROM dispatches ORDER BY ALL"
        ).rows()

    def stands(self, worker_id, task_id, decision):
        return self.declined_at.get((worker_id, task_id), decision) >= decision

    @invariant()
    def no_pair_is_offered_twice(self):
        assert len({row[1:3] for row in self.rows}) == len(self.rows)

    @invariant()
    def no_worker_is_booked_twice(self):
        for name in "abc":
            for first, second in pairwise(row for row in self.rows if row[1] == name):
                decision = second[0] + TEN_MINUTES
                assert first[0] < second[0]
                assert first[3] <= decision or not self.stands(name, first[2], decision)

    @invariant()
    def no_task_is_overfilled(self):
        for start, _, task_id, _ in self.rows:
            offered = [row for row in self.rows if row[2] == task_id and row[0] <= start]
            assert (
                sum(self.stands(row[1], task_id, start + TEN_MINUTES) for row in offered)
                <= self.places[task_id]
            )


TestLedger = LedgerMachine.TestCase
TestLedger.settings = settings(max_examples=24, stateful_step_count=10)
