"""One district in PyVRP's terms. Import this late: PyVRP loads slowly."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyvrp
from pyvrp import Activity, ActivityType

from pta_pipeline.assignment.memory import check_plan_fits
from pta_pipeline.assignment.routes.schedule import Day, Job, Tours
from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.clock import MINUTE_US

# The engine counts in whole numbers. Costs are ticks of travel.
_TICK_US = 100_000
_FAR_TICKS = 2**31
_FORBIDDEN = 2**42
# Each leg that the last plan did not have costs this much more, so that no trifle changes a route.
_NEW_LEG_TICKS = MINUTE_US // _TICK_US
_SOON_US = 60 * MINUTE_US
# A job is worth this many of the next lower priority, or fewer if the whole range would pass its limit.
_PRIORITY_STEP, _PRIORITY_RANGE = 32, 32**3


class Model:
    """Its locations are the jobs' stops, then each row's start, then each row's home."""

    def __init__(
        self, day: Day, tours: Tours, jobs: Sequence[Job], last: Tours, leaves_us: Floats, haste: float
    ) -> None:
        """`haste` is the travel that it is worth to have a worker start their next job a minute sooner."""
        self._haste = haste
        self._day, self._jobs, self._rows = day, jobs, np.array(list(tours))
        self._stops = np.array([stop for job in jobs for stop in job.stops])
        self._job = np.repeat(np.arange(len(jobs)), [len(job.stops) for job in jobs])
        self._firsts = np.flatnonzero(np.diff(self._job, prepend=-1))
        self._places = np.concatenate(
            [self._stops, day.first_start + self._rows, day.first_home + self._rows]
        )
        check_plan_fits(len(self._rows), len(self._places))
        # By the row's index in the district and the stop: the location that stands for it there.
        self._location = {
            (index, stop): location
            for location, (stop, job) in enumerate(zip(self._stops.tolist(), self._job.tolist(), strict=True))
            for index in np.flatnonzero(jobs[job].is_allowed).tolist()
        }
        self._activities: list[Activity] = []
        self.data = self._modelled(tours, last, leaves_us)
        self._located = {(each.type, each.idx): location for location, each in enumerate(self._activities)}

    def cost(self, tours: Tours) -> int:
        solution = self.solution(tours)
        return solution.distance_cost() + solution.uncollected_prizes()

    def all_neighbours(self) -> dict[Activity, list[Activity]]:
        return {
            self._activities[first]: [self._activities[other] for other in np.flatnonzero(self._job != job)]
            for job, first in enumerate(self._firsts)
        }

    def _path(self, index: int, tour: list[int]) -> list[int]:
        start = len(self._stops) + index
        return [start, *(self._location[index, stop] for stop in tour), start + len(self._rows)]

    def solution(self, tours: Tours) -> pyvrp.Solution:
        paths = [self._path(index, tours[row])[1:-1] for index, row in enumerate(self._rows)]
        routes = [
            pyvrp.Route(self.data, [self._activities[location] for location in path], index)
            for index, path in enumerate(paths)
            if path
        ]
        return pyvrp.Solution(self.data, routes)

    def tours(self, solution: pyvrp.Solution) -> Tours:
        """Empty if a row has a job that it may not, which the engine only takes to be very dear."""
        tours: Tours = {row: [] for row in self._rows.tolist()}
        for route in solution.routes():
            path = [self._located[each.type, each.idx] for each in route if not each.is_depot()]
            if not all(self._jobs[job].is_allowed[route.vehicle_type()] for job in self._job[path]):
                return {}
            tours[int(self._rows[route.vehicle_type()])] = self._stops[path].tolist()
        return tours

    def _modelled(self, tours: Tours, last: Tours, leaves_us: Floats) -> pyvrp.ProblemData:
        day, stops, rows = self._day, self._stops, self._rows
        signed_kmh = np.where(day.is_speed_stated, 1, -1)[rows] * day.problem.workers.speed_kmh[rows]
        pace = np.unique(signed_kmh, return_inverse=True)[1]
        travel = [self._travel(np.flatnonzero(pace == each), leaves_us) for each in range(pace.max() + 1)]
        last_start_us = np.where(stops < day.tasks, day.start_by_us[rows].max(), np.inf)
        early = _ticks(np.ceil, day.ready_us[stops])
        late = _ticks(np.floor, np.minimum(day.latest_us[stops], last_start_us))
        # A window that rounding has closed opens a tick sooner, and the work takes a tick longer.
        is_closed = (early == late + 1) & (late >= 0)
        early, service = early - is_closed, _ticks(np.ceil, day.service_us[stops]) + is_closed
        late, free = np.maximum(early, late), _ticks(np.ceil, day.free_us[rows]).clip(0)
        closes = []
        for index, row in enumerate(rows):
            duration, (start, *path, home) = travel[pace[index]][1], self._path(index, tours[row])
            leave_by = self._leave_by(row, home, duration)
            # The tours are feasible or excused, so neither rounding nor lateness may count against them.
            now = free[index]
            for source, target in pairwise([start, *path]):
                now = max(now + duration[source, target], early[target])
                late[target] = max(late[target], now)
                now += service[target]
            if path:
                leave_by[path[-1]] = max(leave_by[path[-1]], now)
            # All of a row's limits become one closing time, and a last leg that is padded to meet it.
            closes.append(max(leave_by.max(), free[index]))
            duration[: len(stops), home] = closes[-1] - leave_by
        costs, durations, profile = self._profiles(travel, pace, last)
        longest = max(duration[: len(stops), : len(stops)].max() for _, duration in travel)
        most_excess = len(self._places) * max(early.max(), free.max(), service.max() + longest, 10**5)
        # Enough for a tick of lateness to outweigh any job, short of overflowing.
        self.most_penalty = float(min(2 * self.top_prize, 2**60 // most_excess))
        load, capacity = self._loads(tours)
        clients, shipments = self._work(early, late, service, load)
        vehicles = [
            pyvrp.VehicleType(
                capacity=capacity[index],
                start_depot=index,
                end_depot=len(rows) + index,
                tw_early=free[index],
                tw_late=closes[index],
                profile=profile[index],
            )
            for index in range(len(rows))
        ]
        depots = [pyvrp.Depot(location) for location in range(len(stops), len(self._places))]
        locations = [pyvrp.Location(0, 0)] * len(self._places)
        return pyvrp.ProblemData(locations, clients, depots, vehicles, costs, durations, shipments=shipments)

    def _travel(self, indices: Ints, leaves_us: Floats) -> tuple[Ints, Ints]:
        """The costs and the safe durations for rows of one speed."""
        day, stops, size = self._day, len(self._stops), len(self._places)
        sources, targets = np.r_[:stops, stops + indices], np.r_[:stops, stops + len(self._rows) + indices]
        row = np.concatenate([np.full(stops, self._rows[indices[0]]), self._rows[indices]])
        departs_us = np.concatenate([leaves_us[self._stops], day.free_us[self._rows[indices]]])
        origin, target = (
            np.arange(len(sources)).repeat(len(targets)),
            np.tile(self._places[targets], len(sources)),
        )
        expected_us, safe_us = day.legs(row, self._places[sources], departs_us, origin, target)
        cost, duration = np.zeros((2, size, size), np.int64)
        has_way, block = np.isfinite(safe_us), np.ix_(sources, targets)
        cost[block] = np.where(has_way, _ticks(np.rint, expected_us), _FORBIDDEN).reshape(len(sources), -1)
        duration[block] = np.where(has_way, _ticks(np.ceil, safe_us), 0).reshape(len(sources), -1)
        duration[stops:, stops:] = 0
        np.fill_diagonal(duration, 0)
        return cost, duration

    def _leave_by(self, row: int, home: int, duration: Ints) -> Ints:
        """For each stop, when the row must be done with it if it is the last."""
        day, first = self._day, self._firsts[self._job]
        service = _ticks(np.floor, day.service_us[self._stops])
        own = np.arange(len(first))
        since_start = service + np.where(own > first, service[first] + duration[first, own], 0)
        # The stops' windows already close with the last shift. In an earlier one, a drop-off may be no later
        # than if its job had started in time and gone straight there, which is stricter than the rule.
        is_bound = (self._stops[first] < day.tasks) & (
            day.start_by_us[row] < day.start_by_us[self._rows].max()
        )
        start_by_us = np.where(is_bound, day.start_by_us[row], np.inf)
        home_by = _ticks(np.floor, day.latest_us[[day.first_home + row]]) - duration[own, home]
        end_by = np.minimum(
            _ticks(np.floor, start_by_us) + since_start, _ticks(np.floor, day.end_by_us[[row]])
        )
        leave_by: Ints = np.minimum(home_by, end_by)
        return leave_by

    def _profiles(
        self, travel: list[tuple[Ints, Ints]], pace: Ints, last: Tours
    ) -> tuple[list[Any], list[Any], list[int]]:
        """Matrices for each kind of row, and each row's kind. It also sets prizes that outweigh them."""
        stops, rows, day = len(self._stops), len(self._rows), self._day
        is_allowed = np.array([job.is_allowed for job in self._jobs])
        liking = np.array([job.liking_us for job in self._jobs]) / _TICK_US
        best = np.where(is_allowed, liking, -np.inf).max(axis=1, keepdims=True)
        dislike = np.where(is_allowed, best - liking, 0).round().astype(np.int64)
        # An idle row goes home too, which the engine does not count. So the first leg is let off that trip,
        # and every stop costs a toll that keeps the sum above zero.
        starts = stops + np.arange(rows)
        direct = np.array([travel[pace[index]][0][start, start + rows] for index, start in enumerate(starts)])
        direct[direct >= _FORBIDDEN] = 0
        extra = np.zeros((len(self._places),) * 2, np.int64)
        if any(last[row] for row in self._rows):
            extra += _NEW_LEG_TICKS
            for row in self._rows:
                for source, target in pairwise([day.first_start + row, *last[row], day.first_home + row]):
                    extra[np.ix_(self._places == source, self._places == target)] = 0
        rebate = direct[:, None] + self._haste_ticks(travel, pace)
        extra[:, self._firsts] += rebate.max()
        extra[starts[:, None], self._firsts] -= rebate
        longest = max(cost[cost < _FORBIDDEN].max() for cost, _ in travel)
        least_prize = 2 * (longest + dislike.max() + _NEW_LEG_TICKS) + rebate.max()
        rank = np.unique(day.priority[self._stops[self._firsts] % day.tasks], return_inverse=True)[1]
        step = min(_PRIORITY_STEP, _PRIORITY_RANGE ** (1 / max(rank.max(), 1)))
        self._prizes = np.minimum(least_prize * step**rank, _FORBIDDEN / 64).astype(np.int64)
        self.top_prize = int(self._prizes.max())
        kinds: dict[tuple[int, bytes, bytes], int] = {}
        costs, durations, profile = [], [], []
        for index in range(rows):
            key = pace[index], is_allowed[:, index].tobytes(), dislike[:, index].tobytes()
            if key not in kinds:
                kinds[key], cost = len(kinds), travel[pace[index]][0] + extra
                cost[:, self._firsts] += dislike[:, index]
                barred = np.flatnonzero(~is_allowed[self._job, index])
                cost[barred] = cost[:, barred] = _FORBIDDEN
                cost[stops:, stops:] = 0
                np.fill_diagonal(cost, 0)
                costs.append(cost.clip(0, _FORBIDDEN, out=cost))
                durations.append(travel[pace[index]][1])
            profile.append(kinds[key])
        return costs, durations, profile

    def _haste_ticks(self, travel: list[tuple[Ints, Ints]], pace: Ints) -> Ints:
        """For each row and job: what it is worth that the row would start it soon, as its next."""
        day, stops = self._day, len(self._stops)
        away = np.array([travel[own][1][stops + index, self._firsts] for index, own in enumerate(pace)])
        arrives_us = day.free_us[self._rows, None] + away * _TICK_US
        starts_us = np.maximum(arrives_us, day.ready_us[self._stops[self._firsts]])
        return _ticks(np.rint, self._haste * (_SOON_US - starts_us).clip(0))

    def _loads(self, tours: Tours) -> tuple[list[list[int]], list[list[int]]]:
        """Of each job and each row, in whole units. There is no dimension of load where none can bind."""
        load, capacity = abs(self._day.load[self._stops[self._firsts]]), self._day.capacity[self._rows]
        if not load.any() or (capacity >= load.sum()).all():
            return [[] for _ in load], [[] for _ in capacity]
        # A power of ten keeps decimal loads exact.
        scale = 10.0 ** (4 - np.floor(np.log10(load.max())))
        units = np.ceil((load * scale).round(6)).astype(np.int64)
        left = np.floor((capacity.clip(-load.sum(), 2 * load.sum()) * scale).round(6)).astype(np.int64)
        limits = []
        for index, row in enumerate(self._rows):
            path = self._path(index, tours[row])[1:-1]
            change = np.where(self._stops[path] < self._day.tasks, 1, -1) * units[self._job[path]]
            # The engine counts what is on board at the start as well.
            on_board = -change.clip(max=0)[np.isin(path, self._firsts)].sum()
            limits.append([int(on_board + change.cumsum().max(initial=max(left[index], 0)))])
        return units[:, None].tolist(), limits

    def _work(
        self, early: Ints, late: Ints, service: Ints, load: list[list[int]]
    ) -> tuple[list[pyvrp.Client], list[pyvrp.Shipment]]:
        clients: list[pyvrp.Client] = []
        shipments: list[pyvrp.Shipment] = []
        timing: list[tuple[int, int, int]] = list(zip(early, late, service, strict=True))
        for job, at, amount, worth in zip(
            self._jobs, self._firsts.tolist(), load, self._prizes.tolist(), strict=True
        ):
            prize = 0 if job.is_held else worth
            if len(job.stops) == 2:
                kinds = ActivityType.PICKUP, ActivityType.DELIVERY
                self._activities += [Activity(kind, len(shipments)) for kind in kinds]
                shipments.append(
                    pyvrp.Shipment(at, at + 1, *timing[at], *timing[at + 1], amount, prize, job.is_held)
                )
                continue
            # A visit fills the vehicle for good, and a lone drop-off empties it.
            none = [0] * len(amount)
            unloaded, loaded = (none, amount) if job.stops[0] < self._day.tasks else (amount, none)
            self._activities.append(Activity(ActivityType.CLIENT, len(clients)))
            clients.append(
                pyvrp.Client(at, unloaded, loaded, service[at], early[at], late[at], 0, prize, job.is_held)
            )
        return clients, shipments


def _ticks(rounded: np.ufunc, times_us: Floats) -> Ints:
    ticks: Ints = rounded(times_us / _TICK_US).clip(-_FAR_TICKS, _FAR_TICKS).astype(np.int64)
    return ticks
