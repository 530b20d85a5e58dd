"""Which jobs a district is planned with, and which of its rows may have each."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pta_pipeline.assignment.candidates import Candidates
from pta_pipeline.assignment.problem import Preference
from pta_pipeline.assignment.routes.districts import most_stops
from pta_pipeline.assignment.routes.mending import Mender
from pta_pipeline.assignment.routes.schedule import Day, Job, Tours
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.base.geo import haversine_km

# Stops that a district may take on even if it is full.
_LEAST_ROOM = 50
_TASKS_AT_ONCE = 500
# A task's distance from the stop before it is not known until it is planned, and travel has its own cost.
# So a model that goes by distance is asked about every task as if it were this far.
_USUAL_LEG_KM = 2.0


class Choices:
    """It keeps count of who has each task in the whole city."""

    def __init__(
        self, day: Day, mender: Mender, preference: Preference, settings: AssignmentSettings
    ) -> None:
        self._day, self._mender, self._preference, self._settings = day, mender, preference, settings
        self._takers: dict[int, set[int]] = defaultdict(set)
        self.places_left = day.problem.tasks.places.clip(0)
        for tour in day.held.values():
            self.places_left[day.tasks_of(tour)] += 1

    def exchange(self, old: Tours, new: Tours) -> None:
        for tours, sign in ((old, 1), (new, -1)):
            for row, tour in tours.items():
                for task in self._day.tasks_of(tour):
                    self.places_left[task] += sign
                    self._takers[task] ^= {int(self._day.worker[row])}

    def jobs(self, tours: Tours, waiting: Ints) -> tuple[list[Job], bool]:
        """Those of the tours, and as many that are waiting as fit. The flag says if a choice was left out."""
        day, rows = self._day, np.array(list(tours))
        jobs, owners, workers = [], defaultdict(list), day.worker[rows]
        for (row, tour), worker in zip(tours.items(), workers.tolist(), strict=True):
            held = day.held.get(row, [])
            for task in day.tasks_of(held):
                stops = [stop for stop in day.stops_of(task) if stop in held]
                jobs.append(Job(stops, True, rows == row, np.zeros(len(rows))))
            for task in day.tasks_of([stop for stop in tour if stop not in held]):
                owners[task].append(worker)
        room = max(most_stops(len(rows)) - sum(map(len, tours.values())), _LEAST_ROOM)
        tasks = np.array(list(dict.fromkeys([*owners, *self._in_turn(tours, waiting)])), np.int64)
        is_partial = False
        for task, is_allowed, liking_us, away_km in self._options(rows, tasks):
            nearest = dict.fromkeys(workers[is_allowed][away_km[is_allowed].argsort(kind="stable")].tolist())
            others = [worker for worker in nearest if worker not in self._takers[task]]
            hands, stops = [[worker] for worker in owners.get(task, [])], day.stops_of(task)
            wanted = min(self.places_left[task], len(others))
            opened: list[list[int]] = [[] for _ in range(min(wanted, room))]
            room -= len(opened) * len(stops)
            # No worker may have a task twice, so each is dealt to one of its places: to an open one, if any.
            dealt = opened or hands
            for turn, worker in enumerate(others if dealt else []):
                dealt[turn % len(dealt)].append(worker)
            for hand in hands + opened:
                jobs.append(Job(stops, False, is_allowed & (workers[:, None] == hand).any(axis=1), liking_us))
            is_partial |= len(hands + opened) > 1 or len(opened) < wanted
            if wanted and not dealt:
                break
        return jobs, is_partial

    def _in_turn(self, tours: Tours, waiting: Ints) -> list[int]:
        """By priority, and then by nearness to the district."""
        day, away_km = self._day, np.full(len(waiting), np.inf)
        lat, lon = day.lat[waiting], day.lon[waiting]
        for row, tour in tours.items() if len(waiting) > _LEAST_ROOM else ():
            for place in (day.first_start + row, *tour[::4]):
                away_km = np.minimum(away_km, haversine_km(day.lat[place], day.lon[place], lat, lon))
        ordered: list[int] = waiting[np.lexsort((away_km, -day.priority[waiting]))].tolist()
        return ordered

    def _options(self, rows: Ints, tasks: Ints) -> Iterator[tuple[int, Flags, Floats, Floats]]:
        """Each task with, for each row: whether it may go, what its taste is worth, and how far it is."""
        for first in range(0, len(tasks), _TASKS_AT_ONCE):
            batch = tasks[first : first + _TASKS_AT_ONCE]
            pairs, is_allowed = self._mender.eligible(np.tile(rows, len(batch)), batch.repeat(len(rows)))
            liking_us = np.zeros(len(pairs))
            if self._settings.preference_minutes and is_allowed.any():
                asked = replace(
                    pairs[is_allowed.nonzero()[0]], distance_km=np.full(is_allowed.sum(), _USUAL_LEG_KM)
                )
                liking = Candidates(self._day.problem, asked, self._preference, self._settings).preference
                liking_us[is_allowed] = liking * self._settings.preference_minutes * MINUTE_US
            tables = (column.reshape(len(batch), -1) for column in (is_allowed, liking_us, pairs.distance_km))
            yield from zip(batch.tolist(), *tables, strict=True)
