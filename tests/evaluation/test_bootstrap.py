import numpy as np
import pytest
from scipy.stats import ttest_rel

from pta_pipeline.evaluation.bootstrap import Bootstrap, Estimate, ratio


@pytest.mark.parametrize("days", [2, 7, 30])
def test_a_difference_of_totals_has_the_paired_t_interval(days):
    random = np.random.default_rng(days)
    busyness = random.uniform(100, 1000, days)
    ours, theirs = busyness + random.normal(5, 3, days), busyness
    bootstrap = Bootstrap(days)
    found = bootstrap.estimate(bootstrap.total(ours) - bootstrap.total(theirs))
    low, high = np.array(ttest_rel(ours, theirs).confidence_interval()) * days
    assert found.value == pytest.approx((ours - theirs).sum())
    assert (found.low, found.high) == pytest.approx((low, high), abs=0.03 * (high - low))


def test_a_week_of_days_covers_a_true_rate_nineteen_times_in_twenty():
    random, bootstrap, covered = np.random.default_rng(1), Bootstrap(7), 0
    for _ in range(600):
        offers = random.integers(300, 900, 7)
        rate = bootstrap.estimate(
            ratio(bootstrap.total(random.binomial(offers, 0.2)), bootstrap.total(offers))
        )
        covered += rate.low < 0.2 < rate.high
    assert 0.92 < covered / 600 < 0.98


def test_it_is_seeded():
    assert Bootstrap(5).total([3, 1, 4, 1, 5]).tolist() == Bootstrap(5).total([3, 1, 4, 1, 5]).tolist()


def test_one_day_has_no_interval_and_nothing_has_no_rate():
    day, week = Bootstrap(1), Bootstrap(7)
    assert day.estimate(day.total([4])) == Estimate(4)
    assert not Estimate(4).is_above(0)
    assert week.estimate(ratio(week.total([0] * 7), week.total([0] * 7))) == Estimate(None)
