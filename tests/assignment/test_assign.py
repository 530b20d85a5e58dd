from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from pta_pipeline import assign, fit_hctd
from pta_pipeline.assignment.algorithms import MATCHERS
from pta_pipeline.errors import UsageError
from pta_pipeline.synthetic.city import synthetic_checkins

AT = datetime(2024, 4, 9, 17, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
LIKES = pl.DataFrame({"worker_id": ["007", "007"], "category": ["Tea", "Post"], "preference": [0.2, 0.9]})


def workers(ids=("007",), **columns):
    return pl.DataFrame({"worker_id": list(ids), "lat": 0.0, "lon": 0.0} | columns)


def tasks(ids=("tea", "post"), **columns):
    ids = list(ids)
    times = {"published_at": AT - 10 * MINUTE, "expires_at": AT + 50 * MINUTE}
    categories = [str(name).title() for name in ids]
    return pl.DataFrame({"task_id": ids, "category": categories, "lat": 0.01, "lon": 0.0} | times | columns)


def assigned(**changes):
    return assign(**{"workers": workers(), "tasks": tasks(), "at": AT, "preferences": LIKES} | changes)


def task_ids(**changes):
    return assigned(**changes)["task_id"].to_list()


def test_a_worker_gets_their_favourite():
    (row,) = assigned().to_dicts()
    assert (row.pop("arrives_at") - AT).total_seconds() == pytest.approx(1.11195 / 30 * 3600, abs=0.01)
    assert row.pop("distance_km") == pytest.approx(1.11195, abs=1e-5)
    assert row == {"worker_id": "007", "task_id": "post", "category": "Post", "preference": 0.9}


@pytest.mark.parametrize("algorithm", MATCHERS)
def test_the_order_of_rows_changes_nothing_though_most_pairs_tie(algorithm):
    random = np.random.default_rng(0)
    frames = {
        "workers": workers(map(str, range(150)), lat=random.integers(9, size=150) / 50),
        "tasks": tasks(
            map(str, range(140)), lat=random.integers(9, size=140) / 50, category=["Tea", None] * 70
        ),
        "preferences": pl.DataFrame({"worker_id": range(100), "category": "Tea", "preference": 0.5}),
    }
    shuffled = {name: frame.sample(fraction=1, shuffle=True, seed=1) for name, frame in frames.items()}
    result = assigned(algorithm=algorithm, **frames)
    assert result.height >= 50
    assert_frame_equal(assigned(algorithm=algorithm, **shuffled), result)


@pytest.mark.parametrize("algorithm", MATCHERS)
@pytest.mark.parametrize(
    "nothing",
    [
        {"workers": workers().clear()},
        {"tasks": tasks().clear()},
        {"workers": pl.DataFrame(), "tasks": pl.DataFrame(), "preferences": pl.DataFrame()},
        {"tasks": pl.DataFrame({name: [] for name in tasks().columns})},
        {"tasks": tasks(lat=50.0)},
    ],
)
def test_nothing_to_assign_gives_an_empty_frame_of_the_same_shape(nothing, algorithm):
    assert_frame_equal(assigned(algorithm=algorithm, **nothing), assigned().clear())


def test_a_worker_s_own_limits_hold_and_null_means_the_default():
    assert task_ids(workers=workers(radius_km=[1])) == []
    assert task_ids(workers=workers(radius_km=[2]), radius_km=1) == ["post"]
    assert task_ids(workers=workers(radius_km=[None]), radius_km=1) == []
    assert task_ids(workers=workers(speed_kmh=[1.0])) == []
    assert task_ids(workers=workers(speed_kmh=[None])) == ["post"]
    assert task_ids(workers=workers(categories=[["Tea", "Other"]])) == ["tea"]
    assert task_ids(workers=workers(categories=[[]])) == []
    assert task_ids(workers=workers(categories=[None])) == ["post"]


def test_a_task_takes_up_to_max_workers():
    offered = tasks(["a", "b", "c"], max_workers=[3, None, 0])
    assert sorted(task_ids(workers=workers("vwxyz"), tasks=offered)) == ["a", "a", "a", "b"]


def test_only_the_latest_shift_that_covers_the_decision_counts():
    shifts = workers(
        ["007"] * 4,
        lat=[0.0, 0.01, 0.02, 0.03],
        online_from=[AT - n * MINUTE for n in (30, 20, 10, 0)],
        online_until=[AT + n * MINUTE for n in (60, 0, -1, 60)],
    )
    assert assigned(workers=shifts)["distance_km"].to_list() == [0]
    assert task_ids(workers=shifts[2:]) == []


def test_a_task_is_open_from_after_its_publication_to_its_expiry():
    assert task_ids(tasks=tasks(published_at=[AT - MINUTE, AT])) == ["tea"]
    assert task_ids(tasks=tasks(lat=0.0, expires_at=[AT, AT - MINUTE])) == ["tea"]


def test_other_types_and_zones_read_the_same():
    local = pl.col("published_at", "expires_at").dt.convert_time_zone("Asia/Tokyo").dt.cast_time_unit("ns")
    result = assigned(
        workers=workers(lat=0, lon=0),
        tasks=tasks().with_columns(local, pl.col("category").cast(pl.Categorical)),
        at=AT.astimezone(ZoneInfo("America/Lima")),
    )
    assert_frame_equal(result, assigned())


def test_a_model_is_asked_about_the_hour_in_its_own_zone():
    class Clock:
        timezone = "Asia/Tokyo"

        def predict(self, worker_ids, categories, slots):
            return [slot / 100 for slot in slots]

    assert assigned(preferences=Clock())["preference"].to_list() == [0.02]


def test_a_fitted_model_gives_the_preferences_that_it_predicts():
    checkins = synthetic_checkins(workers=30, venues=60, categories=6, checkins=2000, days=8)
    model = fit_hctd(checkins, day=date(2024, 4, 9), timezone="America/Chicago")
    offered = tasks("abcd", category=["Lunch", "Parcels", "Unheard of", None])
    result = assigned(
        workers=workers(["w00001", "w00002", "w00003", "new"]), tasks=offered, preferences=model
    )
    assert result.height == 4
    assert result["preference"].max() > 0
    expected = model.predict(result["worker_id"], result["category"], [12] * 4)
    assert result["preference"].to_list() == pytest.approx(expected)


class Overconfident:
    def predict(self, worker_ids, categories, slots):
        return [1.5] * len(slots)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"workers": workers().drop("lon")}, "workers has no column lon"),
        ({"workers": workers().lazy()}, "must be a polars.DataFrame, not LazyFrame"),
        ({"workers": workers("ab", lat=[0.0, None])}, "workers, row 1: lat is null"),
        ({"workers": workers(lat=float("nan"))}, "lat is 'nan', but must be between -90 and 90"),
        ({"workers": workers(lon=181.0)}, "lon is '181.0'"),
        ({"workers": workers(lat="north")}, "lat holds String, but must hold numbers"),
        ({"workers": workers([1.5])}, "worker_id holds Float64"),
        ({"workers": workers([None])}, "worker_id is null"),
        ({"workers": workers("aba")}, "row 0: worker_id is 'a', but another row"),
        ({"workers": workers(radius_km=0)}, "radius_km is '0.0', but must be a number above 0"),
        ({"workers": workers(speed_kmh=float("nan"))}, "speed_kmh is 'nan'"),
        ({"workers": workers(categories="Tea")}, "must hold lists of text"),
        ({"workers": workers(online_from=AT, online_until=AT - MINUTE)}, "not be before online_from"),
        ({"tasks": tasks("aa")}, "task_id is 'a', but another row"),
        ({"tasks": tasks(max_workers=1.5)}, "must be a whole number"),
        ({"tasks": tasks(max_workers=-1)}, "must be a whole number"),
        ({"tasks": tasks(expires_at=AT - 60 * MINUTE)}, "not be before published_at"),
        ({"tasks": tasks(expires_at=datetime(2024, 4, 9, 18))}, "must hold times with a zone"),
        ({"at": datetime(2024, 4, 9, 17)}, "must be a datetime with a time zone"),
        ({"preferences": LIKES.with_columns(preference=2)}, "must be between 0 and 1"),
        ({"preferences": pl.concat([LIKES, LIKES])}, "the same worker and category"),
        ({"preferences": {"007": 1}}, "must be a model with a predict method"),
        ({"preferences": Overconfident()}, "one number between 0 and 1"),
        ({"algorithm": "neerest"}, "Did you mean 'nearest'"),
        ({"radius": 3}, "Did you mean 'radius_km'"),
        ({"reserve": 2}, "Setting reserve = 2"),
    ],
)
def test_a_wrong_call_is_told_what_is_wrong(changes, message):
    with pytest.raises(UsageError, match=message):
        assigned(**changes)
