"""Several aims in strict order: priority, then cost, then whatever breaks ties.

Weights large enough to rank them in one solve would overflow. Instead each aim is solved in turn, on the arcs
that the duals of the one before show to lie in some best matching.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.assignment.solvers.shortlist import LARGE_ARCS, arcs_of_best_matchings
from pta_pipeline.assignment.solvers.simplex import network_simplex
from pta_pipeline.base.arrays import Floats, Ints

# Each costs two solves, so more levels of priority than this share bands.
MOST_BANDS = 10


def bands(rank: Ints) -> Ints:
    """The band of each rank of priority. Both count from 0."""
    levels = int(rank.max(initial=0)) + 1
    return rank * min(levels, MOST_BANDS) // levels


def best_in_turn(
    graph: Graph, priority: Floats | None, tie_costs: Sequence[Ints], wait: Ints | None = None
) -> Ints:
    """`priority` is that of each arc's task. No number of lower ones is worth one place of a higher.

    Nor, given each arc's `wait` of 0 or more, is it worth any more waiting in a higher band.
    """
    graph = graph.compact()
    if priority is not None or len(graph.cost) < LARGE_ARCS:
        return _in_turn(graph, priority, tie_costs, wait)
    arcs = arcs_of_best_matchings(graph)
    return arcs[_in_turn(graph.only(arcs).compact(), None, [cost[arcs] for cost in tie_costs])]


def _in_turn(
    graph: Graph, priority: Floats | None, tie_costs: Sequence[Ints], wait: Ints | None = None
) -> Ints:
    # A hub takes free workers and fills empty places, so that every node's flow is fixed.
    workers, tasks = np.arange(graph.workers), graph.workers + np.arange(len(graph.places))
    hub = len(workers) + len(tasks)
    supply = np.concatenate([np.ones_like(workers), -graph.places, [graph.places.sum() - graph.workers]])
    tail = np.concatenate([graph.worker, workers, np.full_like(tasks, hub)])
    head = np.concatenate([tasks[graph.task], np.full_like(workers, hub), tasks])

    def aim(of_pairs: Ints | int, free_worker: int = 0, empty_place: Ints | int = 0) -> Ints:
        parts = (of_pairs, graph.cost), (free_worker, workers), (empty_place, tasks)
        return np.concatenate([np.broadcast_to(cost, len(arcs)) for cost, arcs in parts])

    def aims() -> Iterator[Ints]:
        if priority is not None:
            # The sets of places that can be filled form a matroid, so any rising weights give the same best.
            rank = np.zeros(len(tasks), np.int64)
            rank[graph.task] = np.unique(priority, return_inverse=True)[1]
            if wait is not None:
                band = bands(rank)
                for each in range(band.max(), 0, -1):
                    yield aim(0, 0, rank * (band == each))
                    yield aim(wait * (band == each)[graph.task])
            yield aim(0, 0, rank)
        yield aim(*graph.with_idle_cost())
        # LEMON takes no cost below 0. Raising all of a worker's choices alike changes none of them.
        yield from (aim(cost - (least := min(cost.min(), 0)), -least) for cost in tie_costs)

    arcs = np.arange(len(tail))
    for cost in aims():
        used, network = network_simplex(supply, (tail[arcs], head[arcs], cost[arcs]))
        chosen, potential = arcs[used], network.potentials()
        arcs = arcs[cost[arcs] + potential[tail[arcs]] - potential[head[arcs]] == 0]
    return chosen[chosen < len(graph.cost)]
