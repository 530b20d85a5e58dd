"""LEMON's network simplex, which the ties of `pta` do not slow."""

import numpy as np
import pylmcf
from scipy.sparse import coo_array

from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.base.arrays import Ints

_UNBOUNDED = np.iinfo(np.int64).max


def simplex_flow(graph: Graph) -> Ints:
    cost, idle_cost = graph.with_idle_cost()
    sides = [(graph.worker, np.ones(graph.workers, np.int64)), (graph.task, graph.places)]
    # Sending from the scarce side leaves the least flow to be rerouted. An empty place costs
    # what a free worker would: each assignment saves one of either.
    (sender, supply), (receiver, demand) = sides if graph.workers <= graph.places.sum() else sides[::-1]
    senders, idle = len(supply), len(supply) + len(demand)
    used, _ = network_simplex(
        np.concatenate([supply, -demand, [-supply.sum()]]),
        (sender, senders + receiver, cost),
        (np.arange(senders), np.full(senders, idle), np.full(senders, idle_cost)),
    )
    return used[used < len(cost)]


def network_simplex(supply: Ints, *arcs: tuple[Ints, Ints, Ints]) -> tuple[Ints, pylmcf.Graph]:
    """Ship every supply over unbounded (tails, heads, costs). Gives the arcs used and the solved network.

    Where demand exceeds supply, LEMON lets a node send more than its supply. Costs above 0 keep it from that.
    """
    tail, head, cost = (np.concatenate(parts) for parts in zip(*arcs, strict=True))
    # LEMON wants arcs sorted by tail and head, which this does in linear time.
    order = coo_array((np.arange(len(cost)), (tail, head)), shape=(len(supply),) * 2).tocsr().data
    tail, head, cost = tail[order], head[order], cost[order]
    network = pylmcf.Graph(len(supply), tail, head)
    network.set_node_supply(supply)
    network.set_edge_costs(cost)
    network.set_edge_capacities(np.full(len(cost), _UNBOUNDED))
    del tail, head, cost  # LEMON has its own copies, and is about to make more.
    network.solve()
    return order[network.result() > 0], network
