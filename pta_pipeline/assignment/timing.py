"""How long a pair's job takes: set out, arrive, wait until it is ready, work, drop off."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from pta_pipeline.assignment.problem import NEVER_US, Problem, Work
from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.base.geo import haversine_km
from pta_pipeline.travel.legs import Durations, Legs, Origins

WORK_TIMES = ("ready_at", "due_at", "dropoff_ready_at")
WORK_NUMBERS = ("service_minutes", "dropoff_lat", "dropoff_lon", "dropoff_minutes", "priority", "pay", "load")


def work_of(tasks: pl.DataFrame, service_minutes: float) -> Work:
    """From the columns that `WORK_TIMES` and `WORK_NUMBERS` name, null where a task states none."""

    def lasting_us(minutes: pl.Series) -> Ints:
        return (minutes * MINUTE_US).round().cast(pl.Int64).to_numpy()

    has_dropoff = tasks["dropoff_lat"].is_not_null() & tasks["dropoff_lon"].is_not_null()
    return Work(
        tasks["ready_at"].dt.epoch("us").fill_null(0).to_numpy(),
        lasting_us(tasks["service_minutes"].fill_null(service_minutes)),
        np.where(has_dropoff, tasks["dropoff_lat"].to_numpy(), np.nan),
        np.where(has_dropoff, tasks["dropoff_lon"].to_numpy(), np.nan),
        lasting_us(tasks["dropoff_minutes"].fill_null(0) * has_dropoff),
        tasks["due_at"].dt.epoch("us").fill_null(NEVER_US).to_numpy(),
        tasks["priority"].fill_null(0).to_numpy(),
        tasks["pay"].to_numpy(),
        tasks["load"].fill_null(0).to_numpy(),
        (tasks["dropoff_ready_at"].dt.epoch("us").fill_null(0) * has_dropoff).to_numpy(),
    )


@dataclass(frozen=True)
class Pairs:
    """Rows of workers and of tasks, pair by pair."""

    worker: Ints
    task: Ints
    distance_km: Floats
    approach: Durations
    # From the task to its drop-off; None where no task has one.
    carriage: Durations | None

    @classmethod
    def joined(cls, batches: Sequence["Pairs"]) -> "Pairs":
        if len(batches) == 1:
            return batches[0]
        carriages = [batch.carriage for batch in batches if batch.carriage]
        return cls(
            np.concatenate([batch.worker for batch in batches]),
            np.concatenate([batch.task for batch in batches]),
            np.concatenate([batch.distance_km for batch in batches]),
            _combined([batch.approach for batch in batches], np.concatenate),
            _combined(carriages, np.concatenate) if carriages else None,
        )

    def __len__(self) -> int:
        return len(self.worker)

    def __getitem__(self, chosen: Ints) -> "Pairs":
        def picked(durations: Durations) -> Durations:
            return _combined([durations], lambda columns: columns[0][chosen])

        ends = self.worker[chosen], self.task[chosen], self.distance_km[chosen]
        return Pairs(*ends, picked(self.approach), self.carriage and picked(self.carriage))


def _combined(parts: Sequence[Durations], combine: Callable[[list[Floats]], Floats]) -> Durations:
    """Without a margin the two durations are one array, and stay so."""
    expected_us = combine([part.expected_us for part in parts])
    has_margin = any(part.safe_us is not part.expected_us for part in parts)
    return Durations(expected_us, combine([part.safe_us for part in parts]) if has_margin else expected_us)


def measured(problem: Problem, worker: Ints, task: Ints) -> Pairs:
    workers, tasks = problem.workers, problem.tasks
    ends = workers.lat[worker], workers.lon[worker], tasks.lat[task], tasks.lon[task]
    distance_km = haversine_km(*ends, problem.cosines[0][worker] * problem.cosines[1][task])
    origins = Origins(workers.lat, workers.lon, free_us(problem), workers.speed_kmh, is_speed_stated(problem))
    approach = problem.travel.durations(Legs(origins, tasks.lat, tasks.lon, worker, task, distance_km))
    return Pairs(worker, task, distance_km, approach, _carriage(problem, worker, task))


def free_us(problem: Problem) -> Ints:
    workers = problem.workers
    return np.full(len(workers.ids), problem.decision_us) if workers.free_us is None else workers.free_us


def is_speed_stated(problem: Problem) -> Flags:
    workers = problem.workers
    return np.zeros(len(workers.ids), bool) if workers.is_speed_stated is None else workers.is_speed_stated


def _carriage(problem: Problem, worker: Ints, task: Ints) -> Durations | None:
    tasks, work = problem.tasks, problem.tasks.work
    if work is None or np.isnan(work.dropoff_lat).all():
        return None
    # Workers of one speed carry a task alike, so each such leg is asked once.
    signed_kmh = np.where(is_speed_stated(problem), 1, -1) * problem.workers.speed_kmh
    speeds_kmh, speed = np.unique(signed_kmh, return_inverse=True)
    carried = np.flatnonzero(~np.isnan(work.dropoff_lat[task]))
    keys, leg = np.unique(task[carried] * len(speeds_kmh) + speed[worker[carried]], return_inverse=True)
    what, kmh = keys // max(len(speeds_kmh), 1), speeds_kmh[keys % max(len(speeds_kmh), 1)]
    departs_us = np.maximum(work.ready_us[what], problem.decision_us) + work.service_us[what]
    origins = Origins(tasks.lat[what], tasks.lon[what], departs_us, abs(kmh), kmh > 0)
    lat, lon, rows = work.dropoff_lat[what], work.dropoff_lon[what], np.arange(len(keys))
    legs = Legs(origins, lat, lon, rows, rows, haversine_km(origins.lat, origins.lon, lat, lon))

    def spread(of_legs: list[Floats]) -> Floats:
        of_pairs = np.zeros(len(task))
        of_pairs[carried] = of_legs[0][leg]
        return of_pairs

    return _combined([problem.travel.durations(legs)], spread)


def onward_us(problem: Problem, pairs: Pairs) -> Floats:
    """The safe time from where each job ends to its worker's next stop; 0 for those who have none."""
    workers, tasks, stops = problem.workers, problem.tasks, problem.workers.next_stops
    assert stops is not None
    booked = np.flatnonzero(stops.starts_us[pairs.worker] < NEVER_US)
    onward, worker, task = np.zeros(len(pairs)), pairs.worker[booked], pairs.task[booked]
    if not len(booked):
        return onward
    lat, lon = tasks.lat[task], tasks.lon[task]
    if work := tasks.work:
        is_visit = np.isnan(work.dropoff_lat[task])
        lat, lon = np.where(is_visit, (lat, lon), (work.dropoff_lat[task], work.dropoff_lon[task]))
    origins = Origins(
        lat, lon, stops.starts_us[worker], workers.speed_kmh[worker], is_speed_stated(problem)[worker]
    )
    who, target = np.unique(worker, return_inverse=True)
    distance_km = haversine_km(lat, lon, stops.lat[worker], stops.lon[worker])
    legs = Legs(origins, stops.lat[who], stops.lon[who], np.arange(len(booked)), target, distance_km)
    onward[booked] = problem.travel.durations(legs).safe_us
    return onward


class Timeline(NamedTuple):
    """Microseconds after the decision, pair by pair."""

    arrives: Floats
    starts: Floats
    ends: Floats


def timeline(problem: Problem, pairs: Pairs, *, safe: bool = False) -> Timeline:
    """What is expected, or what deadlines are tested with."""
    arrives, work = pairs.approach[safe], problem.tasks.work
    if problem.workers.free_us is not None:
        arrives = arrives + (problem.workers.free_us - problem.decision_us)[pairs.worker]
    if work is None:
        return Timeline(arrives, arrives, arrives)
    starts = np.maximum(arrives, (work.ready_us - problem.decision_us)[pairs.task])
    ends = starts + (work.service_us + work.dropoff_us)[pairs.task]
    if not pairs.carriage:
        return Timeline(arrives, starts, ends)
    earliest_ends = (work.dropoff_ready_us + work.dropoff_us - problem.decision_us)[pairs.task]
    return Timeline(arrives, starts, np.maximum(ends + pairs.carriage[safe], earliest_ends))
