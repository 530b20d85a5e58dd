import pytest

from pta_pipeline.evaluation.comparison import compare
from pta_pipeline.report.everyday.verdict import comparison_table, verdict
from tests.report.outcomes import daily

OLD = daily([20, 30, 25, 25])


@pytest.mark.parametrize(
    ("new", "headline"),
    [
        ([30, 41, 34, 35], "new is the best policy, with 40% more successes than old."),
        ([40, 15, 45, 10], "new has the most successes, but its lead over old could be chance."),
        ([25, 25, 25, 25], "new and old are level on successes."),
    ],
)
def test_the_headline_claims_no_more_than_the_interval(new, headline):
    found = verdict(compare({"old": OLD, "new": daily(new)}))
    assert found.headline == headline
    assert found.cards[0].answer == ("new" if "best" in headline else "Too close to tell")


def test_one_day_is_called_one_day():
    found = verdict(compare({"old": daily([0]), "new": daily([3])}))
    assert found.headline == "new did best on this one day, with 3 more successes than old."
    assert "no interval" in found.cards[1].detail


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({"served": 40}, "20% fewer tasks served"),
        ({"km": 2.1}, "5.0% more travel per offer"),
        ({"gini": 0.6}, "Less even work"),
        ({"served": 60, "km": 1.0}, "None that is clear"),
        ({}, "None that is clear"),
    ],
)
def test_the_cost_is_what_got_worse(changes, cost):
    assert verdict(compare({"old": OLD, "new": daily([30, 41, 34, 35], **changes)})).cards[2].answer == cost


def test_the_oracle_is_only_ever_a_ceiling():
    oracle = daily([50] * 4)
    assert "a ceiling, not a policy" in verdict(compare({"oracle": oracle}, ["oracle"])).headline
    beside = verdict(compare({"oracle": oracle, "old": OLD}, ["oracle"]))
    assert beside.headline.startswith("old made 400 offers")
    assert "50% of the ceiling" in beside.cards[0].detail


def test_unknown_success_is_a_dash():
    row = comparison_table(compare({"live": daily([0, 0], judged=0)})).row(0, named=True)
    assert (row["successes"].strip(), row["asr"].strip()) == ("–", "–")
