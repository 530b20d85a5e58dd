from math import log

import numpy as np
import polars as pl
import pytest

from pta_pipeline.evaluation import prediction
from pta_pipeline.evaluation.prediction import calibration, prediction_quality
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.model import PreferenceModel
from tests.preferences.frames import ZONE, checkins, city, evidence, fitted, visit

IMPOSSIBLE = -log(1e-6)


def fixed(**preferences):
    """A model that knows no worker and says the same at every hour."""

    class Fixed(PreferenceModel):
        def _score_known(self, workers, categories, slot):
            return np.zeros(len(workers))

    crowd = np.tile([preferences[name] for name in sorted(preferences)], (24, 1))
    return Fixed(ZONE, Axis([]), Axis(preferences), crowd=crowd)


def totals(model, *categories):
    today = checkins(*(visit("a", category, 0, 9) for category in categories))
    return prediction_quality(model, today, checkins(), ZONE).drop("history").sum().row(0)


def test_matches_sorting_each_check_ins_preferences(monkeypatch):
    monkeypatch.setattr(prediction, "_CELLS_AT_ONCE", 50)
    model, today = fitted("blend", city()), evidence(city()).truth()
    names, expected = model._categories.names.to_list(), np.zeros(4)
    for worker, category, time in today.select("worker_id", "category", "checked_in_at").rows():
        chances = model.predict([worker] * len(names), names, [time.hour] * len(names))
        rank = np.argsort(-chances).tolist().index(names.index(category))
        expected += [1, rank < 1, rank < 5, -log(chances[names.index(category)])]
    in_utc = today.with_columns(pl.col("checked_in_at").dt.convert_time_zone("UTC"))
    assert prediction_quality(model, in_utc, city(), ZONE).drop("history").sum().row(0) == pytest.approx(
        expected
    )


def test_calling_everything_certain_scores_like_a_blind_guess():
    assert totals(fixed(**dict.fromkeys("abcdefghij", 1)), "a") == pytest.approx((1, 0.1, 0.5, log(10)))


def test_unknown_and_impossible_categories_are_misses():
    assert totals(fixed(a=0.4, b=0), "b", "unknown", None) == pytest.approx((2, 0, 0, 2 * IMPOSSIBLE))
    assert totals(fitted("hctd", checkins()), "a") == pytest.approx((1, 0, 0, IMPOSSIBLE))


def test_workers_fall_into_bands_by_their_history():
    sizes = (0, 1, 9, 10, 49, 50, 51, 52)
    history = checkins(*(visit(str(size), "a", 1, 9) for size in sizes for _ in range(size)))
    today = checkins(*(visit(str(size), "a", 0, 9) for size in sizes))
    quality = prediction_quality(fixed(a=1), today, history, ZONE)
    assert quality.select("history", "checkins").rows() == [("0", 1), ("1–9", 2), ("10–49", 2), ("50+", 3)]


def test_calibration_of_a_worked_example():
    today = checkins(*(visit("a", category, 0, 9) for category in ("a", "a", "b", "unknown")))
    bins = calibration(fixed(a=1, b=0.25, c=0), today, checkins(visit("a", "a", 1, 9)), ZONE)
    assert bins.filter(pl.col("forecasts") > 0).rows() == [
        ("1–9", 0, 0.01, 4, 0, 0),
        ("1–9", 0.2, 0.3, 4, 1, 1),
        ("1–9", 0.9, 1, 4, 4, 2),
    ]


@pytest.mark.parametrize("judge", [prediction_quality, calibration])
def test_an_empty_day_gives_the_same_rows_with_nothing_in_them(judge):
    model = fitted("frequency", city())
    empty, full = judge(model, checkins(), checkins(), ZONE), judge(model, city().tail(9), city(), ZONE)
    assert (empty.schema, empty.height) == (full.schema, full.height)
    assert not empty.select(pl.exclude("history", "bin_low", "bin_high")).to_numpy().any()
