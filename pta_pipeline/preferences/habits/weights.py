"""The weights of `blend`, and how they are learned from the last days."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.preferences.habits.crowd import Crowd
from pta_pipeline.preferences.habits.logit import Choices, fit_weights
from pta_pipeline.preferences.habits.signals import habit_signals
from pta_pipeline.preferences.habits.visits import Visits

_LESSON_DAYS = 14
# The most options of one day that each logit learns from. More would cost time and change little.
_OPTIONS_PER_DAY = 30_000
# Nor would more check-ins than this: a larger city learns from a sample of its workers.
_LESSON_CHECKINS = 500_000
# How strongly the weights are held to their defaults, so that a few check-ins cannot swing them.
_FIRMNESS = 100.0


class Weights(NamedTuple):
    """The signals that each logit uses, with their weights."""

    habit: Mapping[str, float]
    novelty: Mapping[str, float]


# Fitted to New York before 14 May 2012 and Bandung before 29 July 2012.
DEFAULT_WEIGHTS = Weights(
    habit={
        "visited": 1.49,
        "untried": -0.13,
        "one_offs": -0.37,
        "checkins": 0.74,
        "days": -0.7,
        "last_seen": -0.05,
        "near": 0.14,
        "near_share": 0.72,
        "near_regular_venues": 0.29,
        "same_kind_sharp": 0.22,
        "same_kind_wide": 0.19,
        "same_weekday_sharp": 0.26,
        "hour_lift": 0.31,
        "weekday_lift": 0.26,
        "thin": 0.98,
        "thin_popularity": 0.21,
        "thin_return_rate": 0.71,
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


def learn_weights(visits: Visits, weekday: int, defaults: Weights) -> Weights:
    """Predict each of the last days with check-ins from those before it, and fit to the outcome."""
    visits = visits[np.flatnonzero(visits.worker % math.ceil(len(visits) / _LESSON_CHECKINS) == 0)]

    def lesson(age: int) -> tuple[Choices, Choices]:
        known, outcome = visits.days_earlier(age), visits[np.flatnonzero(visits.age_days == age)]
        crowd = Crowd(known, (weekday - 1 - age) % 7 + 1)
        habit = _habit_choices(known, outcome, crowd, list(defaults.habit))
        return habit, _novelty_choices(outcome, crowd, list(defaults.novelty))

    with ThreadPoolExecutor(2) as pool:
        lessons = list(pool.map(lesson, np.flatnonzero(np.bincount(visits.age_days))[:-1][:_LESSON_DAYS]))
        habits = pool.submit(_fitted, [habit for habit, _ in lessons], defaults.habit)
        novelties = pool.submit(_fitted, [novelty for _, novelty in lessons], defaults.novelty)
    return Weights(habits.result(), novelties.result())


def _fitted(choices: list[Choices], defaults: Mapping[str, float]) -> dict[str, float]:
    weights = fit_weights(choices, np.array(list(defaults.values()), float), _FIRMNESS)
    return dict(zip(defaults, weights.tolist(), strict=True))


def _habit_choices(known: Visits, outcome: Visits, crowd: Crowd, names: list[str]) -> Choices:
    breadth = np.diff(crowd.visited.indptr)
    rows = np.flatnonzero(breadth[outcome.worker])
    outcome = outcome[_thinned(rows, breadth[outcome.worker].sum() / _OPTIONS_PER_DAY)]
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
    outcome = outcome[_thinned(np.flatnonzero(is_new), is_new.sum() * len(crowd.visitors) / _OPTIONS_PER_DAY)]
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
