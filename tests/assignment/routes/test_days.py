from dataclasses import dataclass, replace

import numpy as np
import pytest

from pta_pipeline.assignment import memory
from pta_pipeline.assignment.problem import NEVER_US, NextStops, Problem, Tasks, Work, Workers
from pta_pipeline.assignment.routes import days, districts
from pta_pipeline.assignment.routes.problem import Call
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.geo import EARTH_RADIUS_KM
from pta_pipeline.errors import PtaError
from pta_pipeline.travel.legs import Durations, Straight
from tests.assignment.routes.day_cases import (
    MINUTE,
    NOW,
    RushHour,
    best_score,
    check,
    jobs_of,
    names,
    question,
    random_day,
    score,
    walk,
)

ENGINE = "pta_pipeline.assignment.routes.engine.Engine"
SETTINGS = AssignmentSettings(shift_covers="end")
DEGREES_A_KM = 180 / np.pi / EARTH_RADIUS_KM


def seeds(quick, slow):
    return [
        *range(quick),
        *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, quick + slow)),
    ]


def settings_of(seed):
    return AssignmentSettings(shift_covers=["end", "decision", "start"][seed % 3])


def road(workers_km, tasks, *, ids=None, travel=None, **limits):
    """Everyone is on one road and goes a kilometre a minute. A task is a dict, with times in minutes."""

    def column(name, default):
        return np.array([task.get(name, default) for task in tasks], float)

    def moment(name, default):
        return np.array([NOW + round(task[name] * MINUTE) if name in task else default for task in tasks])

    rows, count = len(workers_km), len(tasks)
    workers = Workers(
        names("w", ids or range(rows)),
        np.zeros(rows),
        np.array(workers_km) * DEGREES_A_KM,
        *np.full((2, rows), [[1000.0], [60.0]]),
        **{
            "free_us": np.full(rows, NOW),
            "shift_until_us": np.full(rows, NEVER_US),
            "capacity": np.full(rows, np.inf),
        }
        | limits,
    )
    to, none = column("to", np.nan) * DEGREES_A_KM, np.zeros(count, int)
    work = Work(
        *(
            moment("ready", 0),
            (column("service", 0) * MINUTE).astype(int),
            to * 0,
            to,
            none,
            moment("due", NEVER_US),
        ),
        *(column("priority", 0), column("pay", np.nan), column("load", 0), none),
    )
    place, life = (np.zeros(count), column("km", 0) * DEGREES_A_KM), (none, moment("expires", NEVER_US))
    listed = Tasks(names("t", range(count)), none, *place, *life, column("places", 1).astype(int), work)
    return Problem(workers, listed, NOW, next_decision_us=NOW + MINUTE, travel=travel or Straight())


def visits(*tasks):
    return [Call(task, "visit") for task in tasks]


def planned(problem, last=None, held=None, preference=lambda row, category: 0.0 * row, settings=SETTINGS):
    routes, warning = days.plan_days(question(problem, held), preference, settings, last or held or {})
    assert warning is None
    check(problem, settings, routes, held)
    return routes


@pytest.mark.parametrize("seed", seeds(3, 21))
def test_a_tiny_day_is_planned_as_well_as_by_trying_everything(seed):
    problem, preference = random_day(
        100 + seed, 2, 3 + seed % 2, most_places=1, shipments=0.15 if seed % 2 else 0.4
    )
    settings, workers = settings_of(seed), problem.workers
    if settings.shift_covers != "end":  # The planner is exact about drop-offs only if shifts end together.
        workers.shift_until_us[:] = workers.shift_until_us.min()
    routes = planned(problem, preference=preference, settings=settings)
    assert score(problem, preference, settings, routes) == pytest.approx(
        best_score(problem, preference, settings), abs=0.05
    )


@pytest.mark.parametrize("seed", seeds(2, 10))
def test_a_day_stays_feasible_as_it_unravels(seed):
    problem, preference = random_day(seed, 4, 16, travel=RushHour() if seed % 2 else None)
    settings, random = settings_of(seed), np.random.default_rng(seed)
    first = planned(problem, preference=preference, settings=settings)
    assert len(jobs_of(first)) >= 4
    offered = [job for job in jobs_of(first) if random.random() < 0.5]
    held = {row: [call for call in calls if (row, call.task) in offered] for row, calls in first.items()}
    held = {row: calls[1:] if calls[0].kind == "pickup" else calls for row, calls in held.items() if calls}
    last = {
        row: [call for call in calls if call in held.get(row, []) or (row, call.task) not in offered]
        for row, calls in first.items()
    }
    places = problem.tasks.places - np.bincount([task for _, task in offered], minlength=16)
    late = replace(problem.workers, free_us=problem.workers.free_us + random.integers(40, size=4) * MINUTE)
    planned(
        replace(problem, workers=late, tasks=replace(problem.tasks, places=places)),
        last,
        held,
        preference,
        settings,
    )


def test_the_same_question_gets_the_same_answer():
    problem, preference = random_day(3, 3, 12, most_places=1)
    assert planned(problem, preference=preference) == planned(problem, preference=preference)


@pytest.mark.slow
def test_a_city_that_is_split_is_served_about_as_well(monkeypatch):
    problem, preference = random_day(5, 8, 30, most_places=1, shipments=0)
    monkeypatch.setattr(days, "_ITERATIONS_A_STOP", 10)
    whole, sizes = planned(problem, preference=preference), []
    monkeypatch.setattr(districts, "_MOST_STOPS", 18)
    monkeypatch.setattr(
        "pta_pipeline.assignment.routes.model.check_plan_fits", lambda rows, _: sizes.append(rows)
    )
    assert len(jobs_of(planned(problem, preference=preference))) >= len(jobs_of(whole)) - 1
    assert max(sizes) <= 4


def test_one_task_of_higher_priority_outweighs_several():
    tasks = [{"km": 10, "expires": 11, "priority": 1}, *({"km": -km, "expires": 5} for km in (1, 2, 3))]
    assert planned(road([0], tasks)) == {0: visits(0)}


@pytest.mark.parametrize(("minutes", "row"), [(5, 0), (7, 1)])
def test_a_preference_is_worth_its_minutes(minutes, row):
    settings = AssignmentSettings(preference_minutes=minutes)
    assert planned(road([0, 10], [{"km": 2}]), preference=lambda row, _: 1.0 * row, settings=settings) == {
        row: visits(0)
    }


def test_a_job_goes_to_whoever_passes_it_on_the_way_home():
    homes = NextStops(np.zeros(2), np.array([100, 48]) * DEGREES_A_KM, np.full(2, NOW + 500 * MINUTE))
    assert planned(road([0, 48], [{"km": 50}], next_stops=homes)) == {0: visits(0)}


def test_a_worker_with_split_shifts_takes_one_place_on_a_task():
    assert planned(road([0, 1, 30], [{"km": 2, "places": 3}], ids=[1, 1, 2])) == {1: visits(0), 2: visits(0)}


def test_places_go_to_the_only_workers_who_have_the_time():
    tasks = [{"km": 0, "places": 2, "expires": 10, "service": 30}]
    tasks += [{"km": km, "places": 0, "expires": 1, "service": 30} for km in (2, 4)]
    routes = planned(road([1, 2, 3, 4], tasks), held={1: visits(1), 3: visits(2)})
    assert routes[0] == routes[2] == visits(0)


def test_a_window_of_one_instant_is_met():
    assert planned(road([0], [{"km": 1, "ready": 5.00001, "expires": 5.00001}])) == {0: visits(0)}


def test_a_drop_off_makes_room_and_a_visit_uses_it_up():
    tasks = [{"to": 9, "load": 2, "places": 0}, {"km": 1, "load": 2}, {"km": 12, "load": 1}]
    routes = planned(road([0], tasks, capacity=np.zeros(1)), held={0: [Call(0, "dropoff")]})
    assert routes == {0: [Call(0, "dropoff"), Call(2, "visit")]}


def test_a_held_job_stays_with_its_worker():
    assert planned(road([0, 20], [{"km": 20, "places": 0}, {"km": 21}]), held={0: visits(0)})[0][0].task == 0


def test_a_held_job_that_is_late_spoils_nothing_else():
    tasks = [{"km": -10, "expires": 1, "places": 0}, {"km": 5, "expires": 6, "places": 0}, {"km": -12}]
    problem = road([0], tasks)
    assert planned(problem, held={0: visits(0, 1)}) == {0: visits(1, 0, 2)}
    assert walk(problem, SETTINGS, 0, visits(1, 0, 2))[1] == visits(0)


def test_a_late_customer_waits_no_longer_for_a_new_one():
    tasks = [{"km": 10, "expires": 1, "places": 0}, {"km": 1, "service": 30}]
    assert planned(road([0], tasks), held={0: visits(0)}) == {0: visits(0, 1)}


@dataclass(frozen=True)
class Island:
    """There is no way to or from anything past 100 km."""

    def durations(self, legs):
        is_far = np.maximum(legs.origins.lon[legs.origin], legs.target_lon[legs.target]) > 100 * DEGREES_A_KM
        return Durations(*[np.where(is_far, np.inf, Straight().durations(legs).expected_us)] * 2)


def test_where_there_is_no_way_only_a_held_job_is_kept():
    problem = road([0, 50], [{"km": 101, "places": 0}, {"km": 102}, {"km": 1}], travel=Island())
    assert planned(problem, held={0: visits(0)}) == {0: visits(0), 1: visits(2)}


@pytest.mark.parametrize(("other_km", "row"), [(10.5, 0), (2, 1)])
def test_a_job_moves_for_a_real_gain_and_not_for_a_trifle(other_km, row):
    assert planned(road([11, other_km], [{"km": 0}]), last={0: visits(0)}) == {row: visits(0)}


@pytest.mark.parametrize(("published", "takers"), [(-60, {0}), (-0.5, {0, 1})])
def test_an_idle_worker_is_put_to_work_only_while_tasks_keep_coming(published, takers):
    problem = road([0, 8], [{"km": 1, "service": 40}, {"km": 2, "service": 40}])
    problem.tasks.published_us[1] = NOW + published * MINUTE
    assert set(planned(problem, last={0: visits(0)})) == takers


def test_no_job_is_planned_that_could_not_be_offered_within_the_shift():
    problem = road([0, 9], [{"km": 1, "ready": 80}], shift_until_us=NOW + np.array([10, 30]) * MINUTE)
    assert planned(problem, settings=AssignmentSettings()) == {1: visits(0)}


def broken(*_):
    raise RuntimeError("it broke")


def test_the_engine_is_left_alone_when_nothing_has_changed(monkeypatch):
    monkeypatch.setattr(ENGINE, broken)
    last = {0: visits(0), 1: visits(1)}
    assert planned(road([0, 9], [{"km": 1}, {"km": 8}, {"km": 500, "expires": 9}]), last) == last


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [(f"{ENGINE}.searched", broken, "it broke"), (f"{days.__name__}._GUARD_SECONDS", -9, "out of time")],
)
def test_when_the_engine_fails_the_last_plan_is_mended_and_kept(monkeypatch, name, value, cause):
    monkeypatch.setattr(name, value)
    problem = road([0], [{"km": 5, "service": 9}, {"km": 6, "expires": 7}, {"km": 7}, {"km": 8}])
    routes, warning = days.plan_days(
        question(problem), lambda row, _: 0.0 * row, SETTINGS, {0: visits(0, 1, 2)}
    )
    assert routes == {0: visits(0, 2)}
    assert cause in warning


def test_what_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**8)
    with pytest.raises(
        PtaError, match=r"1,000 stops for 1 of the shifts needs 0.2 GB of memory, and 0.1 GB is free"
    ):
        planned(road([0], [{"km": 1}] * 1000))
