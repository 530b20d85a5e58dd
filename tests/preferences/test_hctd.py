from datetime import datetime

import numpy as np
import polars as pl
import pytest
import tensorly as tl

from pta_pipeline import fit_hctd
from pta_pipeline.errors import UsageError
from pta_pipeline.preferences.model import to_arrays
from tests.preferences.frames import DAY, ZONE, checkins, city, evidence, table, visit

TIME = pl.col("checked_in_at")


@pytest.mark.parametrize("raw", [False, True])
def test_fits_the_papers_objective_and_answers_from_its_recent_half(raw):
    known = evidence(city())
    model = fit_hctd(city(), day=DAY, timezone=ZONE, raw_time_context=raw, worker_rank=5, category_rank=4)
    workers, categories = model._workers.names.to_list(), model._categories.names.to_list()
    tensor, times = np.zeros((len(workers), len(categories), 48)), np.zeros((48, len(categories)))
    for offset, entries in [(0, known.recent_tensor), (24, known.historical_tensor)]:
        for worker, slot, category, tasks, share in entries.rows():
            tensor[workers.index(worker), categories.index(category), offset + slot] = share
            times[offset + slot, categories.index(category)] += tasks
    times /= 1 if raw else times.sum(axis=1, keepdims=True).clip(1)
    features = known.category_context["value"].to_numpy().reshape(len(categories), -1)
    core, w, s, t = (to_arrays(model)[name] for name in ("core", "workers", "categories", "slots"))
    v = np.linalg.solve(s.T @ s + np.eye(4), s.T @ features)  # the model does not keep V
    dense = tl.tucker_to_tensor((core, [w, s, t]))
    small = sum(np.sum(part**2) for part in (times - t @ s.T, features - s @ v, core, w, s, t, v))
    assert model.loss_curve[-1] == pytest.approx((np.sum((tensor - dense) ** 2) + 0.01 * small) / 2)
    assert table(model, workers, categories) == pytest.approx(dense[:, :, :24].clip(0, 1))


def test_the_cold_start_is_the_crowds_share_of_the_slot():
    visits = [visit("a", "Coffee", n, 8) for n in (1, 2, 3)] + [
        visit("b", "Bar", 5, 8),
        visit("b", "Bar", 5, 20),
    ]
    model = fit_hctd(checkins(*visits), day=DAY, timezone=ZONE)
    assert model.predict(["new"] * 3, ["Coffee"] * 3, [8, 20, 3]) == pytest.approx([3 / 4, 0, 3 / 5])


@pytest.mark.parametrize(
    "change",
    [
        TIME.dt.replace_time_zone(None),
        TIME.dt.convert_time_zone("Asia/Tokyo"),
        TIME.dt.cast_time_unit("ns"),
        pl.col("worker_id", "category").cast(pl.Categorical),
        pl.col("worker_id").str.replace("w", "1").cast(pl.Int64),
        pl.lit(1).alias("slot"),
    ],
    ids=["naive", "other zone", "nanoseconds", "categorical", "numeric ids", "extra column"],
)
def test_the_same_check_ins_in_another_form_give_the_same_fit(change):
    model = fit_hctd(city().with_columns(change), day=DAY.isoformat(), timezone=ZONE)
    assert model.loss_curve == evidence(city()).hctd_model.loss_curve


@pytest.mark.parametrize(
    ("naive", "slot"), [(datetime(2024, 3, 10, 2, 30), 3), (datetime(2024, 11, 3, 1, 30), 1)]
)
def test_naive_times_that_the_clocks_skip_or_repeat_are_kept(naive, slot):
    frame = checkins(visit("a", "Coffee", 1, 8)).with_columns(checked_in_at=naive)
    model = fit_hctd(frame, day=naive.date().replace(day=naive.day + 1), timezone=ZONE)
    assert model.predict(["a"], ["Coffee"], [slot])[0] > 0.9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"checkins": city().lazy()}, "must be a Polars DataFrame"),
        ({"checkins": city().drop("category", "lat")}, "lacks category, lat"),
        ({"checkins": city().with_columns(TIME.cast(pl.String))}, "must hold timestamps"),
        ({"checkins": city().with_columns(lat=pl.lit("north"))}, "lat cannot be read"),
        ({"checkins": city().with_columns(pl.col("worker_id").shift(-1))}, "worker_id is null in row"),
        ({"day": "May Day"}, "is not a day"),
        ({"timezone": "Chicago"}, "America/Chicago"),
        ({"history_week": 2}, "Did you mean 'history_weeks'"),
        ({"loss": "huber"}, "Setting loss"),
        ({"category_features": "features.csv"}, "Read the file"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(change, message):
    with pytest.raises(UsageError, match=message):
        fit_hctd(**{"checkins": city(), "day": DAY, "timezone": ZONE} | change)
