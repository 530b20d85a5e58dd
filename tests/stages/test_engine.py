from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from pta_pipeline import PtaError, Workspace, fit_hctd
from pta_pipeline.base.clock import days_between
from pta_pipeline.market.snapshot import Holders
from pta_pipeline.stages.engine import RESULTS
from pta_pipeline.stages.plan import plan_replay
from tests.town import DAY, ZONE, at, checkin, small_city

QUICK = {"model": "hctd", "history_weeks": 1, "max_iterations": 3}
FIT = {"time_context", "category_context", "hctd_model", "preference_model", "prediction_quality"}
REPLAY = {"assignments", "metrics"}


@pytest.fixture
def city(town):
    return town.ingest(checkins=small_city())


def outdated(town, days, **settings):
    with town.pipeline(**(QUICK | settings)) as pipeline:
        return [set(pipeline.outdated(RESULTS, day)) for day in days]


def test_a_late_checkin_makes_exactly_its_dependents_stale(city):
    days = [date(2024, 4, n) for n in (2, 3, 4, 5, 11, 12)]
    city.replay(*days, **QUICK)
    city.ingest(checkins=[checkin("late", "v", 0, at("12:00", date(2024, 4, 3)))])
    historical = {"historical_tensor"} | FIT | REPLAY
    expected = [
        set(),
        {"market", "prediction_quality"} | REPLAY,
        {"recent_tensor"} | FIT | REPLAY,
        historical,
    ]
    assert outdated(city, days) == [*expected, historical, set()]


@pytest.mark.parametrize(
    ("settings", "stages"),
    [
        ({"algorithm": "spta"}, REPLAY),
        ({"radius_km": 2}, REPLAY),
        ({"valid_hours": 2}, {"market"} | REPLAY),
        ({"seed": 1}, {"hctd_model", "preference_model", "prediction_quality"} | REPLAY),
        ({"history_weeks": 2}, {"historical_tensor"} | FIT | REPLAY),
        ({"urgency_bonus": 0.5}, set()),
    ],
)
def test_a_setting_makes_exactly_its_dependents_stale(city, settings, stages):
    city.replay(**QUICK)
    assert outdated(city, [DAY], **settings) == [stages]


def test_the_plan_batches_days_that_need_the_same(city):
    city.replay(DAY, **QUICK)
    with city.pipeline(**QUICK) as pipeline:
        batches = plan_replay(pipeline, days_between(DAY - timedelta(3), DAY + timedelta(1)))
    assert [(batch.first.day, batch.last.day) for batch in batches] == [(7, 9), (11, 11)]


def test_the_stored_model_is_the_one_that_fit_hctd_gives_from_earlier_days_alone(city):
    city.replay(model="hctd")
    rows = small_city()
    direct = fit_hctd(rows.filter(pl.col("checked_in_at") < at("00:00")), day=DAY, timezone=ZONE)
    cells = rows["worker_id"], rows["category"], rows["checked_in_at"].dt.hour()
    stored = Workspace(city.path).model(DAY, "hctd").predict(*cells)
    assert stored.max() > 0.3
    np.testing.assert_allclose(stored, direct.predict(*cells), atol=1e-9)


def test_asking_for_a_model_leaves_the_workspace_as_it_is(city):
    assert Workspace(city.path).model("2024-04-10", "hctd").predict(["w00001"], ["Coffee"], [8])[0] > 0
    assert not city.folder.derived.exists()


@pytest.mark.parametrize("model", ["hctd", "td", "td-h", "avf", "frequency", "blend", "oracle"])
def test_an_empty_history_and_an_empty_day_are_normal(town, model):
    rows = [checkin("a", "x", 0, "09:01"), checkin("b", "y", 1, "09:02"), checkin("a", "x", 0, "60:00")]
    town.ingest(checkins=rows).replay(DAY, DAY + timedelta(1), model=model)
    totals = town.sql("SELECT count(*), sum(assignments)::INT FROM metrics GROUP BY day ORDER BY day")
    assert totals.rows() == [(144, 2), (144, 0)]


def test_infeasible_assignments_are_withheld_from_the_views(city, monkeypatch):
    monkeypatch.setattr("pta_pipeline.market.checkins.CheckinMarket._holders", lambda *_: Holders(0, {}))
    with pytest.raises(PtaError, match="withheld as infeasible"):
        city.replay()
    assert city.sql("FROM assignments").is_empty()


def test_a_remade_day_leaves_no_old_files(city):
    city.replay()
    before = len(list(city.folder.derived.rglob("*.*")))
    city.ingest(checkins=[checkin("late", "v", 0, "12:00")]).replay()
    assert len(list(city.folder.derived.rglob("*.*"))) == before
