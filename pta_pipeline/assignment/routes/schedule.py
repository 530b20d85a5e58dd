"""Times planned routes exactly, and finds the first rule that each one breaks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pta_pipeline.assignment.problem import LOAD_TOLERANCE, NEVER_US
from pta_pipeline.assignment.routes.problem import Call, RouteProblem
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.timing import free_us, is_speed_stated
from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.base.geo import haversine_km
from pta_pipeline.travel.legs import Durations, Legs, Origins

# Stops in order. A task's visit or pickup is its row, and its drop-off is that plus the number of tasks.
Tour = list[int]
Tours = dict[int, Tour]


class Job(NamedTuple):
    """One place on a task."""

    stops: list[int]
    is_held: bool
    # For each of the district's rows: whether it may have the job, and the travel that its taste is worth.
    is_allowed: Flags
    liking_us: Floats


class Timed(NamedTuple):
    """One tour, stop by stop, with the way home as a last stop."""

    # By the safe times.
    starts_us: Floats
    # By the expected times.
    leaves_us: Floats
    is_late: Flags
    is_overloaded: Flags


class Day:
    """A question as arrays over places: all stops, each row's start, and each row's home.

    Times count from the decision, and are infinite where there is no limit.
    """

    def __init__(self, question: RouteProblem, settings: AssignmentSettings) -> None:
        self.problem = problem = question.problem
        workers, tasks, work, homes = (
            problem.workers,
            problem.tasks,
            problem.tasks.work,
            problem.workers.next_stops,
        )
        assert work is not None
        self.tasks, self.rows = len(tasks.ids), len(workers.ids)
        self.first_start, self.first_home = 2 * self.tasks, 2 * self.tasks + self.rows
        self.is_shipment, self.priority = ~np.isnan(work.dropoff_lat), work.priority
        self.worker = np.unique(workers.ids, return_inverse=True)[1]
        self.held = {
            row: [self.stop_of(call) for call in calls] for row, calls in question.held.items() if calls
        }

        def since(times_us: Ints | None) -> Floats:
            if times_us is None:
                return np.full(self.rows, np.inf)
            return np.where(times_us >= NEVER_US, np.inf, times_us - problem.decision_us)

        self.free_us = since(free_us(problem))
        covers = settings.shift_covers
        self.start_by_us = since(None if covers == "end" else workers.shift_until_us)
        if covers == "decision":  # A job that would start any later could not be offered within the shift.
            self.start_by_us += settings.offer_ahead_minutes * MINUTE_US
        self.end_by_us = np.minimum(
            since(workers.shift_until_us if covers == "end" else None), since(workers.done_by_us)
        )
        self.capacity = np.full(self.rows, np.inf)
        if workers.capacity is not None:
            self.capacity = np.where(np.isnan(workers.capacity), np.inf, workers.capacity)
        self.is_speed_stated = is_speed_stated(problem)

        nowhere, nothing = np.full(self.rows, np.nan), np.zeros(2 * self.rows)
        home_lat, home_lon = (homes.lat, homes.lon) if homes else (nowhere, nowhere)
        home_by_us = since(homes.starts_us if homes else None)
        self.has_home = np.isfinite(home_by_us) & ~np.isnan(home_lat)
        self.lat = np.concatenate(
            [tasks.lat, work.dropoff_lat, workers.lat, np.where(self.has_home, home_lat, np.nan)]
        )
        self.lon = np.concatenate([tasks.lon, work.dropoff_lon, workers.lon, home_lon])
        self.ready_us = np.concatenate([since(work.ready_us), since(work.dropoff_ready_us), nothing]).clip(0)
        self.service_us = np.concatenate([work.service_us, work.dropoff_us, nothing])
        self.load = np.concatenate([work.load, -work.load, nothing])
        due_us = since(work.due_us)
        first_by_us = np.minimum(
            since(tasks.expires_us), np.where(self.is_shipment, np.inf, due_us - work.service_us)
        )
        self.latest_us = np.concatenate([first_by_us, due_us - work.dropoff_us, nowhere, home_by_us])
        # By row and place: the later start that is granted where held calls can no longer be on time.
        self.excused_us: dict[int, dict[int, float]] = {}

    def stop_of(self, call: Call) -> int:
        return int(call.task) + self.tasks * (call.kind == "dropoff")

    def call_of(self, stop: int) -> Call:
        if stop >= self.tasks:
            return Call(stop - self.tasks, "dropoff")
        return Call(stop, "pickup" if self.is_shipment[stop] else "visit")

    def stops_of(self, task: int) -> Tour:
        return [task, task + self.tasks] if self.is_shipment[task] else [task]

    def tasks_of(self, tour: Tour) -> list[int]:
        return list(dict.fromkeys(stop % self.tasks for stop in tour))

    def without(self, tour: Tour, task: int) -> Tour:
        return [stop for stop in tour if stop % self.tasks != task]

    def legs(self, row: Ints, source: Ints, leaves_us: Floats, origin: Ints, target: Ints) -> Durations:
        """Each origin is a `row` that leaves a `source`. Without a home, the way there takes no time."""
        expected_us, safe_us = np.zeros((2, len(origin)))
        if len(real := np.flatnonzero(~np.isnan(self.lat[target]))):
            departs_us = self.problem.decision_us + np.nan_to_num(leaves_us, posinf=0).astype(np.int64)
            speed = self.problem.workers.speed_kmh[row], self.is_speed_stated[row]
            origins = Origins(self.lat[source], self.lon[source], departs_us, *speed)
            origin, (places, target) = origin[real], np.unique(target[real], return_inverse=True)
            lat, lon = self.lat[places], self.lon[places]
            distance_km = haversine_km(origins.lat[origin], origins.lon[origin], lat[target], lon[target])
            asked = Legs(origins, lat, lon, origin, target, distance_km)
            expected_us[real], safe_us[real] = self.problem.travel.durations(asked)
        return Durations(expected_us, safe_us)

    def timed(self, tours: Sequence[tuple[int, Tour]]) -> list[Timed]:
        """A leg's time depends on when it begins, so all legs are asked again until none changes."""
        if not tours:
            return []
        sizes = np.array([len(tour) + 1 for _, tour in tours])
        row, firsts = np.repeat([row for row, _ in tours], sizes), sizes.cumsum() - sizes
        source = np.array([place for row, tour in tours for place in (self.first_start + row, *tour)])
        target = np.array([place for row, tour in tours for place in (*tour, self.first_home + row)])
        steps = [firsts[sizes > step] + step for step in range(sizes.max())]

        def starts_after(travel_us: Floats) -> Floats:
            starts_us = np.empty(len(row))
            for step, leg in enumerate(steps):
                left_us = (
                    starts_us[leg - 1] + self.service_us[source[leg]] if step else self.free_us[row[leg]]
                )
                starts_us[leg] = np.maximum(left_us + np.ceil(travel_us[leg]), self.ready_us[target[leg]])
            return starts_us

        expected_us = np.zeros(len(row))
        for _ in range(len(steps) + 1):
            leaves_us = starts_after(expected_us) + self.service_us[target]
            departs_us = np.roll(leaves_us, 1)
            departs_us[firsts] = self.free_us[row[firsts]]
            before_us, (expected_us, safe_us) = (
                expected_us,
                self.legs(row, source, departs_us, np.arange(len(row)), target),
            )
            if np.array_equal(before_us, expected_us):
                break
        starts_us = starts_after(safe_us)
        is_late = (starts_us > self._limits_us(row, target)) | np.isinf(starts_us)
        timings = []
        for (own, tour), first in zip(tours, firsts, strict=True):
            part = slice(first, first + len(tour) + 1)
            for place, until_us in self.excused_us.get(own, {}).items():
                is_late[part] &= (target[part] != place) | (starts_us[part] > until_us)
            load = self.load[target[part]]
            is_overloaded = (load > 0) & (load.cumsum() > self.capacity[own] + LOAD_TOLERANCE)
            timings.append(Timed(starts_us[part], leaves_us[part], is_late[part], is_overloaded))
        return timings

    def _limits_us(self, row: Ints, place: Ints) -> Floats:
        start_by_us = np.where(place < self.tasks, self.start_by_us[row], np.inf)
        end_by_us = np.where(place < self.first_start, self.end_by_us[row], np.inf)
        limits_us: Floats = np.minimum(
            self.latest_us[place], np.minimum(start_by_us, end_by_us - self.service_us[place])
        )
        return limits_us
