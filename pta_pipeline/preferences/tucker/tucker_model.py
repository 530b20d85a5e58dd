"""Preferences read from a Tucker decomposition: `hctd`, and its ablations `td` and `td-h`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl
from scipy.sparse import csr_array
from tensorly.tenalg import multi_mode_dot

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.model import Diagnostics, PreferenceModel
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.preferences.threads import one_blas_thread
from pta_pipeline.preferences.tucker.decomposition import Decomposition, decompose
from pta_pipeline.preferences.tucker.objective import Factors, Objective
from pta_pipeline.preferences.tucker.tensors import count_table, crowd_shares, paired_products, row_shares


class TuckerModel(PreferenceModel):
    """The recent half of the reconstruction, clipped to [0, 1]."""

    @property
    def loss_curve(self) -> list[float]:
        """The objective at the start of the fit and after each iteration."""
        return [float(loss) for loss in self._parameters["loss_curve"]]

    @cached_property
    def _profiles(self) -> Floats:
        """(24, M, R)"""
        core, categories, slots = (self._parameters[name] for name in ("core", "categories", "slots"))
        return np.ascontiguousarray(multi_mode_dot(core, [categories, slots[:SLOTS_PER_DAY]], modes=[1, 2]).T)

    def _score_known(self, workers: Ints, categories: Ints, slot: int) -> Floats:
        return paired_products(self._parameters["workers"], workers, self._profiles[slot], categories)

    def _diagnostics(self) -> Diagnostics:
        curve = self.loss_curve
        fit: Diagnostics = {"loss": curve[-1], "loss_curve": curve, "iterations": len(curve) - 1}
        return super()._diagnostics() | fit | {"converged": bool(self._parameters["converged"])}


def fit_tucker(
    periods: Sequence[pl.DataFrame],
    contexts: tuple[pl.DataFrame, pl.DataFrame] | None,
    timezone: str,
    settings: PreferenceSettings,
) -> TuckerModel:
    """Decompose the tensors in `periods` (the recent one first) joined along time, with Y and Z if given."""
    entries = pl.concat(tensor.with_columns(period=period) for period, tensor in enumerate(periods))
    workers, categories = Axis(entries["worker_id"]), Axis(entries["category"])
    category, slot = categories.codes(entries["category"]), entries["slot"].to_numpy()
    slot_count = len(periods) * SLOTS_PER_DAY
    if entries.is_empty():
        fit = Decomposition(Factors(np.zeros((0, 0, 0)), *np.zeros((4, 0, 0))), [0.0], True)
    else:
        column = category * slot_count + entries["period"].to_numpy() * SLOTS_PER_DAY + slot
        places = (workers.codes(entries["worker_id"]), column)
        tensor = csr_array(
            (entries["share"].to_numpy(), places), (len(workers), len(categories) * slot_count)
        )
        with one_blas_thread():
            fit = decompose(_objective(tensor, contexts, categories, settings), settings)
    parameters = {
        "core": fit.factors.core,
        "workers": fit.factors.workers,
        "categories": fit.factors.categories,
        "slots": fit.factors.slots,
        "crowd": crowd_shares(slot, category, entries["tasks"].to_numpy(), len(categories)),
        "loss_curve": np.array(fit.loss_curve),
        "converged": np.array(fit.converged),
    }
    return TuckerModel(timezone, workers, categories, **parameters)


def _objective(
    tensor: csr_array,
    contexts: tuple[pl.DataFrame, pl.DataFrame] | None,
    categories: Axis,
    settings: PreferenceSettings,
) -> Objective:
    shape = (tensor.shape[1] // len(categories), len(categories))
    if contexts is None:
        return Objective(
            tensor, np.zeros(shape), np.zeros((shape[1], 0)), settings.loss, 0, 0, settings.lambda_ridge
        )
    times, features = contexts
    row = times["slot"].to_numpy() + SLOTS_PER_DAY * (times["period"] == "historical").to_numpy()
    counts = count_table(row, categories.codes(times["category"]), times["tasks"].to_numpy(), shape)
    names = Axis(features["feature"])
    places = (categories.codes(features["category"]), names.codes(features["feature"]))
    return Objective(
        tensor,
        counts if settings.raw_time_context else row_shares(counts),
        count_table(*places, features["value"].to_numpy(), (len(categories), len(names))),
        settings.loss,
        settings.lambda_time,
        settings.lambda_category,
        settings.lambda_ridge,
    )
