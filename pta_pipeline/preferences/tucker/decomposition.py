"""Minimises HCTD's objective from a seeded start."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import tensorly as tl
from scipy.linalg import qr
from tensorly.tenalg.svd import randomized_svd

from pta_pipeline.base.arrays import Floats
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.preferences.tucker.block_updates import block_updates
from pta_pipeline.preferences.tucker.gradient_descent import gradient_descent
from pta_pipeline.preferences.tucker.objective import Factors, Objective

_SOLVERS = {"block": block_updates, "gradient": gradient_descent}
# Of workers, and of categories and slots. The observed entries are too few to pin down more.
_DEFAULT_RANKS = {"zeros": (20, 20), "observed": (1, 2)}


class Decomposition(NamedTuple):
    factors: Factors
    loss_curve: list[float]  # at the start and after each iteration
    converged: bool


def decompose(objective: Objective, settings: PreferenceSettings) -> Decomposition:
    default_worker_rank, default_rank = _DEFAULT_RANKS[objective.loss]
    # Ranks are cut down to what the data can carry.
    rank = min(settings.category_rank or default_rank, *objective.time_context.shape)
    worker_rank = min(settings.worker_rank or default_worker_rank, objective.tensor.shape[0], rank * rank)
    start = _spectral_start if objective.loss == "zeros" else _flat_start
    first = start(objective, worker_rank, rank, np.random.default_rng(settings.seed))
    curve = [objective.value(first)]
    for factors, loss in _SOLVERS[settings.solver](objective, first):
        curve.append(loss)
        converged = curve[-2] - loss <= settings.tolerance * loss
        if converged or len(curve) > settings.max_iterations:
            return Decomposition(factors, curve, converged)
    # The solver found no way further down.
    return Decomposition(factors, curve, True)


def _spectral_start(
    objective: Objective, worker_rank: int, rank: int, random: np.random.Generator
) -> Factors:
    """A randomized higher-order SVD."""
    tensor = objective.tensor
    sketch = random.standard_normal((tensor.shape[0], worker_rank))
    workers = np.ascontiguousarray(qr(tensor @ (tensor.T @ sketch), mode="economic", overwrite_a=True)[0])
    by_column = tensor.T @ workers

    def leading(mode: int, seed: int) -> Floats:
        vectors: Floats = randomized_svd(
            tl.unfold(objective.folded(by_column), mode), rank, random_state=seed
        )[0]
        return vectors

    with ThreadPoolExecutor(2) as pool:
        categories, slots = pool.map(leading, (0, 1), [int(random.integers(2**32)) for _ in range(2)])
    factors = Factors(np.zeros(0), workers, categories, slots, categories.T @ objective.category_context)
    return factors._replace(core=objective.projected(by_column, factors))


def _flat_start(objective: Objective, worker_rank: int, rank: int, random: np.random.Generator) -> Factors:
    """Every entry near the mean of those observed. An SVD would follow where they are, not what they hold."""
    slot_count, category_count = objective.time_context.shape
    shapes = [
        (worker_rank, rank, rank),
        (objective.tensor.shape[0], worker_rank),
        (category_count, rank),
        (slot_count, rank),
    ]
    core, workers, categories, slots = (random.normal(0, 0.1, shape) for shape in shapes)
    core[0, 0, 0] = objective.tensor.data.mean()
    workers[:, 0] = categories[:, 0] = slots[:, 0] = 1
    return Factors(core, workers, categories, slots, np.zeros((rank, objective.category_context.shape[1])))
