"""The default model: a worker's habits against the pull of something new, weighed by how the last days went.

One logit chooses among the worker's own categories and "a new one". A second says which new one.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pta_pipeline.base.arrays import Floats
from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.habits.crowd import Crowd
from pta_pipeline.preferences.habits.habit_model import HabitModel
from pta_pipeline.preferences.habits.logit import odds
from pta_pipeline.preferences.habits.signals import habit_signals
from pta_pipeline.preferences.habits.visits import Visits
from pta_pipeline.preferences.habits.weights import DEFAULT_WEIGHTS, Weights, learn_weights
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.preferences.threads import one_blas_thread
from pta_pipeline.preferences.tucker.tensors import row_shares

# Workers are tabled in batches. Each takes a cell per category, and about 400 for their own habits.
_CELLS_AT_ONCE, _CELLS_PER_WORKER = 2**21, 400


def blend_days(settings: PreferenceSettings) -> int:
    return 1 + 7 * settings.blend_history_weeks


def fit_blend(evidence: Evidence, weights: Weights | None = None) -> HabitModel:
    """With the weights given, or else learned."""
    history = evidence.history(blend_days(evidence.settings))
    workers, categories = Axis(history["worker_id"]), Axis(history["category"])
    if history.is_empty():
        return HabitModel(evidence.timezone, workers, categories)
    visits, weekday = Visits.of(history), evidence.day.isoweekday()
    with one_blas_thread():
        tables = _tables(
            visits, Crowd(visits, weekday), weights or learn_weights(visits, weekday, DEFAULT_WEIGHTS)
        )
    return HabitModel(evidence.timezone, workers, categories, **tables)


def _weighted(signals: Mapping[str, Floats], weights: Mapping[str, float]) -> NDArray[Any]:
    """(rows, 24), summing the narrow signals first because that is cheaper."""
    narrow_first = sorted(signals.keys() & weights.keys(), key=lambda name: (signals[name].shape[1], name))
    total = sum(weights[name] * signals[name].astype(np.float32, copy=False) for name in narrow_first)
    return total + np.zeros(SLOTS_PER_DAY, np.float32)


def _tables(visits: Visits, crowd: Crowd, weights: Weights) -> dict[str, NDArray[Any]]:
    """The parameters of a `HabitModel`."""
    worker_count, category_count = visits.shape
    shares = row_shares(odds(_weighted(crowd.signals, weights.novelty).T.astype(np.float64)))
    of_workers, of_categories = crowd.tastes
    of_workers = of_workers * weights.novelty.get("taste", 0)
    own = np.empty((SLOTS_PER_DAY, len(visits.pair_starts)), np.float32)
    openness = np.empty((SLOTS_PER_DAY, worker_count))
    batch = 1 + _CELLS_AT_ONCE // (category_count + _CELLS_PER_WORKER)
    for first, last in pairwise([*range(0, worker_count, batch), worker_count]):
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
