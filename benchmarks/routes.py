"""Planned days: a large city against its targets, and the tables of docs/technicians.md.

`python -m benchmarks routes` times the city, and `python -m benchmarks.routes` prints the tables.
"""

import time
from dataclasses import replace

import numpy as np

from benchmarks.harness import Row, measure
from pta_pipeline.assignment.problem import NEVER_US, NextStops, Preference, Problem, Tasks, Work, Workers
from pta_pipeline.assignment.routes.days import plan_days
from pta_pipeline.assignment.routes.problem import RouteProblem, Routes
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.clock import HOUR_US, MINUTE_US
from pta_pipeline.synthetic.city import near_centre

SETTINGS = AssignmentSettings(algorithm="routes", shift_covers="end")
CATEGORIES = 8


def city(workers: int, visits: int, seed: int = 0) -> tuple[Problem, Preference]:
    """Eight-hour shifts from home and back, three-hour windows, and a taste for each worker and category."""
    random = np.random.default_rng(seed)
    home, until_us = near_centre(random.normal(0, 8, (workers, 2))), np.full(workers, 8 * HOUR_US)
    shifts = Workers(
        np.array([f"w{n:05d}" for n in range(workers)], object),
        *home,
        radius_km=np.full(workers, 30.0),
        speed_kmh=np.full(workers, 30.0),
        allowed={row: random.permutation(CATEGORIES)[:6] for row in range(workers)},
        free_us=until_us * 0,
        shift_until_us=until_us,
        next_stops=NextStops(*home, until_us),
    )
    ready_us, none, unstated = (
        random.integers(6, size=visits) * HOUR_US,
        np.zeros(visits, int),
        np.full(visits, np.nan),
    )
    service_us = random.integers(15, 50, visits) * MINUTE_US
    tasks = Tasks(
        np.array([f"t{n:06d}" for n in range(visits)], object),
        random.integers(CATEGORIES, size=visits),
        *near_centre(random.normal(0, 8, (visits, 2))),
        published_us=none - HOUR_US,
        expires_us=ready_us + 3 * HOUR_US,
        places=none + 1,
        work=Work(
            ready_us,
            service_us,
            unstated,
            unstated,
            none,
            none + NEVER_US,
            none * 0.0,
            unstated,
            none * 0.0,
            none,
        ),
    )
    tastes = random.random((workers, CATEGORIES))
    return Problem(shifts, tasks, 0, next_decision_us=10 * MINUTE_US), lambda row, category: tastes[
        row, category
    ]


def _planned(workers: int, visits: int, change: str, last: Routes) -> tuple[float, Routes]:
    """The last hundredth of the visits is known only after the change."""
    problem, preference = city(workers, visits + visits // 100)
    is_late = np.arange(len(problem.tasks.ids)) >= visits
    if change:
        tasks = replace(problem.tasks, published_us=np.where(is_late, -1, problem.tasks.published_us))
        overrun_us = np.where(np.arange(workers) % 50, 0, HOUR_US)
        problem = replace(problem, tasks=tasks, workers=replace(problem.workers, free_us=overrun_us))
    else:
        problem = replace(problem, tasks=problem.tasks[np.flatnonzero(~is_late)])
    question = RouteProblem.afresh(problem, np.ones(workers, int))
    import pyvrp  # noqa: F401  A dispatcher that is running has it loaded.

    began_s = time.process_time()
    routes, warning = plan_days(question, preference, SETTINGS, last)
    assert not warning, warning
    return time.process_time() - began_s, routes


def run(quick: bool) -> list[Row]:
    workers, visits = (10, 100) if quick else (100, 1_000)
    first = measure(_planned, workers, visits, "", {})
    same = measure(_planned, workers, visits, "", first.result)
    changed = measure(_planned, workers, visits, "changed", first.result)

    def note(routes: Routes) -> str:
        altered = sum(routes.get(row) != first.result.get(row) for row in range(workers))
        return f"{sum(map(len, routes.values())):,} planned" + f", {altered} routes altered" * (
            routes is not first.result
        )

    return [
        Row(
            f"Plan {visits:,} visits for {workers} workers, with preferences (CPU time)",
            first,
            target="≤ 60 s and 2 GB",
            met=first.seconds <= 60 and first.peak_mb <= 2_000,
            note=note(first.result),
        ),
        Row("Again, with no change", same, note=note(same.result)),
        Row(
            "Again, with 1% more visits and 2% of the workers an hour late",
            changed,
            target="≤ 10 s",
            met=changed.seconds <= 10,
            note=note(changed.result),
        ),
    ]
