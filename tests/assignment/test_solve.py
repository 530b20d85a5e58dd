import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pta_pipeline.assignment.algorithms import MATCHERS
from pta_pipeline.assignment.problem import Problem
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solve import plan, solve
from pta_pipeline.base.geo import haversine_km
from tests.assignment.cases import (
    DEGREES_PER_KM,
    MINUTE_US,
    NOW_US,
    cases,
    crowd,
    from_table,
    tasks_at,
    workers_at,
)


def chosen(problem, table, **values):
    matches = solve(problem, from_table(table), AssignmentSettings(**values))
    return list(zip(matches.worker.tolist(), matches.task.tolist(), strict=True))


@pytest.mark.parametrize("algorithm", MATCHERS)
@settings(max_examples=120)
@given(data=st.data())
def test_equals_brute_force(algorithm, data):
    case = data.draw(cases(algorithm))
    candidates, planned = plan(*case.arguments)
    ours = list(
        zip(candidates.pairs.worker[planned].tolist(), candidates.pairs.task[planned].tolist(), strict=True)
    )
    costs = {pair: case.cost(*pair) for pair in case.pairs()}
    matchings = [pairs for pairs in case.every_matching() if not any(case.obstacle(*pair) for pair in pairs)]
    levels = sorted({case.priority(t) for pairs in matchings for _, t in pairs}, reverse=True)

    def served(pairs):
        """By priority. `selective` may leave out those of the lowest, and `soonest` hurries the others."""
        merits = []
        for level in levels[: -1 if algorithm == "selective" else None]:
            minutes = [
                math.ceil(case.times_us(w, t)[1] / MINUTE_US) for w, t in pairs if case.priority(t) == level
            ]
            merits += [len(minutes), -sum(minutes) * (algorithm == "soonest" and level != levels[-1])]
        return merits

    most = max(map(served, matchings))
    matchings = [pairs for pairs in matchings if served(pairs) == most]

    assert ours in matchings
    assert not any(case.obstacle(*pair) for pair in ours)
    best = min(sum(map(costs.get, pairs)) for pairs in matchings)
    assert sum(map(costs.get, ours)) == pytest.approx(best, abs=4e-6)
    if case.problem.breaks_ties and algorithm in ("pta", "tpta"):
        tied = [pairs for pairs in matchings if sum(map(costs.get, pairs)) < best + 1e-9]
        travel_us = [sum(case.travel_us(*pair) for pair in pairs) for pairs in (ours, *tied)]
        assert travel_us[0] <= min(travel_us) + 20_000

    matches = solve(*case.arguments)
    offered = list(zip(matches.worker.tolist(), matches.task.tolist(), strict=True))
    assert offered == ours or (algorithm == "soonest" and set(offered) < set(ours))
    assert matches.preference.tolist() == [case.table[w, case.problem.tasks.category[t]] for w, t in offered]
    assert matches.distance_km == pytest.approx([case.km(*pair) for pair in offered])
    for n, moments_us in enumerate([matches.arrives_us, matches.starts_us, matches.ends_us]):
        assert moments_us - NOW_US == pytest.approx([case.times_us(*pair)[n] for pair in offered], abs=1.01)


@pytest.mark.parametrize(("algorithm", "task"), [("pta", 0), ("spta", 1), ("tpta", 2), ("nearest", 3)])
def test_worked_example_in_which_each_algorithm_picks_differently(algorithm, task):
    """The example in docs/assignment.md: the favourite, one nearby, one about to expire, one next door."""
    lat = np.array([4.5, 1, 3, 0.2]) * DEGREES_PER_KM
    tasks = tasks_at(lat, 0, category=range(4), age_minutes=[10, 10, 50, 10], minutes_left=[50, 50, 10, 50])
    problem = Problem(workers_at([0], 0), tasks, NOW_US)
    assert chosen(problem, [[0.9, 0.6, 0.3, 0.1]], algorithm=algorithm) == [(0, task)]


def test_pta_gives_up_a_favourite_to_assign_one_more_and_selective_does_not():
    workers = workers_at([0, 0], 0, allowed={1: np.array([0])})
    problem, table = Problem(workers, tasks_at([0, 0], 0, category=[0, 1]), NOW_US), [[0.9, 0.1], [0.2, 0]]
    assert chosen(problem, table, algorithm="pta") == [(0, 1), (1, 0)]
    assert chosen(problem, table, algorithm="selective") == [(0, 0)]


@pytest.mark.parametrize(
    ("minutes_left", "last_chance_minutes", "offered"),
    [(5, 0, False), (10, 1, True), (11, 1, False), (20, 20, True), (21, 20, False)],
)
def test_a_task_takes_anyone_at_its_last_chance(minutes_left, last_chance_minutes, offered):
    tasks = tasks_at([0], 0, minutes_left=minutes_left)
    problem = Problem(workers_at([0], 0), tasks, NOW_US, next_decision_us=NOW_US + 10 * MINUTE_US)
    pairs = chosen(
        problem, [[0]], algorithm="selective", reserve=0.5, last_chance_minutes=last_chance_minutes
    )
    assert bool(pairs) == offered


def test_the_date_line_is_no_border():
    problem = Problem(workers_at([0], 179.99), tasks_at([0], -179.99), NOW_US)
    matches = solve(problem, from_table([[1]]), AssignmentSettings())
    assert matches.distance_km == pytest.approx([0.02 / DEGREES_PER_KM])


@pytest.mark.parametrize("bystanders", [0, 2000])
def test_the_radius_and_the_deadline_themselves_are_within_reach(bystanders):
    tasks = tasks_at([0.00001] + [50] * bystanders, 0)
    km = haversine_km(np.zeros(1), np.zeros(1), tasks.lat[:1], tasks.lon[:1])[0]
    arrives_us = NOW_US + int(np.ceil(km / 30 * 3.6e9))

    def reached(radius_km, expires_us):
        expiring = replace(tasks, expires_us=np.full(len(tasks.ids), expires_us))
        return bool(chosen(Problem(workers_at([0], 0, radius_km), expiring, NOW_US), [[1]]))

    assert reached(km, arrives_us)
    assert not reached(np.nextafter(km, 0), arrives_us)
    assert not reached(km, arrives_us - 1)


def test_mcta_follows_ids_and_its_seed_but_neither_preferences_nor_rows():
    problem = Problem(workers_at([0] * 4, 0), tasks_at([0] * 9, 0, category=range(9)), NOW_US)
    table = np.random.default_rng(0).random((4, 9))
    pairs = chosen(problem, table, algorithm="mcta")
    # Stored results rest on the hash, so it may never change.
    assert pairs == [(0, 5), (1, 1), (2, 8), (3, 7)]
    assert chosen(problem, 1 - table, algorithm="mcta") == pairs
    assert chosen(problem, table, algorithm="mcta", tie_seed=1) != pairs
    backwards = replace(problem, tasks=replace(problem.tasks, ids=problem.tasks.ids[::-1]))
    assert [(w, 8 - t) for w, t in chosen(backwards, table, algorithm="mcta")] == pairs


@pytest.mark.parametrize("algorithm", MATCHERS)
def test_each_algorithm_lists_exactly_the_settings_that_change_it(algorithm):
    problem, preference, _ = crowd(algorithm, 60, 40, 0, 0, 0.02).arguments
    problem = replace(problem, workers=replace(problem.workers, workload=np.arange(60) % 4))

    def result(**values):
        values = {"algorithm": algorithm, "reserve": 0.5} | values
        return solve(problem, preference, AssignmentSettings(**values)).task.tolist()

    names = set(AssignmentSettings.model_fields) - {"algorithm", "radius_km", "speed_kmh"}
    names -= {"travel_overhead_minutes", "service_minutes", "offer_ahead_minutes", "shift_covers"}
    changing = {name for name in names if result(**{name: 30 if "minutes" in name else 1}) != result()}
    assert changing == set(MATCHERS[algorithm].settings)


def test_the_model_is_asked_once_for_each_worker_and_category():
    case, asked = crowd("pta", 150, 150, 0, 0, 0.01), []

    def preference(worker, category):
        asked.extend(zip(worker, category, strict=True))
        return case.table[worker, category]

    matches = solve(case.problem, preference, case.settings)
    assert 300 < len(asked) == len(set(asked))
    assert (matches.preference == case.table[matches.worker, case.problem.tasks.category[matches.task]]).all()
