import polars as pl
import pytest

from pta_pipeline.evaluation.paper.completion import completion_errors, without_entries
from pta_pipeline.preferences.settings import PreferenceSettings
from tests.preferences.frames import DAY, ZONE, checkins, city, evidence, visit

SETTINGS = PreferenceSettings()


def test_every_method_and_loss_is_scored_on_a_fifth_of_the_recent_entries():
    errors = completion_errors(city(), DAY, ZONE, SETTINGS, [0, 1], ["zeros", "observed"])
    assert errors.select("seed", "method", "loss").n_unique() == errors.height == 16
    assert set(errors["entries"]) == {round(evidence(city()).recent_tensor.height / 5)}
    assert (errors["mae"] <= errors["rmse"]).all()
    assert errors.filter(method="avf")["rmse"].n_unique() == 2
    assert errors.filter(seed=1).equals(
        completion_errors(city().reverse(), DAY, ZONE, SETTINGS, [1], ["zeros", "observed"])
    )
    hctd = dict(errors.filter(method="hctd", seed=0).select("loss", "rmse").rows())
    assert hctd["observed"] < hctd["zeros"]


def test_avfs_error_in_a_worked_example():
    # Each of five workers has a recent entry of 1 and two historical ones of a half.
    recent = [visit(worker, "Coffee", 1, 8) for worker in "abcde"]
    older = [visit(worker, category, 3, 8) for worker in "abcde" for category in ("Coffee", "Bar")]
    errors = completion_errors(checkins(*recent, *older), DAY, ZONE, SETTINGS, [0], ["zeros"], ["avf"])
    assert errors.select("entries", "mae", "rmse").row(0) == pytest.approx((1, 1 - 9 / 14, 1 - 9 / 14))


def test_hidden_entries_reach_no_input_of_the_fit():
    secret = checkins(
        *(visit("w00001", "Coffee", 1, hour) for hour in (3.1, 3.2)), visit("loner", "Rare", 1, 3)
    )
    public = city().filter(pl.col("checked_in_at").dt.hour() != 3)
    whole = evidence(pl.concat([public, secret.cast(public.schema)]))
    reduced = without_entries(whole, whole.recent_tensor.filter(slot=3), SETTINGS)
    for stage in ("recent_tensor", "historical_tensor", "time_context", "category_context"):
        assert getattr(reduced, stage).equals(getattr(evidence(public), stage)), stage


def test_the_other_entries_keep_their_values_and_history():
    whole = evidence(checkins(visit("a", "Coffee", 1, 8), visit("a", "Bar", 1, 8), visit("a", "Bar", 2, 8)))
    reduced = without_entries(whole, whole.recent_tensor.filter(category="Bar"), SETTINGS)
    assert reduced.recent_tensor.select("category", "share").rows() == [("Coffee", 0.5)]
    assert reduced.time_context.select("period", "category").rows() == [
        ("historical", "Bar"),
        ("recent", "Coffee"),
    ]


def test_a_day_with_nothing_to_hide_gives_no_rows():
    errors = completion_errors(checkins(visit("a", "Bar", 1, 8)), DAY, ZONE, SETTINGS, [0], ["zeros"])
    assert errors.is_empty()
    assert errors.columns == ["day", "seed", "method", "loss", "entries", "mae", "rmse"]
