import pytest

from pta_pipeline.evaluation.comparison import compare
from tests.report.outcomes import daily

WEEK = [10, 50, 20, 80, 30, 60, 5]


def plus(steps):
    return [day + step for day, step in zip(WEEK, steps, strict=True)]


def test_a_small_steady_lead_is_clear_although_days_differ_widely():
    found = compare({"old": daily(WEEK), "new": daily(plus([2, 3, 2, 1, 2, 3, 2]), offers=50, km=3.0)})
    best = found.standings[0]
    assert (best.name, found.baseline.name, found.lead.value) == ("new", "old", 15)
    assert found.lead.is_above(0)
    assert best.values["asr"] == pytest.approx(270 / 350)
    assert best.differences["km_per_offer"].value == pytest.approx(1)


def test_a_lead_that_comes_and_goes_is_not():
    lead = compare({"old": daily(WEEK), "new": daily(plus([9, -8, 7, -6, 5, -4, 3]))}).lead
    assert lead.low < 0 < lead.value < lead.high


def test_a_ceiling_is_never_best_nor_the_baseline():
    days = {"oracle": daily([99] * 7), "a": daily(WEEK), "b": daily([1] * 7)}
    found = compare(days, ceilings=["oracle"], baselines=["oracle"])
    assert [each.label for each in found.standings] == ["a", "b", "oracle (ceiling)"]
    assert (found.baseline.name, found.ceiling.name) == ("b", "oracle")


def test_the_preferred_baseline_is_used_unless_it_is_the_best():
    days = {name: daily([level] * 7) for name, level in (("a", 3), ("b", 2), ("c", 1))}
    assert compare(days, baselines=["c"]).baseline.name == "c"
    assert compare(days, baselines=["a"]).baseline.name == "b"


def test_unknown_success_is_not_zero_and_tasks_served_decide():
    found = compare({"a": daily([0, 0], judged=0), "b": daily([0, 0], judged=0, served=60)})
    assert (found.ranked_by, found.standings[0].name) == ("tasks_served", "b")
    assert [found.standings[0].values[name] for name in ("successes", "asr")] == [None, None]


def test_a_few_outcomes_do_not_decide():
    found = compare({"as run": daily([90, 90]), "other": daily([4, 4], judged=5, served=60)})
    assert (found.ranked_by, found.standings[0].name) == ("tasks_served", "other")
