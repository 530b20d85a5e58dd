import numpy as np
import pytest
import tensorly as tl

from tests.preferences.tucker.problems import objective_of, random_factors, sparse_tensor

pytestmark = [
    pytest.mark.parametrize("loss", ["zeros", "observed"]),
    pytest.mark.parametrize("seed", range(3)),
]


def test_the_sparse_loss_equals_tensorlys_dense_one(loss, seed):
    tensor, factors = sparse_tensor(seed), random_factors(seed)
    objective = objective_of(tensor, loss)
    counted = tensor != 0 if loss == "observed" else 1
    dense = (
        tl.norm(counted * (tensor - tl.tucker_to_tensor(factors.tucker()))) ** 2
        + 0.3 * tl.norm(objective.time_context - factors.slots @ factors.categories.T) ** 2
        + 0.7 * tl.norm(objective.category_context - factors.categories @ factors.features) ** 2
        + 0.05 * sum(tl.norm(part) ** 2 for part in factors)
    )
    assert objective.value(factors) == pytest.approx(dense / 2, rel=1e-12)


def test_gradients_equal_finite_differences(loss, seed):
    objective, factors, step = objective_of(sparse_tensor(seed), loss), random_factors(seed), 1e-5
    for part, slopes in zip(factors, objective.gradient(factors), strict=True):
        for place in np.ndindex(part.shape):
            part[place] += step
            above = objective.value(factors)
            part[place] -= 2 * step
            below = objective.value(factors)
            part[place] += step
            assert slopes[place] == pytest.approx((above - below) / (2 * step), abs=1e-6)
