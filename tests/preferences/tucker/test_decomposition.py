import numpy as np
import pytest
import tensorly as tl
from hypothesis import given, settings
from hypothesis import strategies as st
from tensorly.decomposition import tucker

from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.preferences.tucker import block_updates
from pta_pipeline.preferences.tucker.decomposition import decompose
from tests.preferences.tucker.problems import objective_of, random_factors, sparse_tensor

both_losses = pytest.mark.parametrize("loss", ["zeros", "observed"])
both_solvers = pytest.mark.parametrize("solver", ["block", "gradient"])


def fit(objective, ranks, **more):
    return decompose(objective, PreferenceSettings(worker_rank=ranks[0], category_rank=ranks[1], **more))


def error(tensor, decomposed):
    return tl.norm(tensor - tl.tucker_to_tensor(decomposed)) / tl.norm(tensor)


@both_losses
@both_solvers
@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(*[st.integers(1, 10)] * 3),
    ranks=st.tuples(st.integers(1, 12), st.integers(1, 12)),
    couplings=st.tuples(*[st.sampled_from([0, 0.01, 50])] * 2),
    ridge=st.sampled_from([1e-4, 0.01, 100]),
)
def test_the_loss_never_rises(loss, solver, seed, shape, ranks, couplings, ridge):
    tensor = sparse_tensor(seed, shape)
    tensor[0, 0, 0] = 1
    objective = objective_of(tensor, loss, couplings, ridge)
    result = fit(objective, ranks, solver=solver, max_iterations=6, tolerance=0)
    assert np.diff(result.loss_curve).max() <= 1e-9 * result.loss_curve[0]
    assert result.loss_curve[-1] == pytest.approx(objective.value(result.factors), abs=1e-9)


@both_losses
@both_solvers
def test_a_converged_fit_is_a_stationary_point(loss, solver):
    objective = objective_of(sparse_tensor(0), loss)
    result = fit(objective, (3, 2), solver=solver, tolerance=1e-10, max_iterations=5000)
    assert result.converged
    assert max(np.abs(slopes).max() for slopes in objective.gradient(result.factors)) < 1e-3


@both_solvers
def test_recovers_a_planted_tensor(solver):
    planted = tl.tucker_to_tensor(random_factors(1, (30, 12, 10)).tucker())
    noisy = planted + np.random.default_rng(0).normal(0, 0.1 * planted.std(), planted.shape)
    result = fit(objective_of(noisy, "zeros", (0, 0), 1e-4), (4, 3), solver=solver)
    assert error(planted, result.factors.tucker()) < 0.04


@both_solvers
def test_the_observed_loss_fills_the_gaps_of_a_planted_tensor(solver):
    core, sides = random_factors(2, (30, 12, 10), 2, 2).tucker()
    planted = tl.tucker_to_tensor((np.abs(core), list(map(np.abs, sides))))
    seen = planted * (np.random.default_rng(0).random(planted.shape) < 0.3)
    observed, zeros = (
        fit(objective_of(seen, loss, (0, 0), 1e-4), (2, 2), solver=solver, tolerance=1e-7).factors.tucker()
        for loss in ("observed", "zeros")
    )
    assert error(planted, observed) < 0.03
    assert error(planted, zeros) > 0.6


def test_without_couplings_the_error_is_within_1_percent_of_tensorlys():
    tensor = sparse_tensor(3, (60, 20, 24))
    ours = fit(objective_of(tensor, "zeros", (0, 0), 0.01), (8, 6)).factors.tucker()
    assert error(tensor, ours) == pytest.approx(error(tensor, tucker(tensor, [8, 6, 6])), rel=0.01)


def test_conjugate_gradients_find_the_same_core(monkeypatch):
    objective = objective_of(sparse_tensor(0), "observed")
    solved = fit(objective, (2, 2), max_iterations=1)
    monkeypatch.setattr(block_updates, "_LARGEST_SOLVED_CORE", 0)
    assert fit(objective, (2, 2), max_iterations=1).factors.core == pytest.approx(
        solved.factors.core, abs=1e-3
    )


def test_the_iteration_cap_is_reported_as_not_converged():
    result = fit(objective_of(sparse_tensor(0), "zeros"), (3, 2), max_iterations=2, tolerance=0)
    assert (len(result.loss_curve), result.converged) == (3, False)


def test_ranks_are_cut_down_for_small_data():
    assert fit(objective_of(sparse_tensor(0, (5, 3, 24)), "zeros"), (20, 20)).factors.core.shape == (5, 3, 3)
