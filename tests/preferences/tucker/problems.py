"""Small random instances of HCTD's objective."""

import numpy as np
from scipy.sparse import csr_array

from pta_pipeline.preferences.tucker.objective import Factors, Objective


def objective_of(tensor, loss, couplings=(0.3, 0.7), ridge=0.05):
    random = np.random.default_rng(0)
    workers, categories, slots = tensor.shape
    contexts = random.random((slots, categories)), random.random((categories, 3))
    return Objective(csr_array(tensor.reshape(workers, -1)), *contexts, loss, *couplings, ridge)


def sparse_tensor(seed, shape=(9, 7, 6)):
    random = np.random.default_rng(seed)
    return random.random(shape) * (random.random(shape) < 0.3)


def random_factors(seed, shape=(9, 7, 6), worker_rank=4, rank=3):
    shapes = [
        (worker_rank, rank, rank),
        (shape[0], worker_rank),
        (shape[1], rank),
        (shape[2], rank),
        (rank, 3),
    ]
    random = np.random.default_rng(seed)
    return Factors(*(random.normal(0, 0.5, part) for part in shapes))
