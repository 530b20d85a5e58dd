"""`soonest` with several jobs: a min-cost flow on the cost of each task's best place in each route."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from pta_pipeline.assignment.algorithms import in_units
from pta_pipeline.assignment.candidates import Candidates
from pta_pipeline.assignment.eligibility import Rules
from pta_pipeline.assignment.memory import check_fits
from pta_pipeline.assignment.problem import LOAD_TOLERANCE, NEVER_US, Preference
from pta_pipeline.assignment.routes.problem import RouteProblem, Routes
from pta_pipeline.assignment.routes.timing import Nodes, Times
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solvers.choice import plain_flow
from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.assignment.solvers.ranked import bands
from pta_pipeline.assignment.soonest import side_costs_us
from pta_pipeline.assignment.timing import Pairs, free_us, timeline
from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.base.clock import HOUR_US, MINUTE_US

# A minute of travel weighs this much of a minute's delay.
_TRAVEL_WEIGHT = 0.1
# A minute of a worker's time weighs the first while no task waits, and the second once the open tasks have
# been ready for this long on average.
_TIME_WEIGHTS, _BACKLOG_MINUTES = (0.08, 1.0), 5
# Flows at one decision. A later decision adds more, knowing more.
_ROUNDS = 2
# A task is tried in the routes of this many workers, those who could be there first.
_NEAREST = 120
# A job goes among a route's last stops, at most this many, since the ways to put it grow with their square.
_OPEN_STOPS = 8
_CELLS_AT_ONCE = 500_000


class Bundles(NamedTuple):
    routes: Routes
    # Pairs of rows, worker and task: those that had a place in a route at all, those that were given one,
    # and those that a later decision could not give the same.
    possible: set[tuple[int, int]]
    planned: set[tuple[int, int]]
    due: set[tuple[int, int]]


def plan_bundles(question: RouteProblem, preference: Preference, settings: AssignmentSettings) -> Bundles:
    """The most urgent band of priority goes first. Each flow adds at most one job to each route."""
    problem, nodes = question.problem, Nodes(question, settings)
    assert problem.tasks.work
    pairs = _within_reach(question, settings)
    side_us = side_costs_us(Candidates(problem, pairs, preference, settings))
    routes = [nodes.of(row, question.held.get(row, ())) for row in range(len(problem.workers.ids))]
    room, places, is_open = question.room.copy(), problem.tasks.places.copy(), np.ones(len(pairs), bool)
    band = bands(np.unique(problem.tasks.work.priority[pairs.task], return_inverse=True)[1])
    ready_us = np.maximum(problem.tasks.work.ready_us, problem.tasks.published_us)[np.unique(pairs.task)]
    waited_minutes = (problem.decision_us - ready_us).clip(0).sum() / max(len(ready_us), 1) / MINUTE_US
    time_weight = float(np.interp(waited_minutes, (0, _BACKLOG_MINUTES), _TIME_WEIGHTS))
    result = Bundles({}, set(), set(), set())
    for each in range(band.max(initial=0), -1, -1):
        for _ in range(_ROUNDS if problem.next_decision_us else 1000):
            tried = np.flatnonzero(
                is_open & (band == each) & (room[pairs.worker] > 0) & (places[pairs.task] > 0)
            )
            best = _Insertions(nodes, settings, time_weight, routes, pairs.worker[tried], pairs.task[tried])
            is_open[tried] = fits = best.cost_us < np.inf
            if not len(arcs := np.flatnonzero(fits)):
                break
            worker, task = pairs.worker[tried[arcs]], pairs.task[tried[arcs]]
            result.possible.update(zip(worker.tolist(), task.tolist(), strict=True))
            cost = in_units((best.cost_us[arcs] + side_us[tried[arcs]]) / HOUR_US)
            for arc in plain_flow(
                Graph(worker, task, cost - cost.min(), len(routes), places, True).compact()
            ):
                pair = row, what = int(worker[arc]), int(task[arc])
                routes[row], is_open[tried[arcs[arc]]] = best.route(arcs[arc]), False
                room[row], places[what] = room[row] - 1, places[what] - 1
                result.planned.add(pair)
                if best.is_due[arcs[arc]]:
                    result.due.add(pair)
    changed = {row for row, _ in result.planned}
    return result._replace(routes={row: list(map(nodes.call, routes[row][1:])) for row in sorted(changed)})


def _within_reach(question: RouteProblem, settings: AssignmentSettings) -> Pairs:
    """Those that could be done if the worker had nothing else to do."""
    problem = question.problem
    begins_us = np.fmin(question.pickup_starts_us, free_us(problem)).astype(np.int64)
    problem = replace(problem, workers=replace(problem.workers, free_us=begins_us, capacity=None))
    rules = Rules(problem, settings)
    check_fits(problem, rules)
    pairs = Pairs.joined(list(rules.eligible(np.flatnonzero(question.room > 0))))
    by_task = np.lexsort((timeline(problem, pairs).arrives, pairs.task))
    nearer = np.arange(len(pairs)) - np.searchsorted(pairs.task[by_task], pairs.task[by_task])
    return pairs[np.sort(by_task[nearer < _NEAREST + problem.tasks.places[pairs.task[by_task]]])]


@cache
def _orders(length: int, stops: int) -> Ints:
    """Every way to put a job's stops into a route of that many nodes. The job's are numbered after those."""
    gaps = range(max(1, length - _OPEN_STOPS), length + 1)
    old = list(range(length))
    if stops == 1:
        return np.array([[*old[:gap], length, *old[gap:]] for gap in gaps])
    return np.array(
        [[*old[:a], length, *old[a:b], length + 1, *old[b:]] for a in gaps for b in range(a, length + 1)]
    )


class _Insertions:
    """For each pair, the task's best place in the worker's route. If it has none, the cost is infinite."""

    def __init__(
        self,
        nodes: Nodes,
        settings: AssignmentSettings,
        time_weight: float,
        routes: list[list[int]],
        worker: Ints,
        task: Ints,
    ) -> None:
        self._nodes, self._settings, self._routes, self._worker, self._task = (
            nodes,
            settings,
            routes,
            worker,
            task,
        )
        self.cost_us, self.is_due = np.full(len(worker), np.inf), np.zeros(len(worker), bool)
        self._time_weight = time_weight
        self._order = np.zeros(len(worker), np.int64)
        shapes = np.array(list(map(len, routes)), np.int64)[worker] * 2 + nodes.has_dropoff[task]
        for shape in np.unique(shapes).tolist():
            alike, orders = np.flatnonzero(shapes == shape), _orders(shape // 2, 1 + shape % 2)
            for part in np.array_split(alike, len(alike) * orders.size // _CELLS_AT_ONCE + 1):
                if len(part):
                    self._price(part, shape // 2, orders)

    def route(self, pair: int) -> list[int]:
        old, task = self._routes[self._worker[pair]], int(self._task[pair])
        every = [*old, task, self._nodes.first_dropoff + task]
        order = _orders(len(old), 1 + int(self._nodes.has_dropoff[task]))[self._order[pair]]
        return [every[place] for place in order]

    def _price(self, pairs: Ints, length: int, orders: Ints) -> None:
        nodes, rows, task = self._nodes, self._worker[pairs], self._task[pairs]
        distinct, which = np.unique(rows, return_inverse=True)
        old = np.array([self._routes[row] for row in distinct])
        before, lateness_before, legs_before_us = self._timed(distinct, old, np.arange(length)[None])
        stops = np.c_[old[which], task, nodes.first_dropoff + task][:, : orders.shape[1]]
        after, lateness, legs_us = self._timed(rows, stops, orders)
        # From here on, by pair, order and stop: the old stops as they were, then the new ones.
        places = orders.argsort(axis=1)[None]
        ends, late = (np.take_along_axis(each, places, axis=2) for each in (after.ends, lateness[..., :-1]))
        delay = (ends[..., :length] - before.ends[which]) * nodes.ends_job[old[which]][:, None]
        outranks = (nodes.priority[old[which]] > nodes.priority[task][:, None])[:, None]
        # What is late already may not become later.
        allowed = np.maximum(lateness_before[which], 0)
        fits = (late[..., :length] <= allowed[..., :-1]).all(axis=2) & (late[..., length:] <= 0).all(axis=2)
        fits &= (lateness[..., -1] <= allowed[..., -1]) & ~(outranks & (delay > 0)).any(axis=2)
        if (capacity := nodes.problem.workers.capacity) is not None:
            heaviest = nodes.load[stops[:, orders]].cumsum(axis=2).max(axis=2)
            fits &= heaviest <= capacity[rows][:, None] + LOAD_TOLERANCE
        longer_us = after.ends[..., -1] - before.ends[which][..., -1]
        farther_us = legs_us.sum(axis=2) - legs_before_us.sum(axis=2)[which]
        cost_us = (
            ends[..., -1] + delay.sum(axis=2) + self._time_weight * longer_us + _TRAVEL_WEIGHT * farther_us
        )
        cost_us = np.where(fits, cost_us, np.inf)
        self._order[pairs] = best = cost_us.argmin(axis=1)
        each, gap = np.arange(len(pairs)), places[0, best, length]
        self.cost_us[pairs] = cost_us[each, best]
        times = Times._make(column[each, best] for column in after)
        self.is_due[pairs] = self._is_due(rows, times, gap, gap == length, legs_us[each, best, gap - 1])

    def _timed(self, rows: Ints, stops: Ints, orders: Ints) -> tuple[Times, Floats, Floats]:
        """By row, order and place: times, and by how much a deadline is missed; last, the one to be home."""
        nodes, workers = self._nodes, self._nodes.problem.workers
        width, shape = stops.shape[1], (len(rows), *orders.shape)
        steps, step_of = np.unique(orders[:, :-1] * width + orders[:, 1:], return_inverse=True)
        tails, heads = stops[:, steps // width], stops[:, steps % width]
        durations = nodes.legs(np.broadcast_to(rows[:, None], tails.shape), tails, heads)
        routes = stops[:, orders].reshape(-1, width)
        legs_us, safe_legs_us = (each[:, step_of].reshape(len(routes), width - 1) for each in durations)
        with np.errstate(invalid="ignore"):
            expected = nodes.times(routes, legs_us)
            safe = (
                expected if durations.safe_us is durations.expected_us else nodes.times(routes, safe_legs_us)
            )
        latest_start, latest_end = nodes.latest_start[routes], nodes.latest_end[routes]
        each_row = rows.repeat(len(orders))
        if workers.shift_until_us is not None and self._settings.shift_covers != "decision":
            left_us = (workers.shift_until_us - nodes.problem.decision_us)[each_row, None]
            if self._settings.shift_covers == "start":
                latest_start = np.where(
                    nodes.begins_job[routes], np.minimum(latest_start, left_us), latest_start
                )
            else:
                latest_end = np.minimum(latest_end, left_us)
        with np.errstate(invalid="ignore"):
            lateness = np.maximum(safe.starts - latest_start, safe.ends - latest_end)
        home_lateness = np.full(len(routes), -np.inf)
        if workers.done_by_us is not None:
            home_lateness = safe.ends[:, -1] - (workers.done_by_us - nodes.problem.decision_us)[each_row]
        if workers.next_stops is not None:
            bound = np.flatnonzero(workers.next_stops.starts_us[each_row] < NEVER_US)
            home = nodes.first_home + each_row[bound]
            there_us = safe.ends[bound, -1] + nodes.legs(each_row[bound], routes[bound, -1], home).safe_us
            home_lateness[bound] = np.maximum(home_lateness[bound], there_us - nodes.latest_start[home])
        lateness = np.nan_to_num(np.c_[lateness, home_lateness], nan=np.inf, posinf=np.inf, neginf=-np.inf)
        times = Times._make(each.reshape(shape) for each in expected)
        return times, lateness.reshape(*shape[:2], -1), legs_us.reshape(*shape[:2], -1)

    def _is_due(self, rows: Ints, times: Times, gap: Ints, is_last: Flags, leg_us: Floats) -> Flags:
        """Whether the next decision would be too late to give the job that place, at no later a start."""
        problem = self._nodes.problem
        if problem.next_decision_us is None:
            return np.ones(len(rows), bool)
        next_us, each = problem.next_decision_us - problem.decision_us, np.arange(len(rows))
        has_joined = times.ends[each, gap] == times.ends[each, gap - 1]
        leaves_us = np.where(has_joined, times.starts[each, gap - 1], times.ends[each, gap - 1])
        # A worker with nothing more to do waits where they are.
        can_wait = is_last & ~has_joined & (next_us + leg_us <= times.starts[each, gap])
        is_due: Flags = (leaves_us <= next_us) & ~can_wait
        if problem.workers.shift_until_us is not None:
            is_due |= problem.workers.shift_until_us[rows] < problem.next_decision_us
        return is_due
