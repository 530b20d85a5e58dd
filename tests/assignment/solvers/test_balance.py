import numpy as np
import pytest
from scipy.sparse import csr_array

from pta_pipeline.assignment.solvers.balance import balance


@pytest.mark.parametrize(("by_district", "is_found"), [(True, True), (False, False)])
def test_only_districts_find_scales_planted_along_a_long_street(by_district, is_found):
    size, reach = 10_000, 40
    worker = np.arange(size).repeat(2 * reach + 1)
    task = (worker + np.tile(np.arange(-reach, reach + 1), size)) % size
    planted = 8 * np.sin(np.arange(size) / size * 2 * np.pi)
    kernel = csr_array((np.exp(planted[worker] - planted[task]) / (2 * reach + 1), (worker, task)))
    never = np.full(size, 1e-30)
    _, columns = balance(kernel, np.ones(size, np.int64), never, never, np.zeros(size), 100, by_district)
    assert (np.ptp(columns - planted) < 3) == is_found
