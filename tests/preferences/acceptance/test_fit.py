import io

import numpy as np
import polars as pl
import pytest

from pta_pipeline.preferences.acceptance.acceptance_model import AcceptanceModel
from pta_pipeline.preferences.model import contributions, diagnostics, explorer, from_arrays, to_arrays
from tests.preferences.acceptance.planted import (
    IS_PAST,
    PLATFORM,
    answer,
    answers,
    as_jobs,
    learned,
    platform_model,
)
from tests.preferences.frames import checkins, offers, visit


def crowd(days=20):
    """Ten workers who take half of everything."""
    return [
        answer(f"w{n}", category, day, (n + day) % 2 == 0)
        for n in range(10)
        for day in range(1, days + 1)
        for category in ("Coffee", "Flowers")
    ]


def test_it_recovers_planted_chances_and_keeps_its_promise_on_the_best():
    later = PLATFORM.answers.filter(~IS_PAST)
    chances, truth = platform_model().predict_offers(later), PLATFORM.true_chance(later)
    assert np.corrcoef(chances, truth)[0, 1] > 0.8
    best = chances > np.quantile(chances, 0.8)
    assert chances[best].sum() == pytest.approx(truth[best].sum(), rel=0.1)
    assert repr(platform_model()).endswith(" answers, calibrated>")


def test_later_answers_row_order_completed_copies_and_storage_change_nothing():
    past = PLATFORM.answers.filter(IS_PAST).sample(fraction=1, shuffle=True, seed=1)
    file = io.BytesIO()
    np.savez(file, **to_arrays(learned(past, as_jobs(past))))
    file.seek(0)
    loaded = from_arrays(AcceptanceModel, np.load(file, allow_pickle=False))
    asked = PLATFORM.answers
    assert np.array_equal(loaded.predict_offers(asked), platform_model().predict_offers(asked))


@pytest.mark.parametrize("others", [[], crowd()])
def test_refusals_count(others):
    refuser = [answer("no", "Flowers", 1 + n % 14, False) for n in range(140)]
    taker = [answer("yes", "Flowers", 1 + n % 14, True) for n in range(28)]
    model = learned(answers(*others, *refuser, *taker))
    no, new, yes = model.predict(["no", "new", "yes"], ["Flowers"] * 3, [8] * 3)
    assert no < 0.1 < new < 0.8 < yes


def test_a_thin_record_falls_back_on_the_crowd():
    records = [answer(f"took {n}", "Coffee", 1 + day, True) for n in (1, 4, 16) for day in range(n)]
    model = learned(answers(*crowd(), *records))
    chances = model.predict(["stranger", "took 1", "took 4", "took 16"], ["Coffee"] * 4, [8] * 4)
    assert (np.diff(chances) > 0).all()
    assert chances[:2] == pytest.approx(0.5, abs=0.15)


def test_taste_is_shared_among_similar_workers():
    rows = [
        answer(f"w{n}", category, day, (category in "AB") == (n % 2 == 0) or day == 3)
        for n in range(40)
        for category in "ABCD"
        for day in range(1, 9)
        if n > 1 or category in "AC"
    ]
    chances = learned(answers(*rows)).predict(["w0", "w0", "w1", "w1"], list("BDBD"), [8] * 4)
    assert min(chances[0], chances[3]) > 0.7 > 0.4 > max(chances[1], chances[2])


def test_a_taste_for_a_rare_category_is_learned():
    common = [answer(f"w{n % 9}", f"c{n % 25}", 1 + n % 7, n % 2 == 0) for n in range(1000)]
    rare = [answer(worker, "Rare", 1 + n % 7, worker == "w0") for worker in ("w0", "w1") for n in range(15)]
    fan, foe = learned(answers(*common, *rare)).predict(["w0", "w1"], ["Rare"] * 2, [8] * 2)
    assert fan > foe + 0.3


def test_each_worker_weighs_distance_and_pay_in_their_own_way():
    random = np.random.default_rng(0)
    rows = []
    for n in range(1600):
        km, pay = random.uniform(0, 6), random.uniform(200, 1800)
        is_yes = km < 3 if n % 2 else pay > 1000
        rows.append(answer(f"w{n % 16}", None, 1 + n // 160, is_yes, distance_km=km, pay=pay))
    asked = offers(
        worker_id=["w0", "w0", "w1", "w1"], category=None, distance_km=[1, 5] * 2, pay=[400, 1600] * 2
    )
    model = learned(answers(*rows))
    assert model.predict_offers(asked) == pytest.approx([0, 1, 1, 0], abs=0.15)
    start, largest, *_ = contributions(model, asked[3])
    assert (start.name, largest.name) == ("a usual offer to a usual worker", "the distance")
    assert largest.change < 0


def test_old_answers_fade_where_workers_change():
    rows = [
        answer(f"w{n}", "Coffee", day, (day > 20) == (n % 2 == 0)) for n in range(20) for day in range(1, 61)
    ]
    model = learned(answers(*rows))
    once_keen, now_keen = model.predict(["w0", "w1"], ["Coffee"] * 2, [8] * 2)
    assert once_keen < 0.3 < 0.7 < now_keen


def test_one_worker_who_changes_is_followed_while_the_steady_are_remembered():
    steady = [
        answer(f"w{n}", "Coffee", day, (day % 5 > 0) == (n % 2 == 0))
        for n in range(30)
        for day in range(1, 61)
    ]
    model = learned(answers(*steady, *(answer("changed", "Coffee", day, day > 15) for day in range(1, 61))))
    assert model.predict(["w0", "w1"], ["Coffee"] * 2, [8] * 2) == pytest.approx([0.8, 0.2], abs=0.07)
    assert model.predict(["changed"], ["Coffee"], [8]) < 0.3


def test_days_before_refusals_were_recorded_do_not_calibrate():
    completed = [answer(f"w{n}", "Coffee", day, True) for n in range(10) for day in range(21, 60)]
    assert diagnostics(learned(answers(*completed))).items() >= {"calibrated": False, "answers": 0}.items()
    model = learned(answers(*completed, *crowd()))
    assert diagnostics(model).items() >= {"calibrated": True, "answers": len(crowd())}.items()
    assert model.predict_offers(offers(worker_id="w0")) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("category", ["Coffee", None])
@pytest.mark.parametrize("refusals", [0, 3])
def test_check_ins_rank_by_familiar_places(category, refusals):
    homes = {"north": 41.95, "south": 41.85}
    history = checkins(
        *(visit(name, category, day, 8, lat=lat) for name, lat in homes.items() for day in range(1, 9))
    )
    model = learned(
        answers(*(answer(name, category, 1, False, lat=homes[name]) for name in [*homes] * refusals)), history
    )
    chances = model.predict_offers(
        offers(worker_id=[*homes] * 2, category=category, lat=[41.94, 41.94, 41.86, 41.86])
    )
    assert min(chances[0], chances[3]) > max(chances[1], chances[2])
    assert "not calibrated" in repr(model)


def test_with_nothing_nearer_is_likelier():
    chances = learned(None).predict_offers(offers(distance_km=[0.0, 0.5, 2, 10, 500]))
    assert (np.diff(chances) < 0).all()
    assert 0 < chances[-1] < chances[0] < 1


def test_exploration_is_seeded_bounded_and_goes_to_new_and_changed_workers():
    change = [answer("changed", "Coffee", 1 + n // 5, n < 15) for n in range(100)]
    model = learned(answers(*crowd(), *change))
    tasks = np.arange(300)

    def extra(worker, exploration=0.2, seed=0):
        bound = explorer(model, [worker], map(str, tasks), ["Coffee"] * len(tasks), exploration, seed)
        return bound(np.zeros_like(tasks), tasks)

    assert 0 <= extra("new").min() < 0.19 < extra("new").max() < 0.2
    assert min(extra("new").mean(), extra("changed").mean()) > 2 * extra("w0").mean()
    assert np.array_equal(extra("new"), extra("new"))
    assert not np.array_equal(extra("new"), extra("new", seed=1))
    assert not extra("new", exploration=0).any()


@pytest.mark.parametrize("days", [1, 2])
def test_answers_may_lack_places_and_days(days):
    frame = PLATFORM.answers.filter(IS_PAST).tail(500 * days)
    holes = frame.with_columns(
        pl.when(pl.int_range(pl.len()) % 3 > 0).then(pl.col("lat", "category", "pay", "distance_km"))
    )
    model = learned(holes)
    assert diagnostics(model)["finite"]
    assert model.predict_offers(frame).mean() == pytest.approx(frame["is_yes"].mean(), abs=0.05)
