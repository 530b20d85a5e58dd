"""Every solver, forced onto every kind of graph, must equal the plain graph in OR-Tools."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pta_pipeline.assignment.solvers import shortlist
from pta_pipeline.assignment.solvers.choice import best_arcs, dense_matching, plain_flow, solver_for
from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.assignment.solvers.prices import Guess, Lottery, guess_duals
from pta_pipeline.assignment.solvers.shortlist import shortlist_flow
from pta_pipeline.assignment.solvers.simplex import simplex_flow
from pta_pipeline.errors import PtaError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def random_graph(workers, tasks, reach, *, costs=10**6, places=1, assigns_most=True, bunching=1, seed=0):
    """Workers and tasks on a line. Bunched workers fight over some tasks and leave others unserved."""
    random = np.random.default_rng(seed)
    gap = np.abs(random.random((workers, 1)) ** bunching - random.random(tasks))
    worker, task = np.nonzero(gap <= max(reach, gap.min()))
    cost = random.integers(costs, size=len(task)) + random.integers(costs, size=tasks)[task]
    capacity = random.integers(1, places + 1, tasks)
    return Graph(worker, task, cost if assigns_most else -1 - cost, workers, capacity, assigns_most)


graphs = st.builds(
    random_graph,
    workers=st.sampled_from([40, 1, 2, 7, 90]),
    tasks=st.sampled_from([40, 1, 2, 7, 90]),
    reach=st.sampled_from([0.1, 0.02, 0.3, 1]),
    costs=st.sampled_from([10**6, 1, 3]),
    places=st.sampled_from([1, 3, 1000]),
    assigns_most=st.booleans(),
    bunching=st.sampled_from([1, 3]),
    seed=st.integers(0, 1000),
)


def assert_as_good_as_plain(graph, arcs):
    best = plain_flow(graph)
    assert len(set(graph.worker[arcs])) == len(arcs)
    assert (np.bincount(graph.task[arcs], minlength=len(graph.places)) <= graph.places).all()
    assert graph.cost[arcs].sum() == graph.cost[best].sum()
    assert len(arcs) == len(best) or not graph.assigns_most


@pytest.mark.parametrize(
    "solver",
    [best_arcs, dense_matching, simplex_flow, shortlist_flow, partial(shortlist_flow, per_worker=1)],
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
        assert_as_good_as_plain(graph, shortlist_flow(graph.compact(), per_worker=1))


def test_the_guess_bounds_the_optimum_closely():
    graph = random_graph(400, 400, 0.2).compact()
    cost, idle_cost = graph.with_idle_cost()
    price = guess_duals(graph, cost, idle_cost, Lottery(graph)).price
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
        (simplex_flow, (1000, 600, 1), {}),
        (simplex_flow, (600, 600, 0.05), {"costs": 1}),
        (plain_flow, (600, 600, 0.05), {}),
        (shortlist_flow, (720, 720, 1), {}),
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
