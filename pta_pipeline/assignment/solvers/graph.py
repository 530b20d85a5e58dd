"""What every solver is given. Each returns the positions of the arcs that it chose."""

from dataclasses import dataclass, replace

import numpy as np

from pta_pipeline.base.arrays import Ints


@dataclass(frozen=True)
class Graph:
    """At least one arc from a worker to a task. A worker's arcs stand together."""

    worker: Ints
    task: Ints
    cost: Ints
    workers: int
    places: Ints
    # If true, the cheapest of the largest matchings is wanted. If not, the cheapest of any size,
    # and every cost is negative.
    assigns_most: bool

    def compact(self) -> "Graph":
        """The same arcs, without the workers, tasks and places that none of them can use.

        Workers are numbered as they come, so the arcs are in their order.
        """
        ends = np.flatnonzero(self.worker[1:] != self.worker[:-1])
        worker = np.arange(len(ends) + 1).repeat(
            np.diff(np.concatenate([[-1], ends, [len(self.worker) - 1]]))
        )
        places = np.minimum(self.places, np.bincount(self.task, minlength=len(self.places)))
        task = self.task if places.all() else (np.cumsum(places > 0) - 1)[self.task]
        return Graph(worker, task, self.cost, int(worker[-1]) + 1, places[places > 0], self.assigns_most)

    def only(self, arcs: Ints) -> "Graph":
        return replace(self, worker=self.worker[arcs], task=self.task[arcs], cost=self.cost[arcs])

    def spare_share(self) -> float:
        """The share of workers, or else of places, that the other side is too few for."""
        scarce, plentiful = sorted([self.workers, int(self.places.sum())])
        return 1 - scarce / plentiful

    def has_much_to_spare(self) -> bool:
        """If not, one choice sets off long chains of others."""
        return self.spare_share() > 0.15

    def with_idle_cost(self) -> tuple[Ints, int]:
        """Costs from 1 up, and a cost for a worker left free, that make the cheapest flow the one wanted."""
        shift = 1 - int(self.cost.min())
        cost = self.cost + shift
        if not self.assigns_most:
            return cost, shift
        # Dearer than any whole matching, so no saving pays for one assignment fewer.
        return cost, int(cost.max()) * self.workers + 1
