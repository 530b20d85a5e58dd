from pathlib import Path

import pytest

from pta_pipeline.cli.commands import demo
from pta_pipeline.synthetic import city as synthetic
from tests.town import Town, small_city


@pytest.mark.slow
def test_it_ends_with_the_comparison_and_the_reports_path(pta, monkeypatch):
    city = small_city()
    monkeypatch.setattr(synthetic, "synthetic_checkins", lambda **_: city)
    monkeypatch.setattr(demo, "_FIRST_DAY", "2024-04-03")
    monkeypatch.setattr(demo, "_LAST_DAY", "2024-04-04")
    (pta.workspace / "platform").mkdir(parents=True)
    (pta.workspace / "platform/pta.toml").write_text("instance_minutes = 30")
    (pta.workspace / "pta.toml").write_text("instance_minutes = 60\nreserve_days = 1\nmax_iterations = 5\n")
    out = pta("demo").out
    for name in ("-pta", "-spta", "-tpta", "-mcta", "-nearest", "blend-selective", "(ceiling)", "synthetic"):
        assert name in out
    assert "acceptance-selective (simulated)" in out
    assert "This platform is synthetic" in (pta.workspace / "platform/reports/report.html").read_text()
    assert "This city is synthetic" in Path(out.split()[-1]).read_text(encoding="utf-8")


def test_it_leaves_a_workspace_with_other_data_alone(pta, tmp_path):
    town = Town(tmp_path).ingest(checkins=small_city())
    assert "holds your own data" in pta("demo", exit_status=2).err
    assert len(town.sql("FROM checkins")) == len(small_city())
