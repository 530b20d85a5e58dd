"""Against trying every place for every task, with the judge of `day_cases`."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest

from pta_pipeline.assignment.problem import ByPair
from pta_pipeline.assignment.routes import bundles
from pta_pipeline.assignment.routes.bundles import plan_bundles
from pta_pipeline.assignment.routes.problem import RouteProblem
from pta_pipeline.assignment.routes.timing import Nodes, timed_calls
from pta_pipeline.assignment.settings import AssignmentSettings
from tests.assignment.routes.day_cases import MINUTE, calls_of, check, random_day, walk


def insertions(held, new):
    for gaps in combinations_with_replacement(range(len(held) + 1), len(new)):
        route = list(held)
        for gap, call in reversed(list(zip(gaps, new, strict=True))):
            route.insert(gap, call)
        yield route


def cost_minutes(question, settings, row, held, route):
    """Everybody's wait, and the worker's time and travel."""

    def total(calls):
        start, *timed = timed_calls(Nodes(question, settings), row, calls)
        ends = [each.ends_us - question.problem.decision_us for each in (start, *timed)]
        waits = sum(end for end, call in zip(ends[1:], calls, strict=True) if call.kind != "pickup")
        return (waits + 0.3 * ends[-1]) / MINUTE + 0.1 * walk(question.problem, settings, row, calls)[0]

    return total(route) - total(held)


@pytest.mark.parametrize("seed", range(12))
def test_a_job_gets_its_best_place_among_those_that_break_no_rule(seed, monkeypatch):
    monkeypatch.setattr(bundles, "_TIME_WEIGHTS", (0.3, 0.3))
    settings = AssignmentSettings(algorithm="soonest", shift_covers=["end", "start"][seed % 2])
    problem, preference = random_day(seed, 1, 12, shipments=0.6, most_places=1)
    tasks = replace(problem.tasks, work=replace(problem.tasks.work, priority=np.zeros(12)))
    problem = replace(problem, tasks=tasks, workers=replace(problem.workers, next_stops=None))
    settings, held, left = settings.model_copy(update={"offer_ahead_minutes": 999}), [], np.ones(12, int)
    while True:
        asked = replace(problem, tasks=replace(tasks, places=left.copy()))
        question = replace(RouteProblem.afresh(asked, np.ones(1, int)), held={0: held})
        routes = [each for task in np.flatnonzero(left) for each in insertions(held, calls_of(problem, task))]
        lawful = [each for each in routes if not walk(problem, settings, 0, each)[1]]
        planned = plan_bundles(question, preference, settings).routes
        assert bool(planned) == bool(lawful)
        if not lawful:
            break
        assert planned[0] in lawful
        least = min(cost_minutes(question, settings, 0, held, each) for each in lawful)
        assert cost_minutes(question, settings, 0, held, planned[0]) == pytest.approx(least, abs=1e-3)
        held = planned[0]
        left[[call.task for call in held]] = 0


@pytest.mark.parametrize("seed", range(6))
def test_whole_plans_break_no_rule(seed):
    settings = AssignmentSettings(algorithm="soonest", shift_covers="end", offer_ahead_minutes=999)
    problem, preference = random_day(seed, 4, 25)
    problem = replace(problem, workers=replace(problem.workers, ids=np.array(list("abcd"), object)))
    routes = plan_bundles(RouteProblem.afresh(problem, np.full(4, 3)), preference, settings).routes
    assert routes
    check(problem, settings, routes)


def test_a_worker_who_would_refuse_is_passed_over():
    problem, _ = random_day(1, 2, 1, most_places=1)
    twins = {
        name: column[[0, 0]]
        for name in ("lat", "lon", "speed_kmh", "free_us")
        if (column := getattr(problem.workers, name)) is not None
    }
    free = replace(
        problem.workers, **twins, radius_km=np.full(2, 50.0), allowed={}, next_stops=None, capacity=None
    )
    question = RouteProblem.afresh(replace(problem, workers=free, barred=np.empty(0, int)), np.full(2, 3))
    settings = AssignmentSettings(algorithm="soonest", offer_ahead_minutes=999)
    for keen in (0, 1):
        chances = ByPair(lambda worker, *_, keen=keen: np.where(worker == keen, 0.9, 0.3), is_chance=True)
        assert plan_bundles(question, chances, settings).planned == {(keen, 0)}
