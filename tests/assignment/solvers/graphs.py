"""Random graphs of every shape, and the check against the paper's graph."""

import numpy as np
from hypothesis import strategies as st

from pta_pipeline.assignment.solvers.choice import plain_flow
from pta_pipeline.assignment.solvers.graph import Graph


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
