"""`PTA_UNRULY_SHIFTS=1000 pytest -m slow -k unruly` runs that many shifts."""

import os

import pytest

from tests.receiver import SECRET, receiving
from tests.workflows.dispatch.unruly_app import Platform

SHIFTS, TOGETHER = int(os.environ.get("PTA_UNRULY_SHIFTS", 60)), 20
POLICIES = [{}, {"algorithm": "soonest", "max_jobs": 3}, {"algorithm": "routes", "max_jobs": 4}]


@pytest.fixture
def run(tmp_path, monkeypatch):
    def shifts(seeds, unruly_decisions, **policy):
        with receiving() as receiver:
            platform = Platform(tmp_path, receiver, seeds, **policy)
            monkeypatch.setenv("PTA_WEBHOOK_SECRET", SECRET)
            monkeypatch.setenv("PTA_DATABASE_URL", platform.url)
            return platform.run(unruly_decisions)

    return shifts


def test_app_and_ledger_agree_after_every_decision(run):
    reasons = run(range(TOGETHER), unruly_decisions=9)
    lapses = {"timed_out", "undelivered", "cancelled", "displaced", "done", "worker_left", "changed"}
    assert set(reasons) == {None, "restored", "updated", "taken", "busy", *lapses}


@pytest.mark.slow
@pytest.mark.parametrize("first_seed", range(100, 100 + SHIFTS, TOGETHER))
def test_many_more_shifts(run, first_seed):
    policy = POLICIES[first_seed // TOGETHER % len(POLICIES)]
    assert run(range(first_seed, first_seed + TOGETHER), unruly_decisions=14, **policy)[None] > TOGETHER
