"""Every solver, forced onto every kind of graph, must equal the plain graph in OR-Tools."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings

from pta_pipeline.assignment.solvers import balance, prices, shortlist
from pta_pipeline.assignment.solvers.choice import best_arcs, dense_matching, plain_flow, solver_for
from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.assignment.solvers.prices import Guess, guess_duals
from pta_pipeline.assignment.solvers.shortlist import shortlist_flow
from pta_pipeline.assignment.solvers.simplex import simplex_flow
from pta_pipeline.errors import PtaError
from tests.assignment.solvers.graphs import assert_as_good_as_plain, graphs, random_graph

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize(
    "solver",
    [best_arcs, dense_matching, simplex_flow, shortlist_flow, partial(shortlist_flow, per_match=1)],
    ids=["chosen", "dense", "simplex", "shortlist", "shortlist of one"],
)
@given(graph=graphs)
def test_equals_the_plain_graph(solver, graph):
    assert_as_good_as_plain(graph, solver(graph.compact()))


@settings(max_examples=60)
@given(graph=graphs)
def test_a_useless_guess_costs_the_shortlist_no_exactness(graph):
    def useless(compact, *_):
        random = np.random.default_rng(0)
        return Guess(random.normal(0, 1e6, compact.workers), random.normal(0, 1e6, len(compact.places)), 1.0)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shortlist, "guess_duals", useless)
        assert_as_good_as_plain(graph, shortlist_flow(graph.compact(), per_match=1))


@settings(max_examples=60)
@given(graph=graphs)
def test_any_graph_may_be_solved_as_a_wide_city(graph):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prices, "_sweeps", lambda _: 1000)
        patch.setattr(balance, "_WORKERS_PER_DISTRICT", 5)
        assert_as_good_as_plain(graph, shortlist_flow(graph.compact(), per_match=2))


def test_the_guess_bounds_the_optimum_closely():
    graph = random_graph(400, 400, 0.2).compact()
    cost, idle_cost = graph.with_idle_cost()
    price = guess_duals(replace(graph, cost=cost), idle_cost).price
    budget = np.full(graph.workers, np.inf)
    np.minimum.at(budget, graph.worker, cost + price[graph.task])
    assert budget.sum() - price.sum() == pytest.approx(cost[plain_flow(graph)].sum(), rel=0.002)


@pytest.mark.parametrize("solver", [plain_flow, dense_matching, simplex_flow, shortlist_flow])
def test_one_more_assignment_is_worth_the_longest_chain_of_dear_arcs(solver):
    worker = np.arange(60).repeat(2)[:-1]
    dear = np.arange(len(worker)) % 2 == 0
    graph = Graph(worker, worker + ~dear, dear * 10**6, 60, np.ones(60, np.int64), assigns_most=True)
    assert sorted(solver(graph)) == np.flatnonzero(dear).tolist()


@pytest.mark.parametrize(
    ("solver", "shape", "options"),
    [
        (dense_matching, (10, 40, 0.2), {}),
        (dense_matching, (100, 500, 1), {}),
        (simplex_flow, (300, 1500, 0.02), {}),
        (plain_flow, (1500, 300, 0.02), {}),
        (shortlist_flow, (1000, 400, 0.6), {}),
        (simplex_flow, (600, 600, 0.05), {"costs": 1}),
        (plain_flow, (600, 600, 0.05), {}),
        (shortlist_flow, (560, 560, 1), {}),
    ],
)
def test_each_solver_is_chosen_for_its_shape(solver, shape, options):
    graph = random_graph(*shape, **options)
    assert solver_for(graph.compact()) is solver
    assert_as_good_as_plain(graph, best_arcs(graph))


def test_a_failed_solve_is_an_error_and_not_a_crash():
    rows = np.arange(2)
    with pytest.raises(PtaError, match="BAD_COST_RANGE"):
        plain_flow(Graph(rows, rows, np.array([2**62, 1]), 2, np.ones(2, np.int64), assigns_most=True))
