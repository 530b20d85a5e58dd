"""The ledger under any order of ingests, runs, repeats, answers and crashes, checked by plain loops."""

import os
import tempfile
from collections import defaultdict, namedtuple
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from pta_pipeline.store.ledger import Ledger
from tests.town import Town, at, dropoff, outcome, place, position, task, worker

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


Row = namedtuple("Row", "decision worker_id task_id ends offer_id")
STANDING = ("offered", "accepted", "completed")
REVOKED = """SELECT offer_id, min("at") FROM offer_events
    WHERE event = 'revoked' AND reason <> 'timed_out' GROUP BY 1"""
TIMEOUT, OVERRUN = timedelta(minutes=15), timedelta(minutes=20)
# Shrinking a history takes minutes.
PHASES = [Phase.generate]
NO = ("declined", "ignored", "abandoned")


class LedgerMachine(RuleBasedStateMachine):
    """A failed audit raises, so this also holds the market and the audit to each other."""

    @initialize(workers=WORKERS, tasks=TASKS, first=st.sampled_from([6, 0, 3]), times_out=st.booleans())
    def start(self, workers, tasks, first, times_out):
        self.scratch = tempfile.TemporaryDirectory()
        self.town, self.rows, self.times_out = Town(Path(self.scratch.name)), [], times_out
        self.tasks, self.answers, self.log_offs = {}, defaultdict(dict), []
        self.shifts = {}
        self.ingest_workers([("a", 0, 0, 6), ("b", 4, 0, 4), ("c", 2, 0, 4), *workers])
        self.ingest_tasks([("s", 3, 0, 1), ("t", 4, 5, 2), ("u", 6, 35, 1), ("v", 1, 55, 2), *tasks])
        # Starting in the middle leaves room for backfills before it and for answers after it.
        self.run_and_repeat((first, 1), "mcta", redo=False)

    def teardown(self):
        if hasattr(self, "scratch"):
            self.scratch.cleanup()

    @rule(workers=WORKERS)
    def ingest_workers(self, workers):
        rows = [worker(w, km, clock(t), clock(t + 130), speed_kmh=kmh) for w, km, t, kmh in workers]
        self.shifts |= {(row["worker_id"], row["online_from"]): row["online_until"] for row in rows}
        self.town.ingest(workers=rows)

    @rule(tasks=TASKS)
    def ingest_tasks(self, tasks):
        # An update may move a task or add places, and keeps its time. Fewer places cannot undo an offer.
        for name, km, t, places in tasks:
            job = {"service_minutes": 5 * (km % 3), **(dropoff(km + 1) if km % 2 else {})}
            old = self.tasks.get(name) or task(name, km, clock(t), clock(t + 100), max_workers=0, **job)
            self.tasks[name] = old | place(km) | {"max_workers": max(places, old["max_workers"])}
        self.town.ingest(tasks=[self.tasks[name] for name, *_ in tasks])

    @rule(name=st.sampled_from("stuv"), minute=MINUTES)
    def cancel(self, name, minute):
        self.tasks[name].setdefault("cancelled_at", at(clock(minute)))
        self.town.ingest(tasks=[self.tasks[name]])

    @rule(name=st.sampled_from("abc"), km=KM, minute=MINUTES, status=st.sampled_from(["online", "offline"]))
    def report(self, name, km, minute, status):
        row = position(name, km, clock(minute), status)
        self.log_offs = [each for each in self.log_offs if each != (name, row["at"])]
        self.log_offs += [(name, row["at"])] * (status == "offline")
        self.town.ingest(positions=[row])

    @precondition(lambda self: self.rows)
    @rule(
        pick=st.integers(0, 99),
        delay=st.sampled_from([25, 0, 5, 10]),
        status=st.sampled_from([*NO, "accepted", "completed"]),
    )
    def answer(self, pick, delay, status):
        row = self.rows[pick % len(self.rows)]
        self.tell(
            row.worker_id, row.task_id, (row.decision - at(clock(0))) // timedelta(minutes=1) + delay, status
        )

    @rule(name=st.sampled_from("abc"), task_id=st.sampled_from("stuv"), minute=MINUTES)
    def assign_by_hand(self, name, task_id, minute):
        self.tell(name, task_id, minute, "accepted")

    def tell(self, worker_id, task_id, minute, status):
        self.answers[worker_id, task_id][at(clock(minute))] = status
        self.town.ingest(outcomes=[outcome(worker_id, task_id, clock(minute), status)])

    @rule(
        span=RANGES,
        algorithm=st.sampled_from(["mcta", "nearest", "soonest"]),
        redo=st.sampled_from([False] * 3 + [True]),
    )
    def run_and_repeat(self, span, algorithm, redo):
        before = self.rows
        self.dispatch(span, algorithm=algorithm, redo=redo)
        self.rows = self.ledger()
        untouched = [row for row in before if not redo or row.decision <= at(clock(10 * span[0]))]
        assert set(untouched) <= set(self.rows)
        revoked = dict(self.town.sql(REVOKED).rows())
        for row in set(self.rows) - set(before):
            self.check(
                row,
                algorithm,
                revoked,
                [each for each in set(before) & set(self.rows) if each.decision > row.decision and not redo],
            )
        assert not self.dispatch(span).entries
        assert self.ledger() == self.rows

    @rule(span=RANGES)
    def crash_in_a_redo(self, span):
        with (
            patch.object(Ledger, "add_entry", side_effect=KeyboardInterrupt),
            pytest.raises(KeyboardInterrupt),
        ):
            self.dispatch(span, redo=True)
        assert self.ledger() == self.rows

    def dispatch(self, span, **options):
        first, length = span
        options |= {"overrun_minutes": 20, "offer_timeout_minutes": 15 if self.times_out else None}
        return self.town.dispatch(clock(10 * first), clock(10 * (first + length)), model="avf", **options)

    def ledger(self):
        columns = "instance_start + INTERVAL 10 MINUTE, worker_id, task_id, ends_at, offer_id"
        return list(map(Row._make, self.town.sql(f"SELECT {columns} FROM dispatches ORDER BY ALL").rows()))

    def state(self, row, now, revoked):
        """As it was known at that decision.

        Of two events that may have come in either order, the freeing one.
        """
        heard = [
            status for when, status in sorted(self.answers[row.worker_id, row.task_id].items()) if when < now
        ]
        if "completed" in heard:
            return "completed"
        if (
            self.tasks[row.task_id].get("cancelled_at", now + TIMEOUT) <= now
            or revoked.get(row.offer_id, now + TIMEOUT) <= now
        ):
            return "revoked"
        if heard:
            return heard[-1]
        return "ignored" if self.times_out and row.decision + TIMEOUT <= now else "offered"

    def check(self, new, algorithm, revoked, later):
        """What must have held when this offer was made."""
        now, name = new.decision, new.worker_id
        assert any(
            who == name
            and since < now <= until
            and not any(w == name and since < off <= now for w, off in self.log_offs)
            for (who, since), until in self.shifts.items()
        )
        assert self.state(new, now, {}) == "offered"
        others = [
            (row, self.state(row, now, revoked)) for row in self.rows if row != new and row.decision <= now
        ]
        holders = {row.worker_id for row, state in others if row.task_id == new.task_id and state in STANDING}
        holders |= {row.worker_id for row in later if row.task_id == new.task_id}
        assert all(
            new.ends <= row.decision and row.task_id != new.task_id for row in later if row.worker_id == name
        )
        assert len(holders - {name}) < self.tasks[new.task_id]["max_workers"]
        sets_out = now + TEN_MINUTES * (algorithm == "soonest")
        for row, state in (each for each in others if each[0].worker_id == name):
            assert row.decision < now
            assert row.task_id != new.task_id or row.offer_id in revoked
            assert state != "offered" or (row.ends <= sets_out and not self.times_out)
            assert state != "accepted" or now < row.ends <= sets_out or row.ends + OVERRUN <= now

    @invariant()
    def every_offer_was_announced_once(self):
        told = self.town.sql("SELECT offer_id FROM offer_events WHERE reason IS NULL")["offer_id"]
        assert told.is_unique().all()
        assert {row.offer_id for row in self.rows} <= set(told)


TestLedger = LedgerMachine.TestCase
TestLedger.settings = settings(
    max_examples=int(os.environ.get("PTA_LEDGER_EXAMPLES", 4)), stateful_step_count=12, phases=PHASES
)


@pytest.mark.slow
def test_many_more_histories():
    run_state_machine_as_test(
        LedgerMachine, settings=settings(max_examples=20, stateful_step_count=12, phases=PHASES)
    )
