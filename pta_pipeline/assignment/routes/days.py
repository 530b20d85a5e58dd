"""`routes`: plans all known tasks over all known shifts, starting from the last plan."""

import time
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pta_pipeline.assignment.candidates import Candidates
from pta_pipeline.assignment.problem import Preference
from pta_pipeline.assignment.routes.districts import districts, most_stops
from pta_pipeline.assignment.routes.mending import Mender
from pta_pipeline.assignment.routes.problem import RouteProblem, Routes
from pta_pipeline.assignment.routes.schedule import Day, Job, Tours
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.base.geo import haversine_km
from pta_pipeline.errors import PtaError

# Effort goes by the news: the tasks that have come, or lost their place, or been moved since the last plan.
_ITERATIONS_A_TASK = 50
_LEAST_ITERATIONS, _MOST_ITERATIONS = 150, 15_000
# A city that is split is planned this many times over, with other borders each time.
_SWEEPS = 3
# Stops that a district may take on even if it is full, and the tasks that are looked at together.
_LEAST_ROOM, _TASKS_AT_ONCE = 50, 500
# About ten times what a plan takes.
_GUARD_SECONDS, _GUARD_SECONDS_A_TASK = 60.0, 0.5


class Plan(NamedTuple):
    # By row: every held call and the planned ones, in order. Rows with nothing to do are left out.
    routes: Routes
    warning: str | None


def plan_days(
    question: RouteProblem, preference: Preference, settings: AssignmentSettings, last: Routes
) -> Plan:
    """First the most jobs, by priority; then the least travel less preferences. `last` may be infeasible."""
    if not len(question.problem.tasks.ids) or not len(question.problem.workers.ids):
        return Plan({}, None)
    day = Day(question, settings)
    mender = Mender(day, settings, last)
    tours, warning = mender.last_plan(), None
    try:
        tours = _Planner(day, mender, preference, settings, tours, last).planned()
    except _EngineError as error:
        warning = f"The routes could not be planned again ({error}). The last plan was kept."
    return Plan({row: [day.call_of(stop) for stop in tour] for row, tour in tours.items() if tour}, warning)


class _EngineError(Exception):
    pass


class _Planner:
    def __init__(
        self,
        day: Day,
        mender: Mender,
        preference: Preference,
        settings: AssignmentSettings,
        tours: Tours,
        last: Routes,
    ) -> None:
        self._day, self._mender, self._preference, self._settings = day, mender, preference, settings
        self._last, self._tours = tours, dict(tours)
        self._deadline = time.monotonic() + _GUARD_SECONDS + _GUARD_SECONDS_A_TASK * day.tasks
        problem = day.problem
        self._places = problem.tasks.places.clip(0)
        for tour in day.held.values():
            self._places[day.tasks_of(tour)] += 1
        # By task, the rows that have it.
        self._takers: dict[int, set[int]] = defaultdict(set)
        self._left = self._places.copy()
        self._count(tours, 1)
        self._is_news = self._left > 0
        if problem.next_decision_us is not None and any(tours.values()):
            self._is_news &= problem.tasks.published_us >= 2 * problem.decision_us - problem.next_decision_us
        for row, calls in last.items():
            self._is_news[list({call.task for call in calls} - set(day.tasks_of(tours[row])))] = True
        # When each stop is likely to be left, which sets the pace of the legs from it.
        soonest_us = np.maximum(day.ready_us, day.free_us.min())
        ends_us = np.minimum.reduce([day.start_by_us, day.end_by_us, day.latest_us[day.first_home :]])
        latest_us = np.minimum(day.latest_us, ends_us.max())
        middle_us = (
            soonest_us + np.where(np.isfinite(latest_us), latest_us, soonest_us).clip(soonest_us)
        ) / 2
        self._leaves_us = middle_us + day.service_us

    def planned(self) -> Tours:
        day, rows = self._day, np.flatnonzero(~self._mender.is_stuck)
        for sweep in range(_SWEEPS if len(rows) else 0):
            waiting = np.flatnonzero(self._left > 0)
            parts = list(districts(day, self._tours, rows, waiting, sweep * np.pi / 2 / _SWEEPS))
            share = 1 / _SWEEPS if len(parts) > 1 else 0.2 if sweep else 1
            is_unsettled = False
            for own_rows, own_tasks in parts:
                # At first no district takes from one whose turn is still to come.
                tasks = np.flatnonzero(self._left > 0) if sweep or not self._is_news.any() else own_tasks
                is_unsettled |= self._improve(own_rows, tasks, share)
            if not (is_unsettled or (len(parts) > 1 and self._is_news.any())):
                break
        return self._tours

    def _improve(self, rows: Ints, waiting: Ints, share: float) -> bool:
        """Plans one district. True if the engine saw only part of the truth, so that another go may help."""
        day, tours = self._day, {row: self._tours[row] for row in rows.tolist()}
        jobs, is_partial = self._jobs(tours, waiting)
        if all(job.is_held for job in jobs) and all(len(day.tasks_of(tour)) < 2 for tour in tours.values()):
            return False
        self._note_times(tours)
        try:
            from pta_pipeline.assignment.routes.engine import Engine

            engine, best = Engine(day, tours, jobs, self._last, self._leaves_us), tours

            def better(found: Tours) -> Tours:
                nonlocal is_partial
                mended = self._mender.feasible(found)
                if mended != found:
                    is_partial = True
                    self._note_times(found)
                return mended if found and engine.cost(mended) < engine.cost(best) else best

            best = better(engine.descended(tours))
            for row, tour in best.items():
                self._is_news[list(set(day.tasks_of(tour)) - set(day.tasks_of(tours[row])))] = True
            if (news := sum(self._is_news[job.stops[0] % day.tasks] for job in jobs)) or best != tours:
                iterations = share * min(_ITERATIONS_A_TASK * news, _MOST_ITERATIONS)
                best = better(engine.searched(best, max(_LEAST_ITERATIONS, int(iterations)), self._deadline))
        except PtaError:
            raise
        except Exception as error:  # Whatever the engine does, dispatch goes on.
            raise _EngineError(str(error) or type(error).__name__) from error
        self._count(tours, -1)
        self._count(best, 1)
        self._tours |= best
        return is_partial and (best != tours or bool(news))

    def _count(self, tours: Tours, sign: int) -> None:
        for row, tour in tours.items():
            for task in self._day.tasks_of(tour):
                self._left[task] -= sign
                self._takers[task] ^= {row}

    def _note_times(self, tours: Tours) -> None:
        busy = [(row, tour) for row, tour in tours.items() if tour]
        for (_, tour), timed in zip(busy, self._day.timed(busy), strict=True):
            self._leaves_us[tour] = timed.leaves_us[:-1]

    def _jobs(self, tours: Tours, waiting: Ints) -> tuple[list[Job], bool]:
        """Those of the tours, and as many that are waiting as fit. The flag says if a choice was left out."""
        day, rows = self._day, np.array(list(tours))
        jobs, planned = [], defaultdict(list)
        for row, tour in tours.items():
            held = day.held.get(row, [])
            for task in day.tasks_of(held):
                stops = [stop for stop in day.stops_of(task) if stop in held]
                jobs.append(Job(stops, True, rows == row, np.zeros(len(rows))))
            for task in day.tasks_of([stop for stop in tour if stop not in held]):
                planned[task].append(row)
        room = max(most_stops(len(rows)) - sum(map(len, tours.values())), _LEAST_ROOM)
        tasks = np.array(list(dict.fromkeys([*planned, *self._in_turn(tours, waiting)])), np.int64)
        is_partial = False
        for task, is_allowed, liking_us, away_km in self._choices(rows, tasks):
            own, workers = planned.get(task, []), day.worker[rows]
            is_free = is_allowed & ~np.isin(workers, day.worker[list(self._takers[task])])
            others = list(dict.fromkeys(workers[is_free][away_km[is_free].argsort(kind="stable")]))
            stops = day.stops_of(task)
            wanted = min(self._left[task], len(others))
            if wanted and room <= 0:
                is_partial = True
                if not own:
                    break
            more = min(wanted, max(room, 0))
            room -= more * len(stops)
            # No worker may have a task twice, so each is dealt to one of its places: to an open one, if any.
            hands: list[list[int]] = [[day.worker[row]] for row in own] + [[] for _ in range(more)]
            dealt = hands[len(own) :] or hands
            for turn, worker in enumerate(others if dealt else []):
                dealt[turn % len(dealt)].append(worker)
            is_partial |= len(hands) > 1
            jobs += [Job(stops, False, is_allowed & np.isin(workers, hand), liking_us) for hand in hands]
        return jobs, is_partial

    def _in_turn(self, tours: Tours, waiting: Ints) -> list[int]:
        """By priority, and then by nearness to the district."""
        day = self._day
        places = np.array(
            [place for row, tour in tours.items() for place in (day.first_start + row, *tour[::4])]
        )
        away_km = np.full(len(waiting), np.inf)
        for place in places:
            away_km = np.minimum(
                away_km, haversine_km(day.lat[place], day.lon[place], day.lat[waiting], day.lon[waiting])
            )
        ordered: list[int] = waiting[np.lexsort((away_km, -day.priority[waiting]))].tolist()
        return ordered

    def _choices(self, rows: Ints, tasks: Ints) -> Iterator[tuple[int, Flags, Floats, Floats]]:
        """Each task with, for each row: whether it may go there, what its taste is worth, and how far it is."""
        for first in range(0, len(tasks), _TASKS_AT_ONCE):
            batch = tasks[first : first + _TASKS_AT_ONCE]
            pairs, is_allowed = self._mender.eligible(np.tile(rows, len(batch)), batch.repeat(len(rows)))
            liking_us = np.zeros(len(pairs))
            if self._settings.preference_minutes and is_allowed.any():
                asked = Candidates(
                    self._day.problem, pairs[is_allowed.nonzero()[0]], self._preference, self._settings
                )
                liking_us[is_allowed] = asked.preference * self._settings.preference_minutes * MINUTE_US
            tables = (column.reshape(len(batch), -1) for column in (is_allowed, liking_us, pairs.distance_km))
            yield from zip(batch.tolist(), *tables, strict=True)
