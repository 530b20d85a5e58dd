"""A workspace of any released format opens whole, and can be worked on."""

import json
import shutil
from pathlib import Path

import pytest

from pta_pipeline import Workspace
from pta_pipeline.report.text_formats import json_rows
from pta_pipeline.store.folder import FORMAT_VERSION
from tests.town import DAY, task


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_recorded_workspace(version, town, pta):
    recorded = Path(__file__).parents[1] / "fixtures" / f"format-{version}"
    shutil.copytree(recorded / "workspace", town.path)
    for view, rows in json.loads((recorded / "views.json").read_text(encoding="utf-8")).items():
        columns = ", ".join(f'"{name}"' for name in rows[0])
        assert json.loads(json_rows(town.sql(f"SELECT {columns} FROM {view} ORDER BY ALL"))) == rows, view
    assert "paper" in pta("status").out
    assert "declined" in pta("explain", "--worker", "007", "--task", "t").out
    assert Workspace(town.path).model(DAY, "blend").predict(["w00001"], ["Coffee"], [8])[0] > 0

    before = town.offers()
    town.ingest(tasks=[task("new", 2, "09:31")]).dispatch("09:00", "09:40")
    assert town.offers()[:-1] == before
    assert town.offers()[-1][2] == "new"
