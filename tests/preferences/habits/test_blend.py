from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from pta_pipeline import Workspace
from pta_pipeline.base.clock import days_between
from pta_pipeline.evaluation.prediction import calibration, prediction_quality
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.habits import blend, weights
from pta_pipeline.preferences.registry import MODELS
from pta_pipeline.preferences.settings import PreferenceSettings
from tests.preferences.frames import DAY, ZONE, checkins, city, city_table, evidence, fitted, table, visit

LAST_DAYS = days_between(DAY - timedelta(2), DAY + timedelta(2))


def scores(fit, frame, days=LAST_DAYS, zone=ZONE):
    """Hit@1, hit@5 and log loss."""
    known = (Evidence(frame, day, zone, PreferenceSettings()) for day in days)
    total = pl.concat(prediction_quality(fit(day), day.truth(), frame, zone) for day in known)
    count, *sums = total.drop("history").sum().row(0)
    return np.array(sums) / count


@pytest.mark.parametrize("categories", [3, 12])
def test_chances_sum_to_1_even_for_workers_who_have_tried_everything(categories):
    chances = city_table(fitted("blend", city(categories)), categories)
    assert chances.sum(axis=1) == pytest.approx(1, abs=1e-5)
    assert chances.min() > 0


@pytest.mark.parametrize("categories", [4, 30])
def test_learning_beats_the_defaults_and_frequency(categories):
    learned = scores(blend.fit_blend, city(categories))[2]
    assert learned < scores(lambda day: blend.fit_blend(day, weights.DEFAULT_WEIGHTS), city(categories))[2]
    assert learned < scores(MODELS["frequency"].fit, city(categories))[2]


def test_is_calibrated():
    days = (evidence(city(), day) for day in LAST_DAYS)
    bins = pl.concat(calibration(blend.fit_blend(day), day.truth(), city(), ZONE) for day in days)
    for expected, hits in (
        bins.group_by("bin_low").agg(pl.sum("preference_sum", "hits")).drop("bin_low").rows()
    ):
        assert abs(hits - expected) <= 3 * np.sqrt(expected)


def test_one_day_of_history_gets_the_default_weights():
    known = evidence(city(), date(2024, 4, 2))
    by_default = blend.fit_blend(known, weights.DEFAULT_WEIGHTS)
    assert np.array_equal(city_table(blend.fit_blend(known)), city_table(by_default))


def test_a_weekly_habit_leads_on_its_own_weekday():
    frame = checkins(
        *(visit("a", "Gym" if n % 7 == 0 else "Bar", n, 18) for n in range(1, 57)),
        *(visit(str(w), "Gym" if n % 7 == w % 7 else "Bar", n, 18) for n in range(1, 57) for w in range(21)),
    )
    on_the_day, day_before = (
        fitted("blend", frame, DAY - timedelta(n)).predict(["a"], ["Gym"], [18])[0] for n in (0, 1)
    )
    assert on_the_day > 0.5 > day_before


def test_a_new_category_is_likelier_where_like_minded_workers_go():
    circles = {"sporty": ["Gym", "Pool", "Track"], "arty": ["Museum", "Opera", "Gallery"]}
    visits = [
        visit(f"{name}{n}", category, 1, 12)
        for name in circles
        for category in circles[name]
        for n in range(20)
    ]
    frame = checkins(*visits, visit("a", "Gym", 1, 12), visit("a", "Pool", 1, 12))
    track, opera = table(fitted("blend", frame), ["a"], ["Track", "Opera"])[0, :, 12]
    assert track > 3 * opera


def test_batches_change_nothing(monkeypatch):
    whole = city_table(fitted("blend", city()))
    monkeypatch.setattr(blend, "_CELLS_AT_ONCE", 3000)
    assert city_table(fitted("blend", city())) == pytest.approx(whole, abs=1e-6)


def test_a_sample_of_workers_and_options_teaches_nearly_as_well(monkeypatch):
    from_all = scores(blend.fit_blend, city())[2]
    monkeypatch.setattr(weights, "_LESSON_CHECKINS", 3000)
    monkeypatch.setattr(weights, "_OPTIONS_PER_DAY", 400)
    assert 0 < abs(scores(blend.fit_blend, city())[2] - from_all) < 0.05


def test_meets_its_marks_on_new_york(real_data, pta):
    zone = "America/New_York"
    pta("ingest", real_data / "nyc_2012.txt.gz", "--timezone", zone)
    frame = Workspace(pta.workspace).sql("select * from checkins")
    hit_at_1, hit_at_5, _ = scores(
        blend.fit_blend, frame, days_between(date(2012, 5, 14), date(2012, 5, 20)), zone
    )
    assert hit_at_1 >= 0.455
    assert hit_at_5 >= 0.78
