import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pta_pipeline.evaluation.tally import gini


@given(st.lists(st.integers(1, 30), min_size=1, max_size=12), st.integers(0, 8))
def test_gini_is_half_the_relative_mean_difference(offers, idle):
    everyone = np.array(offers + [0] * idle)
    expected = np.abs(everyone[:, None] - everyone).mean() / (2 * everyone.mean())
    assert gini(np.array(offers), len(everyone)) == pytest.approx(expected)
