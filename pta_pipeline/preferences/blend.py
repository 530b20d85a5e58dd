"""The default model: a worker's habits against the pull of something new, weighed by how the last days went.

One logit chooses among the worker's own categories and "a new one". A second says which new one.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pta_pipeline.arrays import Floats, Ints
from pta_pipeline.clock import SLOTS_PER_DAY
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.choice import Choices, fit_weights, odds
from pta_pipeline.preferences.crowd import Crowd
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.habit_model import HabitModel
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.preferences.signals import habit_signals
from pta_pipeline.preferences.tensors import row_shares
from pta_pipeline.preferences.visits import Visits

_LESSON_DAYS = 14
# The most options of one day that each logit learns from. More would cost time and change little.
_HABIT_OPTIONS, _NOVELTY_OPTIONS = 30_000, 30_000
# How strongly the weights are held to their defaults, so that a few check-ins cannot swing them.
_FIRMNESS = 100.0
_CELLS_AT_ONCE = 2**20


class Weights(NamedTuple):
    """The signals that each logit uses, with their weights."""

    habit: Mapping[str, float]
    novelty: Mapping[str, float]


# Fitted to New York before 14 May 2012 and Bandung before 29 July 2012.
DEFAULT_WEIGHTS = Weights(
    habit={
        "visited": 1.47,
        "untried": -0.2,
        "one_offs": -0.38,
        "checkins": 0.75,
        "days": -0.7,
        "last_seen": -0.05,
        "near": 0.14,
        "near_share": 0.73,
        "near_regular_venues": 0.28,
        "same_kind_sharp": 0.22,
        "same_kind_wide": 0.19,
        "same_weekday_sharp": 0.26,
        "hour_lift": 0.31,
        "weekday_lift": 0.26,
        "thin": 1.28,
        "thin_busy_venues": -0.08,
        "thin_popularity": 0.26,
        "thin_return_rate": 0.69,
        "thin_day_kind_lift": 0.6,
        "thin_hour_lift": 0.68,
    },
    novelty={
        "popularity": 1.03,
        "hour_lift": 1.03,
        "day_kind_lift": 0.54,
        "weekday_lift": 0.29,
        "trend": 0.24,
        "return_rate": -0.09,
        "taste": 3.92,
    },
)


def blend_days(settings: PreferenceSettings) -> int:
    return 1 + 7 * settings.blend_history_weeks


def fit_blend(
    evidence: Evidence, defaults: Weights = DEFAULT_WEIGHTS, lesson_days: int = _LESSON_DAYS
) -> HabitModel:
    history = evidence.history(blend_days(evidence.settings))
    workers, categories = Axis(history["worker_id"]), Axis(history["category"])
    if history.is_empty():
        return HabitModel(evidence.timezone, workers, categories)
    visits = Visits.of(history, workers, categories)
    weekday, shape = evidence.day.isoweekday(), (len(workers), len(categories))
    weights = learn_weights(visits, weekday, shape, defaults, lesson_days)
    tables = _tables(visits, Crowd(visits, weekday, *shape), weights)
    return HabitModel(evidence.timezone, workers, categories, **tables)


def learn_weights(
    visits: Visits, weekday: int, shape: tuple[int, int], defaults: Weights, days: int
) -> Weights:
    """Predict each of the last days with check-ins from those before it, and fit to the outcome."""
    habits, novelties = [], []
    for age in np.flatnonzero(np.bincount(visits.age_days))[:-1][:days]:
        known, outcome = visits.days_earlier(age), visits[np.flatnonzero(visits.age_days == age)]
        crowd = Crowd(known, (weekday - 1 - age) % 7 + 1, *shape)
        habits.append(_habit_choices(known, outcome, crowd, list(defaults.habit)))
        novelties.append(_novelty_choices(outcome, crowd, list(defaults.novelty)))
    return Weights(_fitted(habits, defaults.habit), _fitted(novelties, defaults.novelty))


def _fitted(choices: list[Choices], defaults: Mapping[str, float]) -> dict[str, float]:
    weights = fit_weights(choices, np.array(list(defaults.values()), float), _FIRMNESS)
    return dict(zip(defaults, weights.tolist(), strict=True))


def _habit_choices(known: Visits, outcome: Visits, crowd: Crowd, names: list[str]) -> Choices:
    breadth = np.diff(crowd.visited.indptr)
    rows = np.flatnonzero(breadth[outcome.worker])
    outcome = outcome[_thinned(rows, breadth[outcome.worker].sum() / _HABIT_OPTIONS)]
    visits = known[np.flatnonzero(np.isin(known.worker, outcome.worker))]
    sizes = breadth[outcome.worker]
    first_pair = np.searchsorted(visits.pair_worker, outcome.worker)
    pair = np.arange(sizes.sum()) + np.repeat(first_pair - (np.cumsum(sizes) - sizes), sizes)
    slot = np.repeat(outcome.half_hour // 2, sizes)
    chosen = visits.pair_category[pair] == np.repeat(outcome.category, sizes)
    has_rest = (sizes < np.count_nonzero(crowd.visitors)) | (crowd.visitors[outcome.category] == 0)
    signals = habit_signals(visits, crowd)
    return Choices(_side_by_side([_at(signals[name], pair, slot) for name in names]), chosen, sizes, has_rest)


def _novelty_choices(outcome: Visits, crowd: Crowd, names: list[str]) -> Choices:
    is_new = (crowd.visited[outcome.worker, outcome.category] == 0) & (crowd.visitors[outcome.category] > 0)
    outcome = outcome[_thinned(np.flatnonzero(is_new), is_new.sum() * len(crowd.visitors) / _NOVELTY_OPTIONS)]
    untried = (crowd.visited[outcome.worker].toarray() == 0) & (crowd.visitors > 0)
    decision, category = np.nonzero(untried)
    slot = outcome.half_hour[decision] // 2
    of_workers, of_categories = crowd.tastes
    taste = (of_workers[outcome.worker] @ of_categories.T)[untried]
    signals = _side_by_side(
        [taste if name == "taste" else _at(crowd.signals[name], category, slot) for name in names]
    )
    return Choices(
        signals, category == outcome.category[decision], untried.sum(axis=1), np.zeros(len(outcome), bool)
    )


def _thinned(rows: Ints, surplus: float) -> Ints:
    """Evenly spaced rows, one in every `surplus`."""
    return rows[np.arange(0, len(rows) - 0.5, max(1, surplus)).astype(np.int64)]


def _at(signal: Floats, rows: Ints, slots: Ints) -> Floats:
    return signal[:, 0].take(rows) if signal.shape[1] == 1 else signal.take(rows * SLOTS_PER_DAY + slots)


def _side_by_side(columns: list[Floats]) -> NDArray[Any]:
    return np.array(columns, np.float32).T


def _weighted(signals: Mapping[str, Floats], weights: Mapping[str, float]) -> NDArray[Any]:
    """(rows, 24), summing the narrow signals first because that is cheaper."""
    narrow_first = sorted(signals.keys() & weights.keys(), key=lambda name: (signals[name].shape[1], name))
    total = sum(weights[name] * signals[name].astype(np.float32, copy=False) for name in narrow_first)
    return total + np.zeros(SLOTS_PER_DAY, np.float32)


def _tables(visits: Visits, crowd: Crowd, weights: Weights) -> dict[str, NDArray[Any]]:
    """The parameters of a `HabitModel`."""
    worker_count, category_count = crowd.visited.shape
    shares = row_shares(odds(_weighted(crowd.signals, weights.novelty).T.astype(np.float64)))
    of_workers, of_categories = crowd.tastes
    of_workers = of_workers * weights.novelty.get("taste", 0)
    own = np.empty((SLOTS_PER_DAY, len(visits.pair_starts)), np.float32)
    openness = np.empty((SLOTS_PER_DAY, worker_count))
    for first, last in _batches(worker_count, _CELLS_AT_ONCE // max(category_count, 400)):
        bounds = crowd.visited.indptr[first : last + 1]
        some = visits[slice(*np.searchsorted(visits.worker, [first, last]))]
        own_odds = odds(_weighted(habit_signals(some, crowd), weights.habit))
        pull = np.exp(of_workers[first:last] @ of_categories.T)
        pull[some.pair_worker - first, some.pair_category] = 0
        rest = pull @ shares.T
        totals = np.add.reduceat(own_odds, bounds[:-1] - bounds[0], dtype=np.float64) + (rest > 0)
        own[:, bounds[0] : bounds[-1]] = (own_odds / totals[some.pair_worker - first]).T
        openness[:, first:last] = (1 / totals / np.where(rest > 0, rest, 1)).T
    return {
        "keys": visits.pair_worker * category_count + visits.pair_category,
        "own": own,
        "crowd": shares,
        "openness": openness,
        "worker_taste": of_workers,
        "category_taste": of_categories,
    }


def _batches(count: int, size: int) -> Iterator[tuple[int, int]]:
    return ((first, min(first + max(size, 1), count)) for first in range(0, count, max(size, 1)))
