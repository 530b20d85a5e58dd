"""A workspace of any released format opens whole, and can be worked on."""

import json
import shutil
from itertools import count
from pathlib import Path

import pytest

from pta_pipeline import Workspace
from pta_pipeline.base.shipped import statement
from pta_pipeline.report.text_formats import json_rows
from pta_pipeline.stages.engine import open_pipeline
from pta_pipeline.stages.scenario import scenario_as_run
from pta_pipeline.store.folder import FORMAT_VERSION
from pta_pipeline.store.ledger import opening
from tests.operations.victim import KILLED, Victim
from tests.town import DAY, task

FIXTURES = Path(__file__).parents[1] / "fixtures"


def assert_rows_as_recorded(town, recorded):
    for view, rows in json.loads((recorded / "views.json").read_text(encoding="utf-8")).items():
        columns = ", ".join(f'"{name}"' for name in rows[0])
        assert json.loads(json_rows(town.sql(f"SELECT {columns} FROM {view} ORDER BY ALL"))) == rows, view


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_recorded_workspace(version, town, pta):
    recorded = FIXTURES / f"format-{version}"
    shutil.copytree(recorded / "workspace", town.path)
    assert_rows_as_recorded(town, recorded)
    assert "paper" in pta("status").out
    assert not town.folder.needs_upgrade()
    assert_rows_as_recorded(town, recorded)
    with open_pipeline(town.folder, scenario_as_run(town.folder, "paper")) as pipeline:
        assert not pipeline.outdated(["metrics"], DAY)
    assert "has changed" not in pta("explain", "--task", "t").out
    assert "declined" in pta("explain", "--worker", "007", "--task", "t").out
    assert Workspace(town.path).model(DAY, "blend").predict(["w00001"], ["Coffee"], [8])[0] > 0

    before = town.offers()
    town.ingest(tasks=[task("new", 2, "09:41")]).dispatch("09:00", "09:50")
    assert town.offers()[:-1] == before
    assert town.offers()[-1][2] == "new"


def test_an_upgrade_survives_a_kill_at_any_step(town, pta):
    for step in count(1):
        shutil.rmtree(town.path, ignore_errors=True)
        shutil.copytree(FIXTURES / "format-1/workspace", town.path)
        status = Victim("sql", "SELECT 1", "-w", town.path, kill_at=step).wait()
        assert len(town.offers()) == 4
        pta("sql", "SELECT 1")
        assert json.loads((town.path / "workspace.json").read_text()) == {"format_version": FORMAT_VERSION}
        assert_rows_as_recorded(town, FIXTURES / "format-1")
        if status != KILLED:
            break
    assert step > 5


def test_an_upgrade_that_stops_within_the_ledgers_transaction_leaves_it_whole(town, pta, monkeypatch):
    shutil.copytree(FIXTURES / "format-1/workspace", town.path)
    before = town.folder.ledger_file.read_bytes()
    with monkeypatch.context() as patched:
        patched.setattr(
            opening, "statement", lambda name: statement(name).replace("DROP TABLE withdrawn", "DROP")
        )
        pta("status", exit_status=1)
    assert town.folder.ledger_file.read_bytes() == before
    assert town.folder.needs_upgrade()
    pta("status")
    assert_rows_as_recorded(town, FIXTURES / "format-1")
