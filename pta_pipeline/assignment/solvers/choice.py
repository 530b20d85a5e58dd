"""Picks the solver from the graph alone, never from a timing, so the same input gives the same rows."""

from collections.abc import Callable

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from scipy.optimize import linear_sum_assignment

from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.assignment.solvers.shortlist import LARGE_ARCS, shortlist_flow
from pta_pipeline.assignment.solvers.simplex import simplex_flow
from pta_pipeline.base.arrays import Ints
from pta_pipeline.errors import PtaError


def best_arcs(graph: Graph) -> Ints:
    graph = graph.compact()
    return solver_for(graph)(graph)


def solver_for(graph: Graph) -> Callable[[Graph], Ints]:
    """OR-Tools, but for the shapes on which another solver measures at least twice as fast."""
    scarce, plentiful = sorted([graph.workers, int(graph.places.sum())])
    arcs, cells = len(graph.cost), scarce * plentiful
    if arcs >= LARGE_ARCS:
        return shortlist_flow
    # Dense matching is cubic at worst, so a full matrix suits it only while one side is short.
    if cells <= 12_000 or (cells <= 4 * arcs and scarce <= 500):
        return dense_matching
    if scarce < 0.85 * plentiful and scarce == graph.workers:
        return simplex_flow
    return simplex_flow if not graph.assigns_most or _mostly_ties(graph) else plain_flow


def _mostly_ties(graph: Graph) -> bool:
    """Whether the usual arc ties with over a dozen of its worker's arcs, which slows OR-Tools."""
    sampled = np.flatnonzero((np.arange(graph.workers) % (graph.workers // 64 + 1) == 0)[graph.worker])
    _, tied = np.unique(graph.cost[sampled] * graph.workers + graph.worker[sampled], return_counts=True)
    return bool(np.average(tied, weights=tied) > 12)


def dense_matching(graph: Graph) -> Ints:
    """SciPy's, with a column for each place. It starts fastest, so it suits small graphs."""
    cost, idle_cost = graph.with_idle_cost()
    arc = np.full((graph.workers, len(graph.places)), -1)
    arc[graph.worker, graph.task] = np.arange(len(cost))
    arc = np.repeat(arc, graph.places, axis=1)
    # A cell without an arc reads the last cost: that of staying free.
    chosen: Ints = arc[linear_sum_assignment(np.append(cost, idle_cost)[arc])]
    return chosen[chosen >= 0]


def plain_flow(graph: Graph) -> Ints:
    """The paper's graph in OR-Tools: the reference that every other solver must equal."""
    flow = SimpleMinCostFlow()

    def add_arcs(tails: Ints, heads: Ints | int, capacities: Ints | int, costs: Ints | int) -> None:
        flow.add_arcs_with_capacity_and_unit_cost(*np.broadcast_arrays(tails, heads, capacities, costs))

    workers, tasks = np.arange(graph.workers), graph.workers + np.arange(len(graph.places))
    sink = len(workers) + len(tasks)
    add_arcs(graph.worker, tasks[graph.task], 1, graph.cost)
    add_arcs(tasks, sink, np.clip(graph.places, 0, graph.workers), 0)
    if not graph.assigns_most:
        add_arcs(workers, sink, 1, 0)
    # A supply of one at each worker stands for the source and its arcs.
    flow.set_nodes_supplies(workers, np.ones_like(workers))
    flow.set_node_supply(sink, -graph.workers)
    status = flow.solve_max_flow_with_min_cost() if graph.assigns_most else flow.solve()
    if status != flow.OPTIMAL:  # Reading flows now would crash the process.
        raise PtaError(f"The flow solver stopped with {status.name}. Assign one region at a time.")
    return np.flatnonzero(flow.flows(np.arange(len(graph.cost))))
