import json
from datetime import timedelta
from xml.etree import ElementTree

import polars as pl
import pytest

from pta_pipeline.errors import UsageError
from pta_pipeline.evaluation.paper import sweeps
from pta_pipeline.evaluation.paper.completion import completion_errors
from pta_pipeline.evaluation.paper.sweeps import EXPERIMENTS
from pta_pipeline.settings import Settings
from pta_pipeline.workflows.reproduce import open_reproduction, paper_scenario
from tests.town import DAY, ZONE, Town, checkin, small_city

NEXT = DAY + timedelta(1)
QUICK = {"reproduce_seeds": 1, "max_iterations": 5, "instance_minutes": 30}


@pytest.fixture
def city(tmp_path):
    return Town(tmp_path).ingest(checkins=small_city())


def table(town, name, last=DAY, **settings):
    with open_reproduction(town.folder, paper_scenario(town.folder, QUICK | settings), DAY, last) as opened:
        return opened.results(name).table()


def test_it_writes_every_table_and_figure_and_how_to_repeat_them(pta, city, tmp_path):
    out = tmp_path / "new" / "paper"
    flags = ["--set", "reproduce_seeds=1", "--set", "max_iterations=5", "--set", "reproduce_to_hour=12"]
    output = pta("reproduce", "--from", DAY, "--to", NEXT, "--out", out, *flags)
    assert output.out.split()[-1] == str(out / "report.html")
    assert {file.stem for file in out.glob("*.csv")} == {*EXPERIMENTS, "claims"}
    completion = pl.read_csv(out / "completion.csv")
    assert completion.columns[:4] == ["method", "loss", "mae", "rmse"]
    assert sorted(completion.select("method", "loss").rows()) == [
        (method, loss) for method in ("avf", "hctd", "td", "td-h") for loss in ("observed", "zeros")
    ]
    page = (out / "report.html").read_text(encoding="utf-8")
    figures = list(out.glob("*.svg"))
    assert len(figures) == page.count("<svg") == 6
    for figure in figures:
        assert len(ElementTree.parse(figure).findall(".//{*}path[@role='graphics-symbol']")) >= 16
    assert "fewer tasks than the paper's 2,500" in page
    manifest = json.loads((out / "manifest.json").read_text(encoding="utf-8"))
    assert manifest["command"].count("--set") == 3
    assert (manifest["seeds"], manifest["settings"]["reproduce_to_hour"]) == ([0], 12)
    assert city.sql("FROM metrics").is_empty()


def test_a_whole_day_is_the_replay_of_pta_run(city):
    city.replay(model="hctd", algorithm="spta", radius_km=10, **QUICK)
    rows = table(city, "radius", reproduce_from_hour=0, reproduce_to_hour=24)
    found = rows.filter(algorithm="spta", radius_km=10).select("assignments", "asr", "travel_km")
    replayed = city.sql("SELECT count(*), avg(success::INT), avg(distance_km) FROM assignments")
    assert found.row(0) == pytest.approx(replayed.row(0))


def test_errors_are_pooled_over_days_and_seeds(city):
    settings = Settings(max_iterations=5)
    each = pl.concat(
        completion_errors(small_city(), day, ZONE, settings, [0, 1], ["zeros"], ["avf"])
        for day in (DAY, NEXT)
    )
    expected = ((each["rmse"] ** 2 * each["entries"]).sum() / each["entries"].sum()) ** 0.5
    found = table(city, "completion", NEXT, reproduce_seeds=2).filter(method="avf", loss="zeros")
    assert found["rmse"].item() == pytest.approx(expected)


def test_without_the_own_venue_rule_nearest_scores_by_standing_still(city):
    with_rule, without = table(city, "own_venue").filter(algorithm="nearest")["asr"]
    assert with_rule < 0.6 < without


def test_it_resumes_and_measures_again_only_what_changed(city, monkeypatch):
    measured, measure = [], sweeps.replay_sums

    def interrupted_once(*arguments):
        measured.append(arguments[0][0].day)
        if len(measured) == 5:
            raise KeyboardInterrupt
        return measure(*arguments)

    monkeypatch.setattr(sweeps, "replay_sums", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        table(city, "radius", NEXT)
    first = table(city, "radius", NEXT)
    assert len(measured) == 2 * 12 + 1
    assert table(city, "radius", NEXT).equals(first)
    city.ingest(checkins=[checkin("late", "corner", 0, "35:00")])
    table(city, "radius", NEXT)
    assert measured[2 * 12 + 1 :] == [NEXT] * 12


def test_check_ins_without_categories_are_refused(tmp_path):
    town = Town(tmp_path).ingest(checkins=small_city().drop("category"))
    with pytest.raises(UsageError, match="--venues"):
        table(town, "completion")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--set", "model=blend"], "choose the model"),
        (["--set", "reproduce_from_hour=15"], "must be before"),
        (["--from", "2030-01-01", "--to", "2030-01-02"], "outside the data"),
        (["--out", __file__], "not a folder"),
    ],
)
def test_wrong_calls_are_refused_before_any_work(pta, city, tmp_path, flags, cause):
    output = pta("reproduce", "--from", DAY, "--to", DAY, "--out", tmp_path / "out", *flags, exit_status=2)
    assert cause in output.err
    assert not city.folder.derived.exists()


def test_on_new_york_the_observed_hctd_is_ahead_of_avf(pta, real_data, tmp_path):
    pta("ingest", real_data / "nyc_2012.txt.gz", "--timezone", "America/New_York")
    pta(
        "reproduce",
        "--from",
        "2012-05-15",
        "--to",
        "2012-05-16",
        "--out",
        tmp_path,
        "--set",
        "reproduce_seeds=1",
    )
    rmse = dict(pl.read_csv(tmp_path / "completion.csv").filter(loss="observed")["method", "rmse"].rows())
    assert rmse["hctd"] < 0.8 * rmse["avf"]
