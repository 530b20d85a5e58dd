"""Ways of letting a tensor decomposition correct `blend`, for the ablation in `model_quality`."""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.habits.blend import blend_days
from pta_pipeline.preferences.habits.crowd import hour_kernel
from pta_pipeline.preferences.habits.logit import Choices, fit_weights
from pta_pipeline.preferences.model import PreferenceModel
from pta_pipeline.preferences.offers import SATURDAY
from pta_pipeline.preferences.tucker.tensors import paired_products, row_shares, share_tensor
from pta_pipeline.preferences.tucker.tucker_model import fit_tucker

# Added to a tensor's value before its logarithm is taken, since the reconstruction is clipped at 0.
FLOOR = 0.02


class CountTensor(PreferenceModel):
    def _score_known(self, workers, categories, slot):
        mixes = row_shares(self._parameters["workers"] * self._parameters["slots"][slot])
        return paired_products(mixes, workers, self._parameters["categories"], categories)


def count_likelihood(evidence: Evidence, rank: int = 16) -> CountTensor:
    """A non-negative CP decomposition under a Poisson likelihood, by EM, with smoothed factors."""
    rows = history(evidence).sort("worker_id", "category", "slot")
    axes = Axis(rows["worker_id"]), Axis(rows["category"])
    codes = axes[0].codes(rows["worker_id"]), axes[1].codes(rows["category"]), rows["slot"].to_numpy()
    weights = rows.select(pl.len().over("worker_id", "category") ** -0.5).to_series().to_numpy()
    sizes, places = (*map(len, axes), SLOTS_PER_DAY), np.arange(rows.height)
    sums = [
        csr_array((weights, (code, places)), (size, rows.height))
        for code, size in zip(codes, sizes, strict=True)
    ]
    popularity, random = row_shares(sums[1].sum(axis=1))[:, None], np.random.default_rng(0)
    workers, categories, slots = (random.uniform(0.5, 1.5, (size, rank)) for size in sizes)
    for _ in range(20):
        parts = row_shares(workers[codes[0]] * categories[codes[1]] * slots[codes[2]])
        workers = sums[0] @ parts + 20 * row_shares(weights @ parts)
        categories = row_shares((sums[1] @ parts + 5 * popularity).T).T
        slots = row_shares((hour_kernel(1.2)[::2] @ (sums[2] @ parts) + 0.5).T).T
    crowd = row_shares((workers.sum(axis=0) * slots) @ categories.T)
    return CountTensor(
        evidence.timezone, *axes, workers=workers, categories=categories, slots=slots, crowd=crowd
    )


def history(evidence: Evidence) -> pl.DataFrame:
    return evidence.history(blend_days(evidence.settings))


def tucker_of(select: Callable[[Evidence], pl.DataFrame], evidence: Evidence) -> PreferenceModel:
    return fit_tucker([share_tensor(select(evidence))], None, evidence.timezone, evidence.settings)


def smoothed(evidence: Evidence) -> pl.DataFrame:
    rows, slot = history(evidence), pl.col("slot").cast(pl.Int64)
    return pl.concat(
        rows.with_columns((slot + shift) % SLOTS_PER_DAY) for shift in (-2, -1, -1, 0, 0, 0, 1, 1, 2)
    )


def same_kind_of_day(evidence: Evidence) -> pl.DataFrame:
    return history(evidence).filter(
        (pl.col("weekday") >= SATURDAY) == (evidence.day.isoweekday() >= SATURDAY)
    )


TENSORS = {
    "HCTD as in the paper": lambda evidence: evidence.hctd_model,
    "Tucker of the whole history": partial(tucker_of, history),
    "Tucker of input smoothed over hours": partial(tucker_of, smoothed),
    "Tucker of the same kind of day": partial(tucker_of, same_kind_of_day),
    "CP under a count likelihood": count_likelihood,
}


class Pooled(PreferenceModel):
    """`blend` times a power of the tensor's value: one for a worker's own categories, one for new ones."""

    def __init__(self, blend: PreferenceModel, tensor: PreferenceModel, powers=(0, 0)) -> None:
        super().__init__(blend.timezone, blend._workers, blend._categories)
        self._blend, self._tensor, self._weights = blend, tensor, np.array([1, *powers])
        self._rows = np.append(tensor._worker_codes(blend._workers.names), -1)
        self._columns = tensor._category_codes(blend._categories.names)

    def signals(self, workers, categories, slot):
        own = np.isin(workers * len(self._categories) + categories, self._blend._parameters["keys"])
        tensor = np.log1p(self._tensor._score(self._rows[workers], self._columns[categories], slot) / FLOOR)
        blend = np.log(self._blend._score(workers, categories, slot).clip(1e-12))
        return np.column_stack([blend, tensor * own, tensor * ~own])

    def _score(self, workers, categories, slot):
        return np.exp(self.signals(workers, categories, slot) @ self._weights)

    def choices(self, checkins: pl.DataFrame) -> list[Choices]:
        count, batches = len(self._categories), []
        known = checkins.filter(self._category_codes(checkins["category"]) >= 0)
        for (slot,), rows in known.group_by("slot", maintain_order=True):
            options = np.tile(np.arange(count), rows.height)
            signals = self.signals(np.repeat(self._worker_codes(rows["worker_id"]), count), options, slot)
            chosen = options == np.repeat(self._category_codes(rows["category"]), count)
            batches.append(Choices(signals, chosen, np.full(rows.height, count), np.zeros(rows.height, bool)))
        return batches


def best_powers(choices: list[Choices]) -> np.ndarray:
    """By likelihood, with `blend`'s own power held at 1."""
    return fit_weights(choices, np.array([1.0, 0, 0]), np.array([1e9, 1, 1]))[1:]
