from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy.stats import entropy

from pta_pipeline.base.geo import haversine_km
from pta_pipeline.errors import UsageError
from pta_pipeline.preferences.tucker import category_context as features
from tests.preferences.frames import checkins, city, evidence, visit

THREE = checkins(*(visit("a", category, 1, 9) for category in ("Bar", "Coffee", "Gym")))


def values(context, feature):
    return context.filter(feature=feature)["value"].to_list()


def test_the_ten_features_match_a_plain_computation(monkeypatch):
    monkeypatch.setattr(features, "_LEGS_AT_ONCE", 100)
    known = evidence(city())
    rows = sorted(known.window.to_dicts(), key=lambda row: (row["worker_id"], row["checked_in_at"]))
    legs, expected = defaultdict(list), defaultdict(list)
    for start, end in pairwise(rows):
        if start["worker_id"] == end["worker_id"]:
            legs[end["category"]].append(haversine_km(start["lat"], start["lon"], end["lat"], end["lon"]))
    for category in sorted(legs):
        own = [row for row in rows if row["category"] == category]
        workers, venues, hours = (
            list(Counter(row[key] for row in own).values()) for key in ("worker_id", "venue_id", "slot")
        )
        for name, value in {
            "popularity": np.log1p(len(own)),
            "distinct_workers": np.log1p(len(workers)),
            "distinct_venues": np.log1p(len(venues)),
            "repeat_rate": 1 - len(workers) / len(own),
            "worker_entropy": entropy(workers),
            "venue_entropy": entropy(venues),
            "hour_entropy": entropy(hours),
            "weekend_share": np.mean([row["checked_in_at"].weekday() >= 5 for row in own]),
            "daytime_share": np.mean([6 <= row["checked_in_at"].hour < 18 for row in own]),
            "median_travel_km": np.median(legs[category]),
        }.items():
            expected[name].append(value)
    assert set(known.category_context["feature"]) == set(expected)
    for name, raw in expected.items():
        assert values(known.category_context, name) == pytest.approx((raw - np.min(raw)) / np.ptp(raw)), name


def test_a_users_features_are_scaled_and_reach_the_fit():
    extra = pl.DataFrame({"category": ["Gym", "Bar", "Unseen"], "risk": [30, 10, 99], "indoors": True})
    known = evidence(THREE, extra_features=extra)
    assert values(known.category_context, "risk") == [0, 0, 1]
    assert values(known.category_context, "indoors") == [0, 0, 0]
    assert known.hctd_model.loss_curve != evidence(THREE).hctd_model.loss_curve


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"kind": ["Bar"], "risk": [1]}, "needs a `category` column"),
        ({"category": ["Bar"]}, "at least one numeric column"),
        ({"category": ["Bar"], "risk": ["high"]}, "'risk' must hold finite numbers"),
        ({"category": ["Bar"], "risk": [float("inf")]}, "'risk' must hold finite numbers"),
        ({"category": ["Bar"], "popularity": [1]}, "built-in feature"),
        ({"category": ["Bar", "Bar"], "risk": [1, 2]}, "'Bar' more than once"),
    ],
)
def test_wrong_features_are_refused(columns, message):
    with pytest.raises(UsageError, match=message):
        _ = evidence(THREE, extra_features=pl.DataFrame(columns)).category_context


def test_a_feature_may_have_any_other_name():
    extra = pl.DataFrame(
        {"category": ["Gym", "Bar"], "value": [2, 1], "feature": [1.0, float("nan")], "^a*$": [0, 1]}
    )
    context = evidence(THREE, extra_features=extra).category_context
    assert (values(context, "value"), values(context, "^a*$")) == ([0, 0, 1], [1, 0, 0])
    assert context["value"].is_finite().all()
