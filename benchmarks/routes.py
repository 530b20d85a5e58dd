"""Planned days: a large city against its targets, and the tables of docs/technicians.md.

`python -m benchmarks routes` times the city, and `python -m benchmarks.routes` prints the tables.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from benchmarks.harness import Row, measure
from pta_pipeline import Workspace, assign
from pta_pipeline.assignment.problem import NEVER_US, NextStops, Preference, Problem, Tasks, Work, Workers
from pta_pipeline.assignment.routes.days import plan_days
from pta_pipeline.assignment.routes.problem import RouteProblem, Routes
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.clock import HOUR_US, MINUTE_US
from pta_pipeline.base.geo import haversine_km
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.registry import MODELS
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.stages.engine import open_pipeline
from pta_pipeline.stages.scenario import resolve_scenario
from pta_pipeline.store.folder import Folder
from pta_pipeline.synthetic.city import near_centre
from pta_pipeline.synthetic.platform import SyntheticPlatform
from pta_pipeline.workflows.dispatch.decide import decide_and_commit
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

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


class FieldService:
    """A synthetic platform's last day, as technicians' work: 08:00 to 16:00, from home and back."""

    def __init__(self, seed: int, visits: int, window_hours: int, share_late: float = 0.0) -> None:
        self.platform = platform = SyntheticPlatform(
            worker_count=16, tasks_per_day=visits, days=29, seed=seed
        )
        self.day = platform.first_day + timedelta(platform.days - 1)
        self.opens = datetime(*self.day.timetuple()[:3], 8, tzinfo=ZoneInfo(platform.timezone))
        self.workers = platform.workers.unique("worker_id", keep="last", maintain_order=True).with_columns(
            online_from=self.opens - timedelta(seconds=1),
            online_until=self.opens + timedelta(hours=8),
            end_lat="lat",
            end_lon="lon",
            radius_km=50.0,
            speed_kmh=15.0,
        )
        random = np.random.default_rng(seed)
        ready_minutes = pl.Series(random.integers(60 * (8 - window_hours), size=visits))
        ready_at = self.opens + pl.duration(minutes=ready_minutes)
        self.tasks = platform.tasks.tail(visits).with_columns(
            published_at=pl.when(pl.Series(random.random(visits) < share_late))
            .then(ready_at)
            .otherwise(self.opens - timedelta(seconds=1)),
            ready_at=ready_at,
            expires_at=ready_at + timedelta(hours=window_hours),
            service_minutes=2 * pl.col("service_minutes"),
        )

    def driven(self, jobs: pl.DataFrame) -> tuple[pl.DataFrame, float]:
        """The jobs, each with its distance from the stop before; and all kilometres, home included."""
        jobs = (
            jobs.select("worker_id", "task_id", at="starts_at")
            .join(self.tasks, on="task_id")
            .join(self.workers.select("worker_id", "end_lat", "end_lon"), on="worker_id")
            .sort("worker_id", "at")
        )
        before = jobs.select(
            pl.col(x).shift().over("worker_id").fill_null(pl.col(f"end_{x}")) for x in ("lat", "lon")
        )
        legs_km = haversine_km(*before.to_numpy().T, *jobs["lat", "lon"].to_numpy().T)
        home_km = haversine_km(
            *jobs.unique("worker_id", keep="last")["lat", "lon", "end_lat", "end_lon"].to_numpy().T
        )
        return jobs.with_columns(distance_km=legs_km), legs_km.sum() + home_km.sum()

    def dispatched(self, settings: dict) -> pl.DataFrame:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Folder(path := Path(scratch, "workspace"))
            for kind, rows in (("workers", self.workers), ("tasks", self.tasks)):
                rows.write_csv(file := Path(scratch, f"{kind}.csv"))
                ingest_files(folder, [file], IngestOptions(kind=kind, timezone=self.platform.timezone))
            with open_pipeline(folder, resolve_scenario(folder, settings)) as pipeline:
                decide_and_commit(pipeline, pipeline.instances(self.day))
            return Workspace(path).sql("FROM dispatches WHERE status = 'offered'")


def arrivals(seed: int) -> Iterator[dict]:
    """Half of 240 visits become known during the day, at the start of their two hours."""
    service = FieldService(seed, visits=240, window_hours=2, share_late=0.5)
    for algorithm, max_jobs in (("soonest", 1), ("soonest", 3), ("routes", 3)):
        began_s = time.process_time()
        jobs, km = service.driven(
            service.dispatched({"algorithm": algorithm, "max_jobs": max_jobs, "shift_covers": "end"})
        )
        yield {
            "case": f"{algorithm}, max_jobs = {max_jobs}",
            "jobs": len(jobs),
            "km": km,
            "cpu_s": time.process_time() - began_s,
        }


def tastes(seed: int) -> Iterator[dict]:
    """A morning's plan for 120 visits, with tastes learned from four weeks and judged by the planted ones."""
    service = FieldService(seed, visits=120, window_hours=4)
    platform, answers = service.platform, service.platform.answers
    done = answers.filter("is_yes").rename({"task_id": "venue_id", "at": "checked_in_at"})
    model = MODELS["acceptance"].fit(
        Evidence(done, service.day, platform.timezone, PreferenceSettings(), answers=answers)
    )
    for minutes in (0, 10, 30, 100):
        plan = assign(
            service.workers,
            service.tasks,
            at=service.opens,
            preferences=model,
            algorithm="routes",
            preference_minutes=minutes,
            max_jobs=1000,
            offer_ahead_minutes=1440,
            shift_covers="end",
        )
        jobs, km = service.driven(plan)
        yield {
            "case": f"preference_minutes = {minutes}",
            "jobs": len(jobs),
            "accepted": platform.true_chance(jobs).sum(),
            "km": km,
        }


if __name__ == "__main__":
    tables = {"arrivals": arrivals, "tastes": tastes}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.routes")
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    arguments = parser.parse_args()
    for name in arguments.tables:
        results = pl.DataFrame(row for seed in arguments.seeds for row in tables[name](seed))
        with pl.Config(float_precision=1):
            print(name, results.group_by("case", maintain_order=True).mean(), sep="\n")
