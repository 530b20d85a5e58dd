import json
import re
from datetime import timedelta
from pathlib import Path

import pytest

from pta_pipeline.workflows.report import gather
from pta_pipeline.workflows.report.gather import gather_report
from tests.town import DAY, Town, at, checkin, outcome, small_city, task, worker

NEXT, LAST = DAY + timedelta(1), DAY + timedelta(2)


@pytest.fixture
def city(tmp_path):
    return Town(tmp_path).ingest(checkins=small_city())


@pytest.fixture
def platform(tmp_path):
    """One task is near, and the other out of everyone's range."""
    return Town(tmp_path).ingest(
        workers=[worker("w1", 0), worker("w2", 90)], tasks=[task("near", 1), task("far", 40)]
    )


def page_data(output):
    page = Path(output.out.split()[-1]).read_text(encoding="utf-8")
    return page, json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


def test_the_figures_are_those_of_the_views(pta, city):
    for settings in ({}, {"algorithm": "mcta"}, {"model": "oracle"}):
        city.replay(DAY, NEXT, **settings)
    content = gather_report(city.folder)
    expected = city.sql(
        "SELECT scenario, count(*), sum(success::INT)::INT, count(DISTINCT task_id), avg(distance_km) "
        "FROM assignments GROUP BY 1"
    )
    found = {each.name: each.values for each in content.comparison.standings}
    for name, *figures in expected.iter_rows():
        measures = ("offers", "successes", "tasks_served", "km_per_offer")
        assert [found[name][measure] for measure in measures] == pytest.approx(figures)
        assert content.tallies[name].hourly()["offers"].sum() == pytest.approx(figures[0] / 2)
        assert content.tallies[name].best_first().row(-1) == tuple(figures[:2])
    fates = content.details.fates["frequency-pta"]
    assert (fates["assigned"], fates.total()) == tuple(
        found["frequency-pta"][at] for at in ("tasks_served", "tasks")
    )

    output = pta("report")
    page, _ = page_data(output)
    assert output.out.split()[-1] == str(city.folder.reports / "report.html")
    assert re.search(r"oracle-pta \(ceiling\) .* \+\d+ \(\S+ to \+\d+\)", output.out)
    assert re.search(r"<h1>frequency-", page)
    hit_at_1 = city.sql(
        "SELECT sum(hits_at_1) / sum(checkins) FROM prediction_quality WHERE scenario LIKE 'f%'"
    )
    assert f">{hit_at_1.item():.1%}<" in page.split('id="models"')[1]


def test_scenarios_are_compared_on_the_days_that_they_share(pta, city):
    city.replay(DAY, NEXT)
    city.replay(NEXT, algorithm="spta", radius_km=2)
    city.replay(LAST, algorithm="tpta")
    content = gather_report(city.folder)
    notes = " ".join(content.notes)
    assert content.days == [NEXT]
    assert "lack these days: frequency-tpta" in notes
    assert "only on the 1 day" in notes
    assert "differ in radius_km" in notes
    apart = pta("report", "--scenario", "frequency-pta", "--scenario", "frequency-tpta", exit_status=2)
    assert "frequency-tpta: 12 Apr 2024" in apart.err


def test_stale_days_are_left_out(pta, city):
    city.replay(DAY, NEXT)
    city.ingest(checkins=[checkin("late", "corner", 0, "35:00")])
    content = gather_report(city.folder)
    assert content.days == [DAY]
    assert "stale" in content.notes[0]
    advice = f"pta run --from {NEXT} --to {NEXT} --scenario frequency-pta"
    assert advice in pta("report", "--from", NEXT, exit_status=1).err


def test_a_ledger_without_outcomes_has_no_success_figure(pta, platform):
    platform.dispatch("09:00", "12:00")
    output = pta("report")
    page, data = page_data(output)
    assert re.search(r"The ledger +1 +– +– +1 +1.00 +0.50", output.out)
    assert "only in part: 1 day" in page
    assert "<strong>Unknown</strong>" in page
    unserved = data["charts"]["unserved"]["data"]["values"]
    assert {row["reason"]: row["tasks"] for row in unserved if row["tasks"]} == {"nobody in range": 1}

    platform.ingest(outcomes=[outcome("w1", "near", "09:30", "completed")])
    assert gather_report(platform.folder).comparison.standings[0].values["asr"] == 1


def test_the_ledger_is_compared_with_a_replay_on_whole_days_only(pta, platform):
    platform.replay()
    platform.dispatch("09:00", "12:00")
    assert "only part" in pta("report", "--ledger", "--scenario", "frequency-pta", exit_status=1).err
    platform.dispatch("00:00", "24:00")
    lead = gather_report(platform.folder, ["frequency-pta"], of_ledger=True).comparison.lead
    assert lead.value == 0


def test_a_task_that_crosses_midnight_counts_once(tmp_path):
    town = Town(tmp_path).ingest(
        workers=[worker("w1", 0, "23:00", "26:00"), worker("w2", 0, "24:10", "26:00")],
        tasks=[task("long", 1, "23:30", "25:00", max_workers=2)],
    )
    town.dispatch("23:00", "26:00")
    values = gather_report(town.folder).comparison.standings[0].values
    assert (values["offers"], values["tasks"], values["tasks_served"]) == (2, 1, 1)


def test_the_map_holds_what_each_instance_saw_or_a_sample_that_fits(city, monkeypatch):
    city.replay()
    view = gather_report(city.folder).details.maps["frequency-pta"][str(DAY)]

    def shown(kind, step):
        return sum(
            first <= step <= last for first, last in zip(view[kind]["first"], view[kind]["last"], strict=True)
        )

    drawn = [
        (shown("workers", n) + shown("offers", n), shown("tasks", n), shown("offers", n)) for n in range(144)
    ]
    assert drawn == city.sql("SELECT workers, tasks, assignments FROM metrics ORDER BY instance_start").rows()

    monkeypatch.setattr(gather, "_MAP_BYTES", 4000)
    cut = gather_report(city.folder).details.maps["frequency-pta"][str(DAY)]
    assert cut["share"] < view["share"] == 1
    assert 3000 < len(json.dumps([cut[kind] for kind in ("workers", "tasks", "offers")])) < 4500


def test_wrong_calls(pta, tmp_path):
    assert "no data yet" in pta("report", exit_status=1).err
    town = Town(tmp_path).ingest(checkins=[checkin("w", "v", 0, at("09:00"))])
    assert "nothing to report" in pta("report", exit_status=1).err
    town.replay()
    assert "ledger is empty" in pta("report", "--ledger", exit_status=1).err
    for flags, cause in (
        (["--scenario", "frequncy-pta"], "Did you mean 'frequency-pta'"),
        (["--from", NEXT, "--to", DAY], "is after"),
        (["--from", NEXT], "in that period"),
        (["--to", "May"], "not a day"),
        (["--out", tmp_path], "is a folder"),
        (["--out", tmp_path / "file-0.csv"], "not an HTML file"),
    ):
        assert cause in pta("report", *flags, exit_status=2).err
    pta("report", "--out", tmp_path / "new" / "idle.html")
    assert "made 0 offers" in (tmp_path / "new" / "idle.html").read_text(encoding="utf-8")
