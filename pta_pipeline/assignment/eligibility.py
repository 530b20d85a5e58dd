"""Which worker may take which task."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from pta_pipeline.assignment.nearby import nearby
from pta_pipeline.assignment.problem import LOAD_TOLERANCE, Problem
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.timing import Pairs, measured, onward_us, timeline
from pta_pipeline.base.arrays import Flags, Ints
from pta_pipeline.base.clock import MINUTE_US


def is_offerable(problem: Problem, settings: AssignmentSettings) -> Flags:
    """For each task, whether it is ready soon enough to be offered."""
    if problem.tasks.work is None:
        return np.ones(len(problem.tasks.ids), bool)
    return problem.tasks.work.ready_us - problem.decision_us <= settings.offer_ahead_minutes * MINUTE_US


class Rules:
    """The conditions of one problem, ready to be put to any of its pairs."""

    def __init__(self, problem: Problem, settings: AssignmentSettings) -> None:
        self._problem, self._covers_end = problem, settings.shift_covers == "end"
        self._shift_until_us = None if settings.shift_covers == "decision" else problem.workers.shift_until_us
        self._is_offerable = is_offerable(problem, settings)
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
        if not self._is_offerable.all():
            yield "not_ready", self._is_offerable[pairs.task]
        now_us, (_, starts, ends) = problem.decision_us, timeline(problem, pairs, safe=True)
        yield "no_way", ends < np.inf
        yield "too_late", starts <= (tasks.expires_us - now_us)[pairs.task]
        if workers.done_by_us is not None:
            yield "too_late", ends <= (workers.done_by_us - now_us)[pairs.worker]
        if workers.next_stops is not None:
            is_in_time = (
                ends + onward_us(problem, pairs) <= (workers.next_stops.starts_us - now_us)[pairs.worker]
            )
            is_home = (workers.next_stops.starts_us == workers.shift_until_us)[pairs.worker]
            yield "too_late", is_in_time | is_home
        if tasks.work is not None:
            yield "past_due", ends <= (tasks.work.due_us - now_us)[pairs.task]
        if self._shift_until_us is not None:
            left_us = (self._shift_until_us - now_us)[pairs.worker]
            yield "past_shift", (ends if self._covers_end else starts) <= left_us
        if workers.next_stops is not None:
            yield "past_shift", is_in_time
        if workers.capacity is not None and tasks.work is not None:
            yield "too_heavy", tasks.work.load[pairs.task] <= workers.capacity[pairs.worker] + LOAD_TOLERANCE
        if workers.allowed:
            wanted = tasks.category[pairs.task] * len(workers.ids) + pairs.worker
            yield "not_allowed", self._unrestricted[pairs.worker] | _among(wanted, self._allowed)
        if len(self._barred):
            yield "barred", ~_among(pairs.worker * len(tasks.ids) + pairs.task, self._barred)
        yield "full", tasks.places[pairs.task] > 0

    def passed(self, pairs: Pairs) -> Flags:
        return reduce(np.logical_and, (flags for _, flags in self.checks(pairs)))

    def eligible(self, rows: Ints) -> Iterator[Pairs]:
        """The eligible pairs of these workers, in one batch or more. A worker's pairs stand together."""
        is_open = self._is_offerable & (self._problem.tasks.places > 0)
        for worker, task in nearby(self._problem, rows):
            kept = slice(None) if is_open.all() else is_open[task]
            pairs = measured(self._problem, worker[kept], task[kept])
            passed = self.passed(pairs)
            yield pairs if passed.all() else pairs[passed.nonzero()[0]]


def _among(keys: Ints, sorted_keys: Ints) -> Flags:
    if not len(sorted_keys):
        return np.zeros(len(keys), bool)
    found: Flags = sorted_keys.take(sorted_keys.searchsorted(keys), mode="clip") == keys
    return found
