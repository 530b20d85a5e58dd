"""Models that look their answer up in a sparse tensor: the paper's baseline `avf`, and the `oracle`."""

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.model import PreferenceModel
from pta_pipeline.preferences.tucker.tensors import crowd_shares, share_tensor


class LookupModel(PreferenceModel):
    """Listed entries have their own value, and all others their slot's."""

    def _score_known(self, workers: Ints, categories: Ints, slot: int) -> Floats:
        keys, values = self._parameters["keys"], self._parameters["values"]
        wanted = _keys(workers, categories, slot, len(self._categories))
        found = np.searchsorted(keys, wanted)
        return np.where(keys[found] == wanted, values[found], self._parameters["fill"][slot])


def fit_avf(evidence: Evidence) -> LookupModel:
    """Average-value filling: Xr, with the mean of the slot's non-zero entries of X in its gaps."""
    recent = evidence.recent_tensor
    entries = pl.concat([recent, evidence.historical_tensor])
    workers, categories = Axis(entries["worker_id"]), Axis(entries["category"])
    slot, share = entries["slot"].to_numpy(), entries["share"].to_numpy()
    fill = np.bincount(slot, share, SLOTS_PER_DAY) / np.bincount(slot, minlength=SLOTS_PER_DAY).clip(1)
    crowd = crowd_shares(
        slot, categories.codes(entries["category"]), entries["tasks"].to_numpy(), len(categories)
    )
    return _lookup(evidence.timezone, workers, categories, recent, fill, crowd)


def fit_oracle(evidence: Evidence) -> LookupModel:
    """1 where the worker has a check-in of that category in that slot of the day itself, else 0."""
    truth = share_tensor(evidence.truth()).with_columns(share=1.0)
    workers, categories = Axis(truth["worker_id"]), Axis(truth["category"])
    nobody = np.zeros((SLOTS_PER_DAY, len(categories)))
    return _lookup(evidence.timezone, workers, categories, truth, np.zeros(SLOTS_PER_DAY), nobody)


def _lookup(
    timezone: str, workers: Axis, categories: Axis, listed: pl.DataFrame, fill: Floats, crowd: Floats
) -> LookupModel:
    rows, columns = workers.codes(listed["worker_id"]), categories.codes(listed["category"])
    keys = _keys(rows, columns, listed["slot"].to_numpy(), len(categories))
    order = np.argsort(keys)
    # A last key that nothing matches, so that a search always lands somewhere.
    keys = np.append(keys[order], np.iinfo(np.int64).max)
    values = np.append(listed["share"].to_numpy()[order], 0)
    return LookupModel(timezone, workers, categories, keys=keys, values=values, fill=fill, crowd=crowd)


def _keys(workers: Ints, categories: Ints, slots: Ints | int, category_count: int) -> Ints:
    return np.asarray((workers * category_count + categories) * SLOTS_PER_DAY + slots, np.int64)
