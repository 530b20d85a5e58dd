from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.assignment.solvers.paths import mended
from tests.assignment.solvers.graphs import assert_as_good_as_plain, graphs, random_graph


def priced(graph):
    cost, idle_cost = graph.with_idle_cost()
    return replace(graph, cost=cost), idle_cost


@given(graph=graphs, highest_price=st.sampled_from([0, 2, 10**6, 10**9]))
def test_any_start_ends_at_the_best_matching_with_prices_that_prove_it(graph, highest_price):
    graph, random = graph.compact(), np.random.default_rng(0)
    shifted, idle_cost = priced(graph)
    price = random.integers(min(highest_price, idle_cost) + 1, size=len(graph.places))
    task_of = random.integers(-1, len(price), graph.workers)
    task_of, price, is_best = mended(shifted, idle_cost, price, task_of, most_searches=10**4)
    assert is_best
    chosen = np.flatnonzero(graph.task == task_of[graph.worker])
    assert len(chosen) == np.count_nonzero(task_of >= 0)
    assert_as_good_as_plain(graph, chosen)
    budget = np.full(graph.workers, idle_cost)
    np.minimum.at(budget, graph.worker, shifted.cost + price[graph.task])
    paid = shifted.cost[chosen].sum() + idle_cost * (graph.workers - len(chosen))
    assert price.min() >= 0
    assert budget.sum() - price @ graph.places == paid


def test_it_gives_up_on_a_long_job_and_on_costs_that_floats_would_round():
    graph, idle_cost = priced(random_graph(90, 90, 0.3).compact())
    start = np.zeros(len(graph.places), np.int64), np.full(graph.workers, -1)
    assert mended(graph, idle_cost, *start, most_searches=3) is None
    assert mended(graph, 2**54, *start, most_searches=10**4) is None


def test_it_stops_short_of_a_path_that_is_too_long():
    # Both workers want task 0, and the way round costs 1,000.
    arcs = np.array([0, 0, 1]), np.array([0, 1, 0]), np.array([1, 1001, 1])
    graph, idle_cost = priced(Graph(*arcs, 2, np.ones(2, np.int64), assigns_most=True))
    start = np.zeros(2, np.int64), np.array([0, -1])
    short = mended(graph, idle_cost, *start, most_searches=50, longest=10)
    assert not short.is_best
    assert short.price.max() <= 10
    assert mended(graph, idle_cost, *start, most_searches=50, longest=2000).task_of.tolist() == [1, 0]
