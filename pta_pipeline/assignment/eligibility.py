"""Which worker may take which task."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pta_pipeline.arrays import Flags, Floats, Ints
from pta_pipeline.assignment.problem import Problem
from pta_pipeline.clock import HOUR_US
from pta_pipeline.geo import haversine_km


@dataclass(frozen=True)
class Pairs:
    """Rows of workers and of tasks, pair by pair."""

    worker: Ints
    task: Ints
    distance_km: Floats

    def __len__(self) -> int:
        return len(self.worker)

    def __getitem__(self, chosen: Ints | Flags) -> "Pairs":
        return Pairs(self.worker[chosen], self.task[chosen], self.distance_km[chosen])


def measured(problem: Problem, worker: Ints, task: Ints) -> Pairs:
    workers, tasks = problem.workers, problem.tasks
    distance_km = haversine_km(workers.lat[worker], workers.lon[worker], tasks.lat[task], tasks.lon[task])
    return Pairs(worker, task, distance_km)


def travel_us(problem: Problem, pairs: Pairs) -> Floats:
    return pairs.distance_km / problem.workers.speed_kmh[pairs.worker] * HOUR_US


def rules(problem: Problem, pairs: Pairs) -> Iterator[tuple[str, Flags]]:
    """Each obstacle that the problem can raise, with the pairs that get past it."""
    workers, tasks = problem.workers, problem.tasks
    yield "out_of_range", pairs.distance_km <= workers.radius_km[pairs.worker]
    deadline_us = tasks.expires_us[pairs.task]
    if workers.arrive_by_us is not None:
        deadline_us = np.minimum(deadline_us, workers.arrive_by_us[pairs.worker])
    yield "too_late", travel_us(problem, pairs) <= deadline_us - problem.decision_us
    if workers.allowed:
        yield "not_allowed", _allowed(problem, pairs)
    if len(problem.barred):
        yield "barred", ~np.isin(pairs.worker * len(tasks.ids) + pairs.task, problem.barred)
    yield "full", tasks.places[pairs.task] > 0


def _allowed(problem: Problem, pairs: Pairs) -> Flags:
    workers = problem.workers
    restricted = np.zeros(len(workers.ids), bool)
    restricted[list(workers.allowed)] = True
    keys = np.concatenate([codes * len(workers.ids) + row for row, codes in workers.allowed.items()])
    wanted = problem.tasks.category[pairs.task] * len(workers.ids) + pairs.worker
    return ~restricted[pairs.worker] | np.isin(wanted, keys)


def eligible_pairs(problem: Problem) -> Pairs:
    """In the order of workers' rows, then tasks' rows."""
    worker, task = np.divmod(
        np.arange(len(problem.workers.ids) * len(problem.tasks.ids)), max(len(problem.tasks.ids), 1)
    )
    pairs = measured(problem, worker, task)
    return pairs[np.logical_and.reduce([passed for _, passed in rules(problem, pairs)])]
