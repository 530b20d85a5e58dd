"""`routes`: plans all known tasks over all known shifts, starting from the last plan."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from pta_pipeline.assignment.problem import Preference
from pta_pipeline.assignment.routes.choices import Choices
from pta_pipeline.assignment.routes.districts import districts
from pta_pipeline.assignment.routes.mending import Mender
from pta_pipeline.assignment.routes.problem import RouteProblem, Routes
from pta_pipeline.assignment.routes.schedule import Day, Job, Tours
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.arrays import Ints
from pta_pipeline.errors import PtaError

# Effort goes by the news: the tasks that have come, or lost their place, or been moved since the last plan.
_ITERATIONS_A_STOP = 22
_LEAST_ITERATIONS, _MOST_ITERATIONS = 150, 6_000
# An iteration takes as long again for each this many shipments in a route.
_SHIPMENTS_A_ROUTE = 5
# A city that is split is planned up to this many times, with other borders each time.
_SWEEPS = 3
# The share of the effort that is spent on a district at each sweep, or on a second go at a whole city.
_SHARE_A_SWEEP = 1 / 4
# The most travel that is spent to have a worker start a minute sooner, in minutes.
_MOST_HASTE = 1.0
# Over ten times what a first plan takes.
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
        tours = _Planner(day, mender, Choices(day, mender, preference, settings), tours, last).planned()
    except _EngineError as error:
        warning = f"The routes could not be planned again ({error}). The last plan was kept."
    return Plan({row: [day.call_of(stop) for stop in tour] for row, tour in tours.items() if tour}, warning)


class _EngineError(Exception):
    pass


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        yield
    except PtaError:
        raise
    except Exception as error:  # Whatever the engine does, dispatch goes on.
        raise _EngineError(str(error) or type(error).__name__) from error


class _Planner:
    def __init__(self, day: Day, mender: Mender, choices: Choices, mended: Tours, last: Routes) -> None:
        self._day, self._mender, self._choices, self._last, self._tours = (
            day,
            mender,
            choices,
            mended,
            dict(mended),
        )
        self._deadline = time.monotonic() + _GUARD_SECONDS + _GUARD_SECONDS_A_TASK * day.tasks
        choices.exchange({}, mended)
        self._is_news, problem = choices.places_left > 0, day.problem
        self._haste = 0.0
        if problem.next_decision_us is not None:
            step_us = problem.next_decision_us - problem.decision_us
            self._is_news &= problem.tasks.published_us >= problem.decision_us - step_us
            if any(last.values()):
                # The faster that tasks are coming, the more a worker who waits now is missed later.
                come_us = day.service_us[: day.first_start][np.tile(self._is_news, 2)].sum()
                self._haste = _MOST_HASTE * min(come_us / (day.rows * step_us), 1)
        for row, calls in last.items():
            self._is_news[list({call.task for call in calls} - set(day.tasks_of(mended[row])))] = True
        # When each stop is likely to be left, which sets the pace of the legs from it.
        soonest_us = np.maximum(day.ready_us, day.free_us.min())
        ends_us = np.minimum.reduce([day.start_by_us, day.end_by_us, day.latest_us[day.first_home :]])
        latest_us = np.minimum(day.latest_us, ends_us.max())
        latest_us = np.where(np.isfinite(latest_us), latest_us, soonest_us).clip(soonest_us)
        self._leaves_us = (soonest_us + latest_us) / 2 + day.service_us

    def planned(self) -> Tours:
        rows = np.flatnonzero(~self._mender.is_stuck)
        for sweep in range(_SWEEPS if len(rows) else 0):
            parts = list(
                districts(self._day, self._tours, rows, self._waiting(), sweep * np.pi / 2 / _SWEEPS)
            )
            share = _SHARE_A_SWEEP if sweep or len(parts) > 1 else 1
            # In a first plan, no district takes from one whose turn is still to come.
            keeps_to_own, is_unsettled = not any(self._tours.values()), False
            for own_rows, own_tasks in parts:
                is_unsettled |= self._improve(own_rows, own_tasks if keeps_to_own else self._waiting(), share)
            if not (is_unsettled or (len(parts) > 1 and self._is_news.any())):
                break
        return self._tours

    def _waiting(self) -> Ints:
        return np.flatnonzero(self._choices.places_left > 0)

    def _improve(self, rows: Ints, waiting: Ints, share: float) -> bool:
        """Plans one district. True if the engine saw only part of the truth, so that another go may help."""
        day, tours = self._day, {row: self._tours[row] for row in rows.tolist()}
        jobs, is_partial = self._choices.jobs(tours, waiting)
        has_waiting = len(jobs) > sum(len(day.tasks_of(tour)) for tour in tours.values())
        has_idle = any(not tours[row] and job.is_allowed[at] for job in jobs for at, row in enumerate(tours))
        if not (has_waiting or has_idle or self._news(jobs)):
            return False
        self._note_times(tours)
        with _guarded():
            from pta_pipeline.assignment.routes.engine import Engine
            from pta_pipeline.assignment.routes.model import Model

            model = Model(day, tours, jobs, self._last, self._leaves_us, self._haste)
            engine, best = Engine(model), tours

            def better(found: Tours) -> Tours:
                nonlocal is_partial
                if found != best and (mended := self._mender.feasible(found)):
                    if mended != found:
                        is_partial = True
                        self._note_times(found)
                    return min(best, mended, key=model.cost)
                return best

            best = better(engine.descended(tours))
            for row, tour in best.items():
                self._is_news[list(set(day.tasks_of(tour)) - set(day.tasks_of(tours[row])))] = True
            if is_new := self._news(jobs) or best != tours:
                best = better(engine.searched(best, self._iterations(jobs, best, share), self._deadline))
        self._choices.exchange(tours, best)
        self._tours |= best
        return is_partial and bool(is_new)

    def _news(self, jobs: Sequence[Job]) -> int:
        """In stops."""
        return sum(len(job.stops) for job in jobs if self._is_news[job.stops[0] % self._day.tasks])

    def _iterations(self, jobs: Sequence[Job], tours: Tours, share: float) -> int:
        shipments = [sum(stop >= self._day.tasks for stop in tour) for tour in tours.values()]
        usual_shipments = np.square(shipments).sum() / max(sum(shipments), 1)
        iterations = share * min(_ITERATIONS_A_STOP * self._news(jobs), _MOST_ITERATIONS)
        return int(
            max(iterations, _LEAST_ITERATIONS) / (1 + max(usual_shipments / _SHIPMENTS_A_ROUTE - 0.5, 0))
        )

    def _note_times(self, tours: Tours) -> None:
        busy = [(row, tour) for row, tour in tours.items() if tour]
        for (_, tour), timed in zip(busy, self._day.timed(busy), strict=True):
            self._leaves_us[tour] = timed.leaves_us[:-1]
