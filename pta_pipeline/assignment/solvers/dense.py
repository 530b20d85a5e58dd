"""SciPy's dense matching, with a column for each place. It starts fastest, so it suits small graphs."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from pta_pipeline.arrays import Ints
from pta_pipeline.assignment.solvers.graph import Graph


def dense_matching(graph: Graph) -> Ints:
    cost, idle_cost = graph.with_idle_cost()
    arc = np.full((graph.workers, len(graph.places)), -1)
    arc[graph.worker, graph.task] = np.arange(len(cost))
    arc = np.repeat(arc, graph.places, axis=1)
    # A cell without an arc reads the last cost: that of staying free.
    chosen: Ints = arc[linear_sum_assignment(np.append(cost, idle_cost)[arc])]
    return chosen[chosen >= 0]
