"""Sparse preferences, as `frequency` and `blend` store them."""

import numpy as np

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.preferences.model import PreferenceModel
from pta_pipeline.preferences.tucker.tensors import paired_products


class HabitModel(PreferenceModel):
    """Chances that sum to 1 over the categories.

    A category that the worker has visited has its own value. Any other has the crowd's, scaled by the
    worker's openness and by how well it suits their taste.

    keys (P): worker · M + category, ascending.  own (24, P).  crowd (24, M).  openness (24, N).
    worker_taste (N, R) and category_taste (M, R), where R may be 0.
    """

    def _score_known(self, workers: Ints, categories: Ints, slot: int) -> Floats:
        stored = self._parameters
        taste = paired_products(stored["worker_taste"], workers, stored["category_taste"], categories)
        new = stored["openness"][slot].take(workers) * stored["crowd"][slot].take(categories) * np.exp(taste)
        keys, wanted = stored["keys"], workers * len(self._categories) + categories
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        scores: Floats = np.where(keys.take(found) == wanted, stored["own"][slot].take(found), new)
        return scores
