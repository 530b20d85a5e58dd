"""What every preference model offers.

Users are promised `predict` and `predict_offers` alone. The other packages go through the functions that
follow the class.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.base.draws import id_keys, pair_draws
from pta_pipeline.base.settings_group import ClockSettings
from pta_pipeline.errors import UsageError
from pta_pipeline.preferences.axis import Axis, as_series, as_texts
from pta_pipeline.preferences.offers import Offers, offers_from, places_km

Diagnostics = dict[str, float | int | bool | list[float]]
# (positions among the worker ids, positions among the categories, slot) → preferences, pair by pair.
Scorer = Callable[[Ints, Ints, int], Floats]
# (worker rows, task rows, distance_km, one slot or a slot for each pair) → preferences, pair by pair.
PairScorer = Callable[[Ints, Ints, Floats, Ints | int], Floats]


class Contribution(NamedTuple):
    """What one thing, named in plain words, added to a chance. The first is where the chance starts."""

    name: str
    change: float


class PreferenceModel:
    """How much each worker likes each category in each local hour of one day."""

    _reads_category_and_slot_only = True

    def __init__(self, timezone: str, workers: Axis, categories: Axis, /, **parameters: NDArray[Any]) -> None:
        self.timezone = timezone
        self._workers = workers
        self._categories = categories
        self._parameters = parameters

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {len(self._workers):,} workers, {len(self._categories):,} categories>"
        )

    def predict(
        self, worker_ids: Iterable[str], categories: Iterable[str | None], slots: Iterable[int]
    ) -> Floats:
        """Preferences in [0, 1] for equal-length sequences. A slot is a local hour, 0 to 23.

        An unknown worker gets the crowd's share for the slot; an unknown or null category gets 0.
        """
        rows, columns = self._worker_codes(worker_ids), self._category_codes(categories)
        hours = _checked_slots(slots)
        if not len(rows) == len(columns) == len(hours):
            raise UsageError(
                "worker_ids, categories and slots must have the same length, "
                f"not {len(rows)}, {len(columns)} and {len(hours)}."
            )
        return self._score_by_slot(rows, columns, hours)

    def predict_offers(self, offers: pl.DataFrame) -> Floats:
        """A number in [0, 1] for each row: under `acceptance`, the chance that the worker takes the offer.

        `offers` has worker_id, category (may be null), the task's lat and lon, and `at`, a time with a zone.
        distance_km and pay may be absent or null. Other models read the category and the local hour alone.
        """
        return self._score_offers(self._offers(offers))

    def _offers(self, frame: pl.DataFrame) -> Offers:
        return offers_from(frame, self._workers, self._categories, self.timezone, local=has_local_hours(self))

    def _score_offers(self, offers: Offers) -> Floats:
        return self._score_by_slot(offers.worker, offers.category, offers.slot)

    def _contributions(self, offer: Offers) -> list[Contribution]:
        crowd = self._score_offers(offer._replace(worker=np.full(1, -1)))[0]
        return [
            Contribution("the crowd's liking for this category at this hour", float(crowd)),
            Contribution("this worker's own habits", float(self._score_offers(offer)[0] - crowd)),
        ]

    def _uncertainty(self, workers: Ints, categories: Ints) -> Floats:
        """From 0 to 1, how much more answers would teach the model."""
        return np.zeros(len(workers))

    def _score_by_slot(self, workers: Ints, categories: Ints, slots: Ints) -> Floats:
        preferences = np.zeros(len(slots))
        for slot in np.flatnonzero(np.bincount(slots)):
            chosen = np.flatnonzero(slots == slot)
            preferences[chosen] = self._score(workers[chosen], categories[chosen], int(slot))
        return preferences

    def _worker_codes(self, worker_ids: Iterable[str]) -> Ints:
        """The model's own row of each worker; −1 for one it has not seen."""
        return self._workers.find(as_texts(worker_ids, "worker_ids"))

    def _category_codes(self, categories: Iterable[str | None]) -> Ints:
        """The model's own column of each category; −1 for an unknown or null one."""
        return self._categories.find(as_texts(categories, "categories"))

    def _score(self, workers: Ints, categories: Ints, slot: int) -> Floats:
        """Preferences, pair by pair, from codes."""
        if not len(self._categories):
            return np.zeros(len(workers))
        scores = self._score_known(workers, categories, slot)
        new = np.flatnonzero(workers < 0)
        scores[new] = self._parameters["crowd"][slot, categories[new]]
        scores[categories < 0] = 0
        return scores.clip(0, 1, out=scores)

    def _score_known(self, workers: Ints, categories: Ints, slot: int) -> Floats:
        """What a fitted model defines. Its answer for a code of −1 is ignored."""
        raise NotImplementedError

    def _diagnostics(self) -> Diagnostics:
        return {
            "workers": len(self._workers),
            "categories": len(self._categories),
            "finite": all(bool(np.isfinite(array).all()) for array in self._parameters.values()),
        }


def scorer(model: PreferenceModel, worker_ids: Iterable[str], categories: Iterable[str | None]) -> Scorer:
    """Looks the names up once, for a caller who asks about them many times."""
    rows, columns = model._worker_codes(worker_ids), model._category_codes(categories)
    return lambda worker, category, slot: model._score(rows[worker], columns[category], slot)


def reads_category_and_slot_only(model: PreferenceModel) -> bool:
    """If so, `scorer` gives all that `pair_scorer` does, and tasks of one category are alike."""
    return model._reads_category_and_slot_only and not has_local_hours(model)


def has_local_hours(model: PreferenceModel) -> bool:
    return "local_hours" in model._parameters


def note_hours(model: PreferenceModel, settings: ClockSettings) -> None:
    """Has a model remember that its slots were the hours where each row lay."""
    if settings.hours == "local":
        model._parameters["local_hours"] = np.array(True)


def is_calibrated(model: PreferenceModel) -> bool:
    """Whether its numbers are chances that an offer is taken."""
    return bool(model._parameters.get("calibrated", False))


def pair_scorer(
    model: PreferenceModel,
    worker_ids: Iterable[str],
    categories: Iterable[str | None],
    lat: Floats,
    lon: Floats,
    pay: Floats | None = None,
) -> PairScorer:
    """Binds a day's workers, and its tasks by category, position and pay. An unknown number is NaN."""
    rows, columns = model._worker_codes(worker_ids), model._category_codes(categories)
    places, pays = places_km(lat, lon), np.full(len(columns), np.nan) if pay is None else pay

    def score(worker: Ints, task: Ints, distance_km: Floats, slot: Ints | int) -> Floats:
        slots = np.broadcast_to(slot, len(worker))
        offers = Offers(
            rows[worker], columns[task], slots, places.take(task, axis=0), distance_km, pays[task]
        )
        return model._score_offers(offers)

    return score


def contributions(model: PreferenceModel, offer: pl.DataFrame) -> list[Contribution]:
    """For a frame of one row, as `predict_offers` takes: the start, then what moved it, largest first.

    They add up to the prediction.
    """
    start, *changes = model._contributions(model._offers(offer))
    return [start, *sorted((part for part in changes if part.change), key=lambda part: -abs(part.change))]


def explorer(
    model: PreferenceModel,
    worker_ids: Iterable[str],
    task_ids: Iterable[str],
    categories: Iterable[str | None],
    exploration: float,
    seed: int,
) -> Callable[[Ints, Ints], Floats]:
    """(worker rows, task rows) → an extra chance below `exploration`, larger the less the model knows.

    It is for choosing pairs. What is recorded and promised is the chance without it.
    """
    workers = as_texts(worker_ids, "worker_ids")
    rows, columns = model._worker_codes(workers), model._category_codes(categories)
    worker_keys, task_keys = id_keys(workers, "explore", seed), id_keys(task_ids, "explore", seed)

    def extra(worker: Ints, task: Ints) -> Floats:
        draws = pair_draws(worker_keys[worker], task_keys[task])
        return exploration * draws * model._uncertainty(rows[worker], columns[task])

    return extra


def known_categories(model: PreferenceModel) -> pl.Series:
    return model._categories.names


def diagnostics(model: PreferenceModel) -> Diagnostics:
    return model._diagnostics()


def to_arrays(model: PreferenceModel) -> dict[str, NDArray[Any]]:
    """All that `from_arrays` needs, as arrays that load without pickle."""
    # NumPy's own text arrays would pad every id to the longest.
    names = json.dumps([model.timezone, model._workers.names.to_list(), model._categories.names.to_list()])
    return {"names": np.frombuffer(names.encode(), np.uint8), **model._parameters}


def from_arrays(model_class: type[PreferenceModel], arrays: Mapping[str, NDArray[Any]]) -> PreferenceModel:
    timezone, workers, categories = json.loads(arrays["names"].tobytes())
    parameters = {name: arrays[name] for name in arrays if name != "names"}
    return model_class(timezone, Axis(workers), Axis(categories), **parameters)


def _checked_slots(slots: Iterable[int]) -> Ints:
    given = as_series(slots, "slots")
    if given.is_empty():
        return np.zeros(0, np.int64)
    hours = given.cast(pl.Float64).to_numpy() if given.dtype.is_numeric() else np.full(1, np.nan)
    valid = (hours >= 0) & (hours < SLOTS_PER_DAY) & (hours == np.floor(hours))
    if not valid.all():
        wrong = given[int(valid.argmin())]
        raise UsageError(f"slots must be whole local hours from 0 to {SLOTS_PER_DAY - 1}, not {wrong!r}.")
    return hours.astype(np.int64)
