"""The paper's graph in OR-Tools: the reference that every other solver must equal."""

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from pta_pipeline.arrays import Ints
from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.errors import PtaError


def plain_flow(graph: Graph) -> Ints:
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
