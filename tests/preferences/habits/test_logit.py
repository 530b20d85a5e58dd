import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

from pta_pipeline.preferences.habits.logit import Choices, fit_weights


@pytest.mark.parametrize("start", [0, 8])
def test_finds_the_optimum_of_a_general_solver(start):
    random, planted, decisions = np.random.default_rng(0), np.array([1.5, -0.7, 0]), 3000
    signals, has_rest = random.normal(size=(decisions, 4, 3)), random.random(decisions) < 0.5

    def log_odds(weights):
        return np.column_stack([signals @ weights, np.where(has_rest, 0, -np.inf)])

    taken = (log_odds(planted) + random.gumbel(size=(decisions, 5))).argmax(axis=1)
    defaults = np.full(3, float(start))

    def cost(weights):
        options = log_odds(weights)
        return np.sum(logsumexp(options, axis=1) - options[range(decisions), taken]) + np.sum(
            (weights - defaults) ** 2
        )

    chosen = (taken[:, None] == np.arange(4)).ravel()
    weights = fit_weights(
        [Choices(signals.reshape(-1, 3), chosen, np.full(decisions, 4), has_rest)], defaults, 2
    )
    assert cost(weights) < minimize(cost, defaults).fun + 0.5
    assert weights == pytest.approx(planted, abs=0.1)
