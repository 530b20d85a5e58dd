"""Minimises HCTD's objective from a seeded start."""

from typing import NamedTuple

import numpy as np
import tensorly as tl
from tensorly.tenalg import svd_interface

from pta_pipeline.preferences.block_updates import block_sweep
from pta_pipeline.preferences.objective import Factors, Objective
from pta_pipeline.preferences.settings import PreferenceSettings

_DEFAULT_RANK = {"zeros": 20, "observed": 4}


class Decomposition(NamedTuple):
    factors: Factors
    loss_curve: list[float]  # at the start and after each iteration
    converged: bool


def decompose(objective: Objective, settings: PreferenceSettings) -> Decomposition:
    factors = _start(objective, settings)
    curve = [objective.value(factors)]
    for _ in range(settings.max_iterations):
        factors, loss = block_sweep(objective, factors)
        curve.append(loss)
        if curve[-2] - loss <= settings.tolerance * loss:
            return Decomposition(factors, curve, True)
    return Decomposition(factors, curve, False)


def _start(objective: Objective, settings: PreferenceSettings) -> Factors:
    """A randomized higher-order SVD, with ranks cut down to what the data can carry."""
    tensor, default_rank = objective.tensor, _DEFAULT_RANK[objective.loss]
    rank = min(settings.category_rank or default_rank, *objective.time_context.shape)
    worker_rank = min(settings.worker_rank or default_rank, tensor.shape[0], rank * rank)
    sketch = np.random.default_rng(settings.seed).standard_normal((tensor.shape[0], worker_rank))
    workers = np.linalg.qr(tensor @ (tensor.T @ sketch))[0]
    by_column = tensor.T @ workers
    unfoldings = (tl.unfold(objective.folded(by_column), mode) for mode in (0, 1))
    categories, slots = (svd_interface(side @ side.T, n_eigenvecs=rank)[0] for side in unfoldings)
    factors = Factors(np.zeros(0), workers, categories, slots, categories.T @ objective.category_context)
    return factors._replace(core=objective.projected(by_column, factors))
