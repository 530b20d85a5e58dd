import numpy as np
import polars as pl
import pytest

from pta_pipeline.evaluation.answers import answer_calibration, answer_quality, answer_summary


def test_the_figures_are_those_of_counting_every_pair():
    random = np.random.default_rng(0)
    chances = random.integers(1, 10, 200) / 10
    is_yes = random.random(200) < chances
    summary = answer_summary(answer_quality(chances, is_yes))
    assert summary["auc"] == pytest.approx((np.sign(chances[is_yes, None] - chances[~is_yes]).mean() + 1) / 2)
    assert summary["log_loss"] == pytest.approx(-np.log(np.abs(chances - ~is_yes)).mean())
    flat = answer_summary(answer_quality(np.full(200, is_yes.mean()), is_yes))
    assert summary["flat_log_loss"] == pytest.approx(flat["log_loss"])


def test_days_add_up_even_when_one_is_empty_or_all_yes():
    days = [([0.9, 0.2], [True, False]), ([], []), ([0.0], [True])]
    frames = [answer_quality(np.array(chances), np.array(is_yes, bool)) for chances, is_yes in days]
    summary = answer_summary(pl.concat(frames))
    assert (summary["auc"], summary["log_loss"]) == pytest.approx((1, -np.log(0.9 * 0.8 * 1e-6) / 3))
    assert answer_summary(frames[1]) == {}
    assert "auc" not in answer_summary(frames[2])


def test_calibration_bins_hold_both_ends():
    bins = answer_calibration(np.array([0, 0.05, 0.3, 1]), np.array([False, True, False, True]))
    assert bins.filter(pl.col("answers") > 0).rows() == [
        (0, 0.1, 2, 0.05, 1),
        (0.3, 0.4, 1, 0.3, 0),
        (0.9, 1, 1, 1, 1),
    ]
