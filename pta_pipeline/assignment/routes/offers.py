"""Which of the jobs that a planner of routes has in mind are offered at this decision."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.assignment.candidates import Candidates
from pta_pipeline.assignment.eligibility import is_offerable
from pta_pipeline.assignment.problem import Matches, Preference
from pta_pipeline.assignment.routes.bundles import plan_bundles
from pta_pipeline.assignment.routes.days import plan_days
from pta_pipeline.assignment.routes.problem import Call, RouteProblem, Routes
from pta_pipeline.assignment.routes.timing import Nodes, timed_calls
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.timing import measured
from pta_pipeline.base.clock import MINUTE_US


class Offered(NamedTuple):
    # Those that change: the held calls and those of the new offers.
    routes: Routes
    # By the rows of each new offer's worker and task.
    preferences: Mapping[tuple[int, int], float]
    # Under `routes`, the whole plan, for the next decision to start from.
    days: Routes
    warning: str | None


def routes_to_offer(
    question: RouteProblem, preference: Preference, settings: AssignmentSettings, last: Routes
) -> Offered:
    problem = question.problem
    if algorithm(settings.algorithm).plans_days:
        planned, warning = plan_days(question, preference, settings, last)
        days, nodes = planned, Nodes(question)
        due = {(row, task) for row in planned for task in _due(question, nodes, settings, row, planned[row])}
    else:
        bundles = plan_bundles(question, preference, settings)
        planned, due, days, warning = bundles.routes, bundles.due, {}, None
    routes = {}
    for row, calls in sorted(planned.items()):
        held = list(question.held.get(row, ()))
        tasks = {task for task, _ in held}
        if (kept := [call for call in calls if call.task in tasks or (row, call.task) in due]) != held:
            routes[row] = kept
    worker, task = np.array(sorted(due), np.int64).reshape(-1, 2).T
    scores = Candidates(problem, measured(problem, worker, task), preference, settings)
    return Offered(
        routes,
        dict(zip(sorted(due), scores.preference_of(np.arange(len(due))).tolist(), strict=True)),
        days,
        warning,
    )


def first_offers(
    question: RouteProblem, preference: Preference, settings: AssignmentSettings
) -> tuple[Matches, str | None]:
    """For workers who hold nothing: each job in the order of its route, and the planner's warning."""
    offered, nodes = routes_to_offer(question, preference, settings, {}), Nodes(question)
    jobs = []
    for row, calls in offered.routes.items():
        timed = list(zip(calls, timed_calls(nodes, row, calls)[1:], strict=True))
        ends_us = {task: times.ends_us for (task, _), times in timed}
        jobs += [
            (
                row,
                task,
                offered.preferences[row, task],
                *times[:2],
                times.arrives_us,
                times.starts_us,
                ends_us[task],
            )
            for (task, kind), times in timed
            if kind != "dropoff"
        ]
    types = (np.int64,) * 2 + (np.float64,) * 2 + (np.int64,) * 4
    columns: list[Any] = [np.array([job[at] for job in jobs], kind) for at, kind in enumerate(types)]
    return Matches(*columns), offered.warning


def _due(
    question: RouteProblem, nodes: Nodes, settings: AssignmentSettings, row: int, calls: Sequence[Call]
) -> list[int]:
    """A planned day's next jobs, while they start soon or must be set out for, and there is room."""
    problem, held = question.problem, {task for task, _ in question.held.get(row, ())}
    if question.room[row] <= 0 or held.issuperset(task for task, _ in calls):
        return []
    soon_us = problem.decision_us + settings.offer_ahead_minutes * MINUTE_US
    is_ready, due = is_offerable(problem, settings), []
    for (task, kind), times in zip(calls, timed_calls(nodes, row, calls)[1:], strict=True):
        if task in held or kind == "dropoff":
            continue
        must_leave = times.starts_us - (times.arrives_us - times.departs_us) < (problem.next_decision_us or 0)
        if not (is_ready[task] and (times.starts_us <= soon_us or must_leave)):
            break
        due.append(task)
    return due[: question.room[row]]
