"""The smoothed baseline: a worker's own counts, backed off to their all-day counts and then to the crowd."""

import numpy as np

from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.habits.habit_model import HabitModel
from pta_pipeline.preferences.offers import SATURDAY
from pta_pipeline.preferences.tucker.tensors import count_table, row_shares

_HALF_LIFE_DAYS = 14
_OTHER_KIND_OF_DAY = 0.35
_SCALE_HOURS = 1.2
# How many of the worker's check-ins each fallback is worth.
_ALL_DAY_PRIOR = 2.0
_CROWD_PRIOR = 8.0


def fit_frequency(evidence: Evidence) -> HabitModel:
    # Equal ages have equal weights, so this order fixes every floating-point sum.
    rows = evidence.window.select("worker_id", "category", "slot", "weekday", "age_days").sort("age_days")
    workers, categories = Axis(rows["worker_id"]), Axis(rows["category"])
    if rows.is_empty():
        return HabitModel(evidence.timezone, workers, categories)
    worker, category = workers.codes(rows["worker_id"]), categories.codes(rows["category"])
    same_kind = (rows["weekday"].to_numpy() >= SATURDAY) == (evidence.day.isoweekday() >= SATURDAY)
    weight = 0.5 ** (rows["age_days"].to_numpy() / _HALF_LIFE_DAYS) * np.where(
        same_kind, 1, _OTHER_KIND_OF_DAY
    )
    keys, pair = np.unique(worker * len(categories) + category, return_inverse=True)
    pair_worker, pair_category = np.divmod(keys, len(categories))
    of_pairs, of_workers, of_crowd = (
        count_table(rows["slot"].to_numpy(), codes, weight, (SLOTS_PER_DAY, codes.max() + 1))
        for codes in (pair, worker, category)
    )

    gap = np.abs(np.arange(SLOTS_PER_DAY)[:, None] - np.arange(SLOTS_PER_DAY))
    kernel = np.exp(-np.minimum(gap, SLOTS_PER_DAY - gap) / _SCALE_HOURS)
    crowd = row_shares(kernel @ of_crowd)
    near, all_day = kernel @ of_workers + _ALL_DAY_PRIOR, of_workers.sum(axis=0) + _CROWD_PRIOR
    usual = (of_pairs.sum(axis=0) + _CROWD_PRIOR * crowd[:, pair_category]) / all_day[pair_worker]
    own = (kernel @ of_pairs + _ALL_DAY_PRIOR * usual) / near[:, pair_worker]
    return HabitModel(
        evidence.timezone,
        workers,
        categories,
        keys=keys,
        own=np.ascontiguousarray(own, np.float32),
        crowd=crowd,
        openness=_ALL_DAY_PRIOR * _CROWD_PRIOR / all_day / near,
        worker_taste=np.zeros((len(workers), 0)),
        category_taste=np.zeros((len(categories), 0)),
    )
