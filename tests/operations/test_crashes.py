"""After a kill, a full disk or a race, no row is partial or doubled, and a rerun gives the clean result."""

import os
import random
import shutil
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from pta_pipeline import Workspace
from tests.operations.city import make_city, results
from tests.operations.victim import KILLED, Victim

pytestmark = pytest.mark.slow

RUN = ("run", "--from", "2024-04-09", "--to", "2024-04-10", "--model", "frequency")
DISPATCH = ("dispatch", "--from", "2024-04-09 17:00", "--to", "2024-04-10 10:00", "--model", "frequency")
COMMANDS = pytest.mark.parametrize("command", [RUN, DISPATCH], ids=["run", "dispatch"])
_DAY_COUNTS = "SELECT scenario, day, count(*) FROM {} GROUP BY ALL"


@dataclass
class Clean:
    root: Path
    rows: dict
    steps: int
    seconds: float


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return make_city(tmp_path_factory.mktemp("crashes") / "city", "instance_minutes = 30")


@pytest.fixture(scope="module")
def clean(city):
    outcomes = {}
    for command in (RUN, DISPATCH):
        root = shutil.copytree(city, city.with_name(command[0]))
        victim, start_s = Victim(*command, "-w", root), time.monotonic()
        assert victim.wait() == 0, victim.output
        outcomes[command] = Clean(root, results(root), victim.steps, time.monotonic() - start_s)
    assert len(outcomes[RUN].rows["assignments"]) > 20
    assert len(outcomes[DISPATCH].rows["dispatches"]) > 20
    return outcomes


def assert_only_whole_days(root, clean):
    for view, rows in results(root).items():
        assert len(set(rows)) == len(rows)
        assert set(rows) <= set(clean.rows[view])
    counts = [
        *(_DAY_COUNTS.format(view) for view in ("assignments", "metrics", "prediction_quality")),
        "SELECT instance_start::DATE, count(*) FROM dispatches GROUP BY ALL",
    ]
    for query in counts:
        assert set(Workspace(root).sql(query).rows()) <= set(Workspace(clean.root).sql(query).rows())


def assert_recovers(pta, command, clean):
    assert_only_whole_days(pta.workspace, clean)
    pta(*command)
    assert results(pta.workspace) == clean.rows
    assert "damaged" not in pta("status").out


def kill_and_recover(pta, city, command, clean, step):
    shutil.rmtree(pta.workspace, ignore_errors=True)
    shutil.copytree(city, pta.workspace)
    assert Victim(*command, "-w", pta.workspace, kill_at=step).wait() == KILLED
    assert_recovers(pta, command, clean)


@COMMANDS
def test_killed_again_and_again(pta, city, clean, command):
    """The first kill falls while Dagster's own databases are being created."""
    shutil.copytree(city, pta.workspace)
    for share in (0.15, 0.5, 0.25):
        victim = Victim(*command, "-w", pta.workspace, kill_at=int(share * clean[command].steps))
        assert victim.wait() == KILLED, victim.output
        assert_only_whole_days(pta.workspace, clean[command])
    assert_recovers(pta, command, clean[command])


@pytest.mark.services
@COMMANDS
def test_killed_at_steps_throughout(pta, city, clean, command):
    steps = clean[command].steps
    for step in range(2, steps - 5, steps // 7):
        kill_and_recover(pta, city, command, clean[command], step)


@pytest.mark.services
@COMMANDS
def test_killed_at_random_moments(pta, city, clean, command):
    shutil.copytree(city, pta.workspace)
    moments = random.Random(4)
    for _ in range(6):
        victim = Victim(*command, "-w", pta.workspace)
        time.sleep(moments.uniform(0, 0.6) * clean[command].seconds)
        victim.process.kill()
        assert victim.wait() in (0, KILLED), victim.output
        assert_only_whole_days(pta.workspace, clean[command])
    assert_recovers(pta, command, clean[command])


@pytest.mark.parametrize(
    ("command", "max_file_bytes"),
    [
        pytest.param(RUN, 300_000, id="run-midway"),
        pytest.param(DISPATCH, 20_000, id="dispatch-at-once"),
        *(
            pytest.param(command, limit, marks=pytest.mark.services, id=f"{command[0]}-{limit}")
            for command, limit in ((RUN, 0), (RUN, 20_000), (RUN, 2_000_000), (DISPATCH, 2_000_000))
        ),
    ],
)
def test_full_disk_is_one_line_and_loses_nothing(pta, city, clean, command, max_file_bytes):
    shutil.copytree(city, pta.workspace)
    victim = Victim(*command, "-w", pta.workspace, max_file_bytes=max_file_bytes)
    assert victim.wait() == 1, victim.output
    (message,) = [line for line in victim.output.splitlines() if not line.startswith("[")]
    assert message.startswith("Error: ")
    assert "Free some space" in message
    assert_recovers(pta, command, clean[command])


def test_two_runs_and_two_dispatches_at_once_while_someone_reads(city, clean, tmp_path):
    root = shutil.copytree(city, tmp_path / "city")
    victims = [Victim(*command, "-w", root) for command in (RUN, RUN, DISPATCH, DISPATCH)]
    expected = set(Workspace(clean[RUN].root).sql(_DAY_COUNTS.format("assignments")).rows())
    while any(victim.process.is_alive() for victim in victims):
        assert set(Workspace(root).sql(_DAY_COUNTS.format("assignments")).rows()) <= expected
        time.sleep(0.2)
    for victim in victims:
        assert victim.wait() == 0, victim.output
    assert results(root) == clean[RUN].rows | {"dispatches": clean[DISPATCH].rows["dispatches"]}


def test_ctrl_c_stops_a_run_without_a_traceback(city, tmp_path):
    root = shutil.copytree(city, tmp_path / "city")
    victim = Victim("run", "--from", "2024-04-01", "--to", "2024-04-14", "-w", root)
    while victim.process.is_alive() and not (root / "derived").exists():
        time.sleep(0.01)
    os.kill(victim.process.pid, signal.SIGINT)
    assert victim.wait() not in (0, KILLED)
    assert "Traceback" not in victim.output
