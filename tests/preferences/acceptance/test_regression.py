import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from pta_pipeline.preferences.acceptance.link import fit_link, linked
from pta_pipeline.preferences.acceptance.regression import Answers, Regression

KINDS = ["keenness", "distance", *["category"] * 4]


def planted(weights, counts, random):
    worker = np.repeat(np.arange(len(weights)), counts)
    design = random.normal(size=(len(worker), len(KINDS))).astype(np.float32)
    is_yes = random.random(len(worker)) < expit((design * weights[worker]).sum(axis=1))
    zeros = np.zeros(len(worker), int)
    return Answers(worker, design, zeros[:, None], is_yes, zeros + 1, zeros, zeros + 1.0)


@pytest.mark.parametrize("counts", [[1, 2], [3, 40]])
def test_a_workers_weights_are_the_mode_and_their_doubt_the_curvature(counts):
    random = np.random.default_rng(0)
    answers, fit = planted(random.normal(size=(2, 6)), counts, random), Regression(KINDS, 2, [1])
    for _ in range(12):
        doubts = {
            w: d for workers, each in fit.update_workers(answers) for w, d in zip(workers, each, strict=True)
        }
    precision = np.linalg.inv(fit.covariance)
    for worker in range(2):
        own = answers.take(answers.worker == worker)

        def loss(weights, own=own):
            prior = (weights - fit.mean) @ precision @ (weights - fit.mean) / 2
            return prior - log_expit((own.design @ weights) * (2 * own.is_yes - 1)).sum()

        mode = minimize(loss, fit.mean).x
        assert fit.weights[worker] == pytest.approx(mode, abs=1e-3)
        steps = 1e-3 * np.eye(6)
        curvature = [
            [loss(mode + a + b) - loss(mode + a) - loss(mode + b) + loss(mode) for a in steps] for b in steps
        ]
        assert doubts[worker] == pytest.approx(np.linalg.inv(np.array(curvature) / 1e-6), abs=2e-3)


def test_the_crowds_mean_and_covariance_are_recovered():
    random = np.random.default_rng(1)
    mean, covariance = np.array([0.5, -0.5, 0, 0, 0.3, 0]), np.diag([0.6, 0.05, 0.3, 0.3, 0.3, 0.3])
    covariance[2, 3] = covariance[3, 2] = 0.25
    answers = planted(random.multivariate_normal(mean, covariance, 400), 80, random)
    fit = Regression(KINDS, 400, [1])
    for learn in ["variances"] * 5 + ["covariance"] * 4:
        fit.improve(answers, learn)
    assert fit.mean == pytest.approx(mean, abs=0.12)
    assert fit.covariance == pytest.approx(covariance, abs=0.13)


def test_the_link_learns_a_ceiling():
    random = np.random.default_rng(2)
    log_odds = random.normal(0, 2.5, 20_000)
    link = fit_link(log_odds, random.random(len(log_odds)) < 0.7 * expit(log_odds))
    grid = np.linspace(-5, 5, 21)
    assert linked(link, grid) == pytest.approx(0.7 * expit(grid), abs=0.04)
    assert (np.diff(linked(link, grid)) > 0).all()
