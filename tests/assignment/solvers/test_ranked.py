"""Aims solved in turn must equal one solve in OR-Tools, whose weights rank the same aims."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pta_pipeline.assignment.solvers import ranked
from pta_pipeline.assignment.solvers.choice import plain_flow
from tests.assignment.solvers.graphs import random_graph


@pytest.mark.parametrize("large_arcs", [10**9, 1], ids=["whole", "shortlisted"])
@settings(max_examples=40)
@given(
    graph=st.builds(
        random_graph,
        workers=st.sampled_from([150, 20, 250]),
        tasks=st.sampled_from([150, 20, 250]),
        reach=st.sampled_from([0.05, 0.01, 0.3]),
        costs=st.sampled_from([3, 1, 20]),
        places=st.sampled_from([1, 3]),
        assigns_most=st.booleans(),
        bunching=st.sampled_from([1, 3]),
        seed=st.integers(0, 1000),
    ),
    priorities=st.sampled_from([0, 4]),
    ties=st.sampled_from([1, 2, 0]),
)
def test_equals_one_weighted_solve(large_arcs, graph, priorities, ties):
    random = np.random.default_rng(len(graph.cost))
    tie_costs = [random.integers(-1, 2, len(graph.cost)) for _ in range(ties)]
    aims = [np.full_like(graph.cost, -int(graph.assigns_most)), graph.cost, *tie_costs]
    priority = None
    if priorities:
        priority = random.integers(priorities, size=len(graph.places))[graph.task] / 2 - 1
        aims.insert(0, -np.unique(priority, return_inverse=True)[1])
    weighted = np.zeros_like(graph.cost)
    for aim in aims:
        weighted = weighted * (2 * abs(aim).max() * graph.workers + 1) + aim
    best = plain_flow(replace(graph, cost=weighted, assigns_most=False))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ranked, "LARGE_ARCS", large_arcs)
        arcs = ranked.best_in_turn(graph, priority, tie_costs)
    assert len(set(graph.worker[arcs])) == len(arcs)
    assert (np.bincount(graph.task[arcs], minlength=len(graph.places)) <= graph.places).all()
    assert [aim[arcs].sum() for aim in aims] == [aim[best].sum() for aim in aims]
