"""Seeded questions for the day planner, and a judge of its answers that shares no code with it."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from pta_pipeline.assignment.problem import NEVER_US, NextStops, Problem, Tasks, Work, Workers
from pta_pipeline.assignment.routes.problem import Call, RouteProblem
from pta_pipeline.base.geo import haversine_km
from pta_pipeline.travel.legs import Durations, Legs, Origins, Straight

MINUTE = 60_000_000
NOW = 1_700_000_000_000_000


@dataclass(frozen=True)
class RushHour:
    """Every other hour is slower, and deadlines have a margin."""

    def durations(self, legs):
        is_slow = (legs.origins.departs_us[legs.origin] - NOW) // (60 * MINUTE) % 2
        expected_us = Straight(1).durations(legs).expected_us * (1 + 0.5 * is_slow)
        return Durations(expected_us, expected_us * 1.2)


def question(problem, held=None):
    return replace(RouteProblem.afresh(problem, np.ones(len(problem.workers.ids), int)), held=held or {})


def names(prefix, numbers):
    return np.array([f"{prefix}{number}" for number in numbers], object)


def random_day(seed, rows, tasks, *, shipments=0.3, most_places=2, travel=None):
    """A problem in which every rule binds now and then, and its preference."""
    rng = np.random.default_rng(seed)

    def points(count):
        return rng.uniform(0, 0.1, (2, count))

    def after(low, high, count):
        return (rng.uniform(low, high, count) * MINUTE).astype(np.int64)

    def sometimes(values, otherwise, share=0.5):
        return np.where(rng.random(len(values)) < share, values, otherwise)

    free = NOW + after(0, 40, rows)
    until = free + after(60, 200, rows)
    workers = Workers(
        names("w", np.sort(rng.integers(0, 2 * rows, rows))),
        *points(rows),
        radius_km=rng.choice([8.0, 50.0], rows),
        speed_kmh=rng.choice([20.0, 40.0], rows),
        allowed={row: np.array([0, 1]) for row in range(rows) if rng.random() < 0.3},
        free_us=free,
        shift_until_us=until,
        next_stops=NextStops(*points(rows), sometimes(until + after(0, 60, rows), NEVER_US)),
        capacity=sometimes(rng.integers(2, 8, rows) / 10, np.inf, 0.7),
    )
    ready, is_shipment = NOW + after(-30, 120, tasks), rng.random(tasks) < shipments
    work = Work(
        ready,
        after(0, 25, tasks),
        *np.where(is_shipment, points(tasks), np.nan),
        after(0, 10, tasks) * is_shipment,
        sometimes(ready + after(40, 150, tasks), NEVER_US),
        sometimes(np.ones(tasks), 0.0, 0.2),
        np.full(tasks, np.nan),
        rng.integers(0, 4, tasks) / 10,
        sometimes(ready + after(0, 50, tasks), 0) * is_shipment,
    )
    places = sometimes(rng.integers(1, most_places + 1, tasks), 1)
    category, published = rng.integers(0, 3, tasks), np.full(tasks, NOW - MINUTE)
    listed = Tasks(
        names("t", range(tasks)),
        category,
        *points(tasks),
        published,
        ready + after(30, 120, tasks),
        places,
        work,
    )
    barred, tastes = np.flatnonzero(rng.random(rows * tasks) < 0.1), rng.random((rows, 3))
    problem = Problem(workers, listed, NOW, barred, NOW + 5 * MINUTE, travel or Straight(1))
    return problem, lambda row, category: tastes[row, category]


def calls_of(problem, task):
    kinds = ["visit"] if math.isnan(problem.tasks.work.dropoff_lat[task]) else ["pickup", "dropoff"]
    return [Call(task, kind) for kind in kinds]


def walk(problem, settings, row, calls):
    """The minutes of travel, and each call that breaks a rule; None stands for the way home."""
    workers, tasks, work = problem.workers, problem.tasks, problem.tasks.work
    start = where = workers.lat[row], workers.lon[row]
    now = safe = int(workers.free_us[row])
    travel, load, broken = 0.0, 0.0, []

    def leg(to):
        one, zero = np.ones(1), np.zeros(1, int)
        origins = Origins(
            where[0] * one, where[1] * one, np.array([int(now)]), workers.speed_kmh[[row]], zero > 0
        )
        legs = Legs(origins, to[0] * one, to[1] * one, zero, zero, haversine_km(*where, *to) * one)
        return [float(each[0]) for each in problem.travel.durations(legs)]

    for index, (task, kind) in enumerate(calls):
        is_first, is_last = kind != "dropoff", kind != "pickup"
        to = (
            (tasks.lat[task], tasks.lon[task])
            if is_first
            else (work.dropoff_lat[task], work.dropoff_lon[task])
        )
        ready = (work.ready_us if is_first else work.dropoff_ready_us)[task]
        service = (work.service_us if is_first else work.dropoff_us)[task]
        expected_us, safe_us = leg(to)
        starts = max(safe + safe_us, ready)
        where, now, safe, travel = (
            to,
            max(now + expected_us, ready) + service,
            starts + service,
            travel + expected_us,
        )
        load += work.load[task] if is_first else -work.load[task]
        faults = [
            is_first and starts > tasks.expires_us[task],
            is_last and safe > work.due_us[task],
            is_first and settings.shift_covers == "start" and starts > workers.shift_until_us[row],
            is_first and starts - settings.offer_ahead_minutes * MINUTE > workers.shift_until_us[row],
            settings.shift_covers == "end" and safe > workers.shift_until_us[row],
            is_first and work.load[task] > 0 and load > workers.capacity[row] + 1e-9,
            is_first and haversine_km(*start, *to) > workers.radius_km[row],
            row in workers.allowed and tasks.category[task] not in workers.allowed[row],
            row * len(tasks.ids) + task in problem.barred,
            kind == "pickup" and Call(task, "dropoff") not in calls[index:],
            math.isinf(safe),
        ]
        if any(faults):
            broken.append(Call(task, kind))
    if (home := workers.next_stops) and home.starts_us[row] < NEVER_US:
        expected_us, safe_us = leg((home.lat[row], home.lon[row]))
        travel += expected_us
        if calls and safe + safe_us > home.starts_us[row]:
            broken.append(None)
    return travel / MINUTE, broken


def jobs_of(routes):
    return [(row, call.task) for row, calls in routes.items() for call in calls if call.kind != "dropoff"]


def check(problem, settings, routes, held=None):
    """Only held calls, and the way home after them, may break a rule."""
    held = held or {}
    for row in {*routes, *held}:
        own = held.get(row, [])
        assert len(set(routes[row])) == len(routes[row])
        assert set(own) <= set(routes[row])
        assert set(walk(problem, settings, row, routes[row])[1]) <= ({*own, None} if own else set())
        for task in {call.task for call in set(routes[row]) - set(own)}:
            assert [call for call in routes[row] if call.task == task] == calls_of(problem, task)
    takers = [
        (problem.workers.ids[row], task)
        for row, calls in routes.items()
        for task, kind in calls
        if kind != "pickup"
    ]
    assert len(set(takers)) == len(takers)
    given = Counter(task for _, task in set(jobs_of(routes)) - set(jobs_of(held)))
    assert all(count <= problem.tasks.places[task] for task, count in given.items())


def score(problem, preference, settings, routes):
    """Lower is better: jobs of high priority, the other jobs, and minutes."""
    jobs = jobs_of(routes)
    urgent = sum(problem.tasks.work.priority[task] > 0 for _, task in jobs)
    minutes = sum(
        walk(problem, settings, row, routes.get(row, []))[0] for row in range(len(problem.workers.ids))
    )
    liked = sum(preference(row, problem.tasks.category[task]) for row, task in jobs)
    return -urgent, urgent - len(jobs), minutes - settings.preference_minutes * liked


def best_score(problem, preference, settings):
    """By trying every order of every share of the tasks, each of which has one place."""
    rows, tasks = range(len(problem.workers.ids)), range(len(problem.tasks.ids))
    shortest = {}
    for row, chosen in product(rows, product([False, True], repeat=len(tasks))):
        calls = [call for task in tasks if chosen[task] for call in calls_of(problem, task)]
        walks = [(*walk(problem, settings, row, order), order) for order in permutations(calls)]
        shortest[row, chosen] = min((each for each in walks if not each[1]), default=[None])[-1]
    plans = (
        {row: shortest[row, tuple(owner == row for owner in owners)] for row in rows}
        for owners in product([None, *rows], repeat=len(tasks))
    )
    return min(score(problem, preference, settings, plan) for plan in plans if None not in plan.values())
