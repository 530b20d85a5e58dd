"""When each stop of a route is reached and left, for many routes at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pta_pipeline.assignment.problem import Problem
from pta_pipeline.assignment.routes.problem import Call, RouteProblem
from pta_pipeline.assignment.timing import free_us, is_speed_stated
from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.base.geo import haversine_km
from pta_pipeline.travel.legs import Durations, Legs, Origins, Straight


class Times(NamedTuple):
    """A row for each route, and a column for each of its nodes. In microseconds after the decision."""

    arrives: Floats
    starts: Floats
    ends: Floats


class Nodes:
    """Every place that a route may pass: tasks, drop-offs, and each worker's start and way home.

    A route is a row of nodes. It begins with its worker's start, which stands for the stop under way.
    """

    def __init__(self, question: RouteProblem) -> None:
        self.problem = problem = question.problem
        workers, tasks, work, now_us = problem.workers, problem.tasks, problem.tasks.work, problem.decision_us
        assert work
        count, rows = len(tasks.ids), len(workers.ids)
        self._sizes = count, count, rows, rows
        self.first_dropoff, self.first_start, self.first_home = count, 2 * count, 2 * count + rows
        self.has_dropoff: Flags = ~np.isnan(work.dropoff_lat)
        home = workers.next_stops
        can_join = ~np.isnan(question.pickup_starts_us)
        begins_us = np.where(can_join, question.pickup_starts_us, free_us(problem))
        self.lat = self._column(tasks.lat, work.dropoff_lat, workers.lat, home.lat if home else 0)
        self.lon = self._column(tasks.lon, work.dropoff_lon, workers.lon, home.lon if home else 0)
        self.ready = self._column(work.ready_us, work.dropoff_ready_us, begins_us, 0) - now_us
        self.service = self._column(work.service_us, work.dropoff_us, free_us(problem) - begins_us, 0)
        expires_us = np.where(can_join, question.pickup_expires_us, np.inf)
        home_us = home.starts_us if home else np.inf
        self.latest_start = self._column(tasks.expires_us, np.inf, expires_us, home_us) - now_us
        visit_due_us = np.where(self.has_dropoff, np.inf, work.due_us)
        self.latest_end = self._column(visit_due_us, work.due_us, np.inf, np.inf) - now_us
        self.load = self._column(work.load, -work.load, 0, 0)
        self.priority = self._column(work.priority, work.priority, 0, 0)
        self.is_pickup: Flags = self._column(self.has_dropoff, 0, can_join, 0) > 0
        self.begins_job: Flags = self._column(1, 0, can_join, 0) > 0
        self.ends_job: Flags = self._column(~self.has_dropoff, 1, 0, 0) > 0

    def of(self, row: int, calls: Sequence[Call]) -> list[int]:
        return [
            self.first_start + row,
            *(task + self.first_dropoff * (kind == "dropoff") for task, kind in calls),
        ]

    def call(self, node: int) -> Call:
        if node >= self.first_dropoff:
            return Call(node - self.first_dropoff, "dropoff")
        return Call(node, "pickup" if self.has_dropoff[node] else "visit")

    def legs(self, rows: Ints, tails: Ints, heads: Ints, leaves: Floats | None = None) -> Durations:
        """From node to node at each row's pace, when it `leaves` or else becomes free. All have one shape."""
        ends = (column[nodes.ravel()] for nodes in (tails, heads) for column in (self.lat, self.lon))
        departs_us = free_us(self.problem)[rows] if leaves is None else self.problem.decision_us + leaves
        expected_us, safe_us = _trips(self.problem, rows.ravel(), departs_us.ravel().astype(np.int64), *ends)
        whole_us = np.ceil(expected_us).reshape(rows.shape)
        return Durations(
            whole_us, whole_us if safe_us is expected_us else np.ceil(safe_us).reshape(rows.shape)
        )

    def times(self, routes: Ints, legs_us: Floats) -> Times:
        """`legs_us` leads to each node but the first."""
        lat, lon, is_pickup = self.lat[routes], self.lon[routes], self.is_pickup[routes]
        is_there = (lat[:, 1:] == lat[:, :-1]) & (lon[:, 1:] == lon[:, :-1])
        joins = is_there & is_pickup[:, 1:] & is_pickup[:, :-1]
        return walk(self.ready[routes], self.service[routes], legs_us, joins)

    def _column(self, *parts: Floats | Ints | Flags | float) -> Floats:
        return np.concatenate(
            [np.broadcast_to(*each) for each in zip(parts, self._sizes, strict=True)], dtype=float
        )


class TimedCall(NamedTuple):
    # From the stop before.
    distance_km: float
    departs_us: int
    lat: float
    lon: float
    arrives_us: int
    starts_us: int
    ends_us: int


def timed_calls(nodes: Nodes, row: int, calls: Sequence[Call]) -> list[TimedCall]:
    """The row's start, and then each call. Where we know of no way, the worker is taken to."""
    route, now_us = np.array([nodes.of(row, calls)]), nodes.problem.decision_us
    leaves = np.zeros((1, len(calls)))
    # A leg's time depends on its hour, and that on the legs before it.
    for _ in range(len(calls) + 1):
        legs_us = nodes.legs(np.full((1, len(calls)), row), route[:, :-1], route[:, 1:], leaves).expected_us
        times = nodes.times(route, np.nan_to_num(legs_us, posinf=0))
        if isinstance(nodes.problem.travel, Straight) or (leaves == times.ends[:, :-1]).all():
            break
        leaves = times.ends[:, :-1]
    arrives, starts, ends = (each[0] for each in times)
    departs = np.minimum(np.r_[arrives[0], ends[:-1]], arrives)
    lat, lon = nodes.lat[route[0]], nodes.lon[route[0]]
    distance_km = np.r_[0, haversine_km(lat[:-1], lon[:-1], lat[1:], lon[1:])]
    departs, arrives, starts, ends = (
        now_us + each.astype(np.int64) for each in (departs, arrives, starts, ends)
    )
    columns = distance_km, departs, lat, lon, arrives, starts, ends
    return list(map(TimedCall._make, zip(*(each.tolist() for each in columns), strict=True)))


def walk(ready: Floats, service: Floats, legs_us: Floats, joins: Flags) -> Times:
    """Arrive, wait until the stop is ready, work, and leave at once. The first begins when it is ready.

    A pickup that `joins` the one before is one stop with it, as long as the longest of them.
    """
    arrives, ends = np.empty_like(ready), np.empty_like(ready)
    begins, longest = ready[:, 0], service[:, 0]
    arrives[:, 0], ends[:, 0] = begins, begins + longest
    for stop in range(1, ready.shape[1]):
        joined = joins[:, stop - 1]
        arrives[:, stop] = np.where(joined, arrives[:, stop - 1], ends[:, stop - 1] + legs_us[:, stop - 1])
        begins = np.maximum(np.where(joined, begins, arrives[:, stop]), ready[:, stop])
        longest = np.maximum(longest * joined, service[:, stop])
        ends[:, stop] = begins + longest
    for stop in range(ready.shape[1] - 2, -1, -1) if joins.any() else ():
        ends[:, stop] = np.where(joins[:, stop], ends[:, stop + 1], ends[:, stop])
    return Times(arrives, ends - service, ends)


def _trips(
    problem: Problem, rows: Ints, departs_us: Ints, lat: Floats, lon: Floats, to_lat: Floats, to_lon: Floats
) -> Durations:
    pace = departs_us, problem.workers.speed_kmh[rows], is_speed_stated(problem)[rows]
    distance_km, every = haversine_km(lat, lon, to_lat, to_lon), np.arange(len(rows))
    if not problem.is_on_roads:
        return problem.travel.durations(
            Legs(Origins(lat, lon, *pace), to_lat, to_lon, every, every, distance_km)
        )
    # A router's work goes with the number of different ends.
    _, first, origin = np.unique(np.c_[rows, lat, lon], axis=0, return_index=True, return_inverse=True)
    targets, target = np.unique(np.c_[to_lat, to_lon], axis=0, return_inverse=True)
    origins = Origins._make(column[first] for column in (lat, lon, *pace))
    return problem.travel.durations(Legs(origins, targets[:, 0], targets[:, 1], origin, target, distance_km))
