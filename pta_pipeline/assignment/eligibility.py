"""Which worker may take which task."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pta_pipeline.assignment.nearby import nearby
from pta_pipeline.assignment.problem import Problem
from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.base.clock import HOUR_US
from pta_pipeline.base.geo import haversine_km


@dataclass(frozen=True)
class Pairs:
    """Rows of workers and of tasks, pair by pair."""

    worker: Ints
    task: Ints
    distance_km: Floats

    @classmethod
    def joined(cls, batches: Sequence["Pairs"]) -> "Pairs":
        if len(batches) == 1:
            return batches[0]
        return cls(
            np.concatenate([batch.worker for batch in batches]),
            np.concatenate([batch.task for batch in batches]),
            np.concatenate([batch.distance_km for batch in batches]),
        )

    def __len__(self) -> int:
        return len(self.worker)

    def __getitem__(self, chosen: Ints) -> "Pairs":
        return Pairs(self.worker[chosen], self.task[chosen], self.distance_km[chosen])


def measured(problem: Problem, worker: Ints, task: Ints) -> Pairs:
    workers, tasks = problem.workers, problem.tasks
    distance_km = haversine_km(workers.lat[worker], workers.lon[worker], tasks.lat[task], tasks.lon[task])
    return Pairs(worker, task, distance_km)


def travel_us(problem: Problem, pairs: Pairs) -> Floats:
    return pairs.distance_km / problem.workers.speed_kmh[pairs.worker] * HOUR_US


class Rules:
    """The conditions of one problem, ready to be put to any of its pairs."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._barred = np.sort(problem.barred)
        allowed, workers = problem.workers.allowed, len(problem.workers.ids)
        if allowed:
            rows = np.fromiter(allowed, np.int64, len(allowed))
            self._unrestricted = np.ones(workers, bool)
            self._unrestricted[rows] = False
            codes = np.concatenate(list(allowed.values())).astype(np.int64)
            self._allowed = np.sort(codes * workers + rows.repeat(list(map(len, allowed.values()))))

    def checks(self, pairs: Pairs) -> Iterator[tuple[str, Flags]]:
        """Each obstacle that the problem can raise, in order, with the pairs that get past it."""
        problem, workers, tasks = self._problem, self._problem.workers, self._problem.tasks
        yield "out_of_range", pairs.distance_km <= workers.radius_km[pairs.worker]
        deadline_us = tasks.expires_us[pairs.task]
        if workers.arrive_by_us is not None:
            deadline_us = np.minimum(deadline_us, workers.arrive_by_us[pairs.worker])
        yield "too_late", travel_us(problem, pairs) <= deadline_us - problem.decision_us
        if workers.allowed:
            wanted = tasks.category[pairs.task] * len(workers.ids) + pairs.worker
            yield "not_allowed", self._unrestricted[pairs.worker] | _among(wanted, self._allowed)
        if len(self._barred):
            yield "barred", ~_among(pairs.worker * len(tasks.ids) + pairs.task, self._barred)
        yield "full", tasks.places[pairs.task] > 0

    def eligible(self, rows: Ints) -> Iterator[Pairs]:
        """The eligible pairs of these workers, in one batch or more. A worker's pairs stand together."""
        for worker, task in nearby(self._problem, rows):
            pairs = measured(self._problem, worker, task)
            passed = reduce(np.logical_and, (flags for _, flags in self.checks(pairs)))
            yield pairs if passed.all() else pairs[passed.nonzero()[0]]


def _among(keys: Ints, sorted_keys: Ints) -> Flags:
    if not len(sorted_keys):
        return np.zeros(len(keys), bool)
    found: Flags = sorted_keys.take(sorted_keys.searchsorted(keys), mode="clip") == keys
    return found
