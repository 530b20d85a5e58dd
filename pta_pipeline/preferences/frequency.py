"""The smoothed baseline: a worker's own counts, backed off to their all-day counts and then to the crowd."""

import numpy as np

from pta_pipeline.arrays import Floats, Ints
from pta_pipeline.clock import SLOTS_PER_DAY
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.model import PreferenceModel
from pta_pipeline.preferences.tensors import count_table, row_shares

_HALF_LIFE_DAYS = 14
_OTHER_KIND_OF_DAY = 0.35
_HOUR_SCALE = 1.2
_ALL_DAY_PRIOR = 1.0
_CROWD_PRIOR = 3.0


class CountModel(PreferenceModel):
    def _score(self, workers: Ints, categories: Ints, slot: int) -> Floats:
        if not len(self._categories):
            return np.zeros(len(workers))
        keys, wanted = self._parameters["keys"], workers * len(self._categories) + categories
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        trust = np.where(workers < 0, 1, self._parameters["trust"][slot, workers])
        scores = trust * self._parameters["crowd"][slot, categories]
        scores += np.where(keys[found] == wanted, self._parameters["own"][slot, found], 0)
        return np.where(categories < 0, 0.0, scores.clip(0, 1))


def fit_frequency(evidence: Evidence) -> CountModel:
    rows = evidence.window.sort("age_days")
    workers, categories = Axis(rows["worker_id"]), Axis(rows["category"])
    worker, category = workers.codes(rows["worker_id"]), categories.codes(rows["category"])
    slot = rows["slot"].to_numpy()
    same_kind = (rows["weekday"].to_numpy() >= 6) == (evidence.day.isoweekday() >= 6)
    weight = 0.5 ** (rows["age_days"].to_numpy() / _HALF_LIFE_DAYS) * np.where(
        same_kind, 1, _OTHER_KIND_OF_DAY
    )
    gap = np.abs(np.arange(SLOTS_PER_DAY)[:, None] - np.arange(SLOTS_PER_DAY))
    kernel = np.exp(-np.minimum(gap, SLOTS_PER_DAY - gap) / _HOUR_SCALE)
    keys, pair = np.unique(worker * len(categories) + category, return_inverse=True)
    owner = keys // max(1, len(categories))
    counts = count_table(slot, pair, weight, (SLOTS_PER_DAY, len(keys)))
    totals = count_table(slot, worker, weight, (SLOTS_PER_DAY, len(workers)))
    near, all_day = kernel @ totals + _ALL_DAY_PRIOR, totals.sum(axis=0) + _CROWD_PRIOR
    own = (kernel @ counts + _ALL_DAY_PRIOR * counts.sum(axis=0) / all_day[owner]) / near[:, owner]
    crowd = row_shares(kernel @ count_table(slot, category, weight, (SLOTS_PER_DAY, len(categories))))
    trust = _ALL_DAY_PRIOR * _CROWD_PRIOR / all_day / near
    return CountModel(evidence.timezone, workers, categories, keys=keys, own=own, trust=trust, crowd=crowd)
