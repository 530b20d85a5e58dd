"""Picks the solver from the graph alone, never from a timing, so the same input gives the same rows."""

from collections.abc import Callable

import numpy as np

from pta_pipeline.arrays import Ints
from pta_pipeline.assignment.solvers.dense import dense_matching
from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.assignment.solvers.plain import plain_flow
from pta_pipeline.assignment.solvers.shortlist import shortlist_flow
from pta_pipeline.assignment.solvers.simplex import simplex_flow


def best_arcs(graph: Graph) -> Ints:
    graph = graph.compact()
    return solver_for(graph)(graph)


def solver_for(graph: Graph) -> Callable[[Graph], Ints]:
    """OR-Tools, but for the shapes on which another solver measures at least twice as fast."""
    scarce, plentiful = sorted([graph.workers, int(graph.places.sum())])
    arcs, cells = len(graph.cost), scarce * plentiful
    # Dense matching is cubic at worst, so a full matrix suits it only while one side is short.
    if cells <= 12_000 or (cells <= 4 * arcs and scarce <= 500):
        return dense_matching
    is_large = arcs >= 500_000
    if scarce < 0.85 * plentiful and (scarce == graph.workers or is_large):
        return simplex_flow
    # With about as many places as workers, one choice sets off long chains of others.
    if is_large:
        return shortlist_flow
    return simplex_flow if not graph.assigns_most or _mostly_ties(graph) else plain_flow


def _mostly_ties(graph: Graph) -> bool:
    """Whether the usual arc ties with over a dozen of its worker's arcs, which slows OR-Tools."""
    sampled = np.flatnonzero((np.arange(graph.workers) % (graph.workers // 64 + 1) == 0)[graph.worker])
    _, tied = np.unique(graph.cost[sampled] * graph.workers + graph.worker[sampled], return_counts=True)
    return bool(np.average(tied, weights=tied) > 12)
