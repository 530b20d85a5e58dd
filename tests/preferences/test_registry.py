"""The contract that every model keeps."""

import io
from datetime import timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pta_pipeline.base.clock import midnight_us
from pta_pipeline.errors import UsageError
from pta_pipeline.preferences.model import (
    contributions,
    from_arrays,
    pair_scorer,
    reads_category_and_slot_only,
    to_arrays,
)
from pta_pipeline.preferences.registry import MODELS, STAGE_SETTINGS, model_spec
from pta_pipeline.preferences.settings import PreferenceSettings
from tests.preferences.frames import (
    DAY,
    ZONE,
    checkins,
    city,
    city_table,
    evidence,
    fitted,
    offers,
    table,
    visit,
)

every_model = pytest.mark.parametrize("name", MODELS)
every_forecaster = pytest.mark.parametrize("name", [name for name in MODELS if not MODELS[name].sees_the_day])
MOMENT_US = pl.col("checked_in_at").dt.epoch("us")
OTHER_SETTINGS = {
    "history_weeks": 1,
    "blend_history_weeks": 1,
    "seed": 1,
    "loss": "observed",
    "solver": "gradient",
    "worker_rank": 2,
    "category_rank": 3,
    "lambda_time": 1,
    "lambda_category": 1,
    "lambda_ridge": 1,
    "max_iterations": 1,
    "tolerance": 0.5,
    "raw_time_context": True,
}


@cache
def city_model(name):
    return fitted(name, city())


def same_answers(name, model):
    return np.array_equal(city_table(city_model(name)), city_table(model))


@every_model
def test_preferences_lie_between_0_and_1(name):
    preferences = city_table(city_model(name))
    assert preferences.dtype == np.float64
    assert 0 <= preferences.min() < preferences.max() <= 1
    assert city_model(name)._diagnostics()["finite"] is True
    assert city_model(name).timezone == ZONE


@every_model
def test_planted_habits_come_first(name):
    habits = {"early": {8: "Coffee", 18: "Gym"}, "late": {8: "Gym", 18: "Bar"}}
    frame = checkins(
        *(
            visit(f"{kind}{n}", category, days_before, hour)
            for kind, habit in habits.items()
            for hour, category in habit.items()
            for n in range(4)
            for days_before in range(10)
        ),
        # Without it every entry is 1, and so is their average.
        *(visit("mixed", category, 3, hour) for category in ("Bar", "Gym") for hour in (8, 18)),
    )
    names = ["Bar", "Coffee", "Gym"]
    model = fitted(name, frame)
    for kind, habit in habits.items():
        for hour, category in habit.items():
            scores = dict(zip(names, table(model, [f"{kind}0"], names)[0, :, hour], strict=True))
            assert scores.pop(category) > max(0.7, *scores.values())


@every_forecaster
def test_the_day_itself_and_later_days_change_nothing(name):
    past = city().filter(midnight_us(DAY, ZONE) > MOMENT_US)
    future = checkins(visit("w00001", "Coffee", 0, 0), visit("newcomer", "Novelty", 0, 9))
    model = fitted(name, pl.concat([past, future.cast(past.schema)]))
    assert same_answers(name, model)
    assert "newcomer" not in model._workers.names
    assert "Novelty" not in model._categories.names


@every_model
def test_reads_exactly_the_days_it_declares(name):
    weeks = {"history_weeks": 2, "blend_history_weeks": 3}
    oldest = DAY - timedelta(MODELS[name].history_days(PreferenceSettings(**weeks)))
    whole, enough, short = (
        city_table(
            fitted(name, city().filter(midnight_us(oldest + timedelta(shift), ZONE) <= MOMENT_US), **weeks)
        )
        for shift in (-100, 0, 1)
    )
    assert np.array_equal(whole, enough)
    assert not np.array_equal(whole, short)


@every_model
def test_row_order_changes_nothing(name):
    assert same_answers(name, fitted(name, city().sample(fraction=1, shuffle=True, seed=1)))


@every_model
def test_check_ins_without_a_category_change_nothing(name):
    blank = city().with_columns(pl.col("worker_id") + "?", category=pl.lit(None, pl.String))
    assert same_answers(name, fitted(name, pl.concat([city(), blank])))


@every_model
def test_undeclared_settings_change_nothing(name):
    others = {key: value for key, value in OTHER_SETTINGS.items() if key not in MODELS[name].settings}
    assert same_answers(name, fitted(name, city(), **others))


@pytest.mark.parametrize("setting", OTHER_SETTINGS)
def test_every_setting_changes_the_model_that_declares_it(setting):
    name = next(name for name, spec in MODELS.items() if setting in spec.settings)
    assert not same_answers(name, fitted(name, city(), **{setting: OTHER_SETTINGS[setting]}))


@pytest.mark.parametrize("stage", [stage for stage in STAGE_SETTINGS if stage != "hctd_model"])
def test_undeclared_settings_change_no_stage(stage):
    others = {key: value for key, value in OTHER_SETTINGS.items() if key not in STAGE_SETTINGS[stage]}
    assert getattr(evidence(city(), **others), stage).equals(getattr(evidence(city()), stage))


@pytest.mark.parametrize("name", [name for name, spec in MODELS.items() if spec.needs])
def test_the_declared_stages_are_enough(name):
    stored, bare = evidence(city()), evidence(checkins())
    for stage in MODELS[name].needs:
        setattr(bare, stage, getattr(stored, stage))
    assert same_answers(name, MODELS[name].fit(bare))


@every_model
def test_survives_storage_without_pickle(name):
    file = io.BytesIO()
    np.savez(file, **to_arrays(city_model(name)))
    file.seek(0)
    loaded = from_arrays(MODELS[name].model_class, np.load(file, allow_pickle=False))
    assert same_answers(name, loaded)
    assert loaded._diagnostics() == city_model(name)._diagnostics()


@every_model
def test_an_unknown_category_gets_0(name):
    workers, categories = ["w00001", "w00001", "nobody"], ["Unheard of", None, "Unheard of"]
    assert city_model(name).predict(workers, categories, [8, 8, 8]).tolist() == [0, 0, 0]


@every_forecaster
def test_an_unknown_worker_gets_the_crowds_shares(name):
    usual = {8: "Coffee", 20: "Bar"}
    frame = checkins(
        *(visit(str(n), category, 1, hour) for n in range(30) for hour, category in usual.items())
    )
    shares = table(fitted(name, frame), ["nobody"], list(usual.values()))[0]
    assert shares.sum(axis=0) == pytest.approx(1)
    assert min(shares[0, 8], shares[1, 20]) > 0.8


@every_model
def test_no_history_gives_a_model_that_prefers_nothing(name):
    model = from_arrays(MODELS[name].model_class, to_arrays(fitted(name, checkins())))
    assert model.predict(["a"], ["Coffee"], [8]).tolist() == [0]
    assert model._diagnostics().items() >= {"workers": 0, "categories": 0, "finite": True}.items()


@every_model
@pytest.mark.parametrize("days", [(0, 1), (0, 1, 2, 9)])
def test_one_worker_with_one_category(name, days):
    model = fitted(name, checkins(*(visit("a", "Coffee", days_before, 8) for days_before in days)))
    assert model.predict(["a"], ["Coffee"], [8])[0] > 0.9


@every_model
def test_ids_stay_text(name):
    ids = ["007", "7", "", 'it\'s "x"\0', "Café ☕"]
    frame = checkins(*(visit(text, text, days_before, 8) for text in ids for days_before in range(4)))
    model = from_arrays(MODELS[name].model_class, to_arrays(fitted(name, frame)))
    at_eight = table(model, ids, ids)[:, :, 8]
    assert (at_eight.diagonal() == at_eight.max(axis=1)).all()
    assert len(model._workers) == len(model._categories) == len(ids)


@every_model
def test_venues_and_places_may_be_missing(name):
    frame = city().with_columns(
        pl.when(pl.int_range(pl.len()) % 2 == 0).then(pl.col("venue_id", "lat", "lon"))
    )
    assert np.isfinite(city_table(fitted(name, frame))).all()


@settings(max_examples=12)
@given(
    st.lists(
        st.tuples(
            st.sampled_from("abcd"),
            st.sampled_from(["x", "y", "z", None]),
            st.integers(0, 8),
            st.integers(0, 23),
        ),
        max_size=12,
    )
)
def test_any_handful_of_check_ins_gives_valid_models(visits):
    known = evidence(checkins(*(visit(*values) for values in visits)))
    for name, spec in MODELS.items():
        model = spec.fit(known)
        assert model._diagnostics()["finite"], name
        if name in ("frequency", "blend") and known.window.height:
            assert table(model, list("abcde"), list("xyz")).sum(axis=1) == pytest.approx(1, abs=1e-5)


@cache
def city_offers():
    today = city().filter(
        midnight_us(DAY, ZONE) <= MOMENT_US, midnight_us(DAY + timedelta(1), ZONE) > MOMENT_US
    )
    return today.rename({"checked_in_at": "at"}).with_columns(
        category=pl.col("category").shuffle(0),
        distance_km=pl.int_range(pl.len()) / 40,
        pay=pl.int_range(pl.len()) % 7 * 1.5,
    )


@every_model
def test_offers_are_scored_alike_by_frame_by_pair_and_after_storage(name):
    model, asked = city_model(name), city_offers()
    chances, slots = model.predict_offers(asked), asked["at"].dt.hour().to_numpy()
    assert chances.dtype == np.float64
    assert 0 <= chances.min() < chances.max() <= 1
    loaded = from_arrays(MODELS[name].model_class, to_arrays(model))
    in_utc = asked.with_columns(pl.col("at").dt.convert_time_zone("UTC"))
    assert np.array_equal(loaded.predict_offers(in_utc), chances)
    lat, lon, pay, km = (asked[column].to_numpy() for column in ("lat", "lon", "pay", "distance_km"))
    score = pair_scorer(model, asked["worker_id"].reverse(), asked["category"], lat, lon, pay)
    tasks = np.arange(len(asked))
    assert score(tasks[::-1], tasks, km, slots) == pytest.approx(chances)
    at_noon = slots == 12
    assert score(tasks[::-1][at_noon], tasks[at_noon], km[at_noon], 12) == pytest.approx(chances[at_noon])
    by_slot = model.predict(asked["worker_id"], asked["category"], slots)
    assert np.array_equal(by_slot, chances) == reads_category_and_slot_only(model)
    assert model.predict_offers(asked.clear()).shape == model.predict_offers(pl.DataFrame()).shape == (0,)


@every_model
def test_contributions_add_up_to_the_prediction(name):
    for offer in city_offers().head(5).iter_slices(1):
        total = sum(part.change for part in contributions(city_model(name), offer))
        assert total == pytest.approx(city_model(name).predict_offers(offer)[0], abs=1e-4)


@every_model
@pytest.mark.parametrize(("stored", "asked"), [("Zo\u00eb", "Zoe\u0308"), ("Zoe\u0308", "Zo\u00eb")])
def test_ids_match_however_their_accents_are_composed(name, stored, asked):
    days = range(3)
    frame = checkins(*(visit(text, text, before, 8) for text in (stored, "other") for before in days))
    model = fitted(name, frame)
    assert model.predict([asked], [asked], [8]) == model.predict([stored], [stored], [8]) > 0.5
    first, second = model.predict_offers(offers(worker_id=[asked, stored], category=[asked, stored]))
    assert first == second


def test_a_misspelt_model_is_refused_with_the_nearest():
    with pytest.raises(UsageError, match="Did you mean 'blend'"):
        model_spec("blnd")
