import numpy as np
import polars as pl
import pytest

from pta_pipeline.errors import UsageError
from tests.preferences.frames import checkins, fitted, offers, visit


@pytest.fixture(scope="module")
def model():
    return fitted("oracle", checkins(visit("1", "Coffee", 0, 8), visit("2", "Bar", 0, 20)))


@pytest.mark.parametrize(
    "kind", [list, tuple, iter, np.array, pl.Series, lambda values: np.array(values, object)]
)
def test_predict_takes_any_sequence(model, kind):
    columns = (["1", "2", "1", "2"], ["Coffee", "Bar", "Coffee", "Coffee"], [8, 20, 20, 8])
    assert model.predict(*map(kind, columns)).tolist() == [1, 1, 0, 0]
    assert model.predict(kind([]), kind([]), kind([])).shape == (0,)


def test_predict_reads_numbers_as_ids_and_nan_as_missing(model):
    assert model.predict([1, 2], ["Coffee", float("nan")], [8.0, 20.0]).tolist() == [1, 0]
    assert model.predict([1, "2"], pl.Series(["Coffee", "Bar"], dtype=pl.Categorical), [8, 20]).tolist() == [
        1,
        1,
    ]


@pytest.mark.parametrize("slot", [-1, 24, 8.5, None, "8", float("nan"), True, 2**70])
def test_a_slot_that_is_no_hour_is_refused(model, slot):
    with pytest.raises(UsageError, match="whole local hours"):
        model.predict(["1"], ["Coffee"], [slot])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["1", "2"], ["Coffee"], [8]), "same length, not 2, 1 and 1"),
        (("1", ["Coffee"], [8]), "worker_ids must be a sequence"),
        ((["1"], ["Coffee"], 8), "slots must be a sequence"),
        ((["1"], [["Coffee"]], [8]), "categories must be a flat sequence"),
    ],
)
def test_wrong_shapes_are_refused(model, arguments, message):
    with pytest.raises(UsageError, match=message):
        model.predict(*arguments)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"worker_id": ["1"]}, "must be a polars.DataFrame, not dict"),
        (offers().drop("lat", "at"), "has no column lat, at"),
        (offers(worker_id=["1", None]), "row 1: worker_id is null"),
        (offers(lat=[41.0, 91.0]), "row 1: lat is '91.0', but must be between -90 and 90"),
        (offers(lon=float("nan")), "row 0: lon is 'nan'"),
        (offers(at="2024-05-01 08:00"), "at holds String, but must hold times with a zone"),
        (offers(distance_km=-1), "distance_km is '-1.0', but must be a number from 0 up"),
        (offers(pay=float("inf")), "pay is 'inf', but must be a finite number"),
        (offers(pay="high"), "pay holds String"),
    ],
)
def test_wrong_offers_are_refused(model, frame, message):
    with pytest.raises(UsageError, match=message):
        model.predict_offers(frame)


def test_offers_may_have_numbers_as_ids_and_lack_what_is_optional(model):
    asked = offers(worker_id=[1, 1], category=["Coffee", None], distance_km=[0, None], pay=None)
    assert model.predict_offers(asked).tolist() == [1, 0]
