"""Who is free and what is open at one decision, given the offers made so far."""

import hashlib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import ClassVar

import numpy as np
import polars as pl

from pta_pipeline.assignment.problem import Problem, Tasks, Workers
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.arrays import Ints, Texts
from pta_pipeline.base.clock import Instance, day_span_us
from pta_pipeline.market.offers import Bookings, Offer

NEVER_US = 2**62
# The free workers, with `Scene`'s worker_codes, placed_us and busy.
Crew = tuple[Workers, Ints, Ints, dict[str, Offer]]


@dataclass(frozen=True)
class MarketTables:
    """Times are microseconds since the epoch.

    workers: worker_id, lat, lon, from_us, until_us, radius_km, speed_kmh, categories
    tasks:   task_id, venue_id, category, lat, lon, published_us, expires_us, max_workers
    events:  worker_id, task_id, at_us, status (`visited`, `declined` or `completed`)
    visits:  worker_id, category, slot of the day's check-ins; None in a market made from feeds
    """

    workers: pl.DataFrame
    tasks: pl.DataFrame
    events: pl.DataFrame
    visits: pl.DataFrame | None = None


@dataclass(frozen=True)
class Scene:
    instance: Instance
    problem: Problem
    # For each of the problem's workers: the place in `Market.worker_ids`, and since when they stand there.
    worker_codes: Ints
    placed_us: Ints
    # Online workers who are still on their way to a task.
    busy: dict[str, Offer]

    def digest(self) -> str:
        """Tells whether a scene rebuilt later is the one that was decided."""
        workers, tasks = self.problem.workers, self.problem.tasks
        hashed = hashlib.sha256("\0".join([*workers.ids, *tasks.ids]).encode())
        for numbers in (workers.lat, workers.lon, workers.radius_km, workers.speed_kmh, self.problem.barred):
            hashed.update(numbers.tobytes())
        for numbers in (tasks.lat, tasks.lon, tasks.expires_us, tasks.places):
            hashed.update(numbers.tobytes())
        return hashed.hexdigest()[:16]


class Market(ABC):
    """One day's tables, indexed so that each instance's scene is cheap. Each kind adds its own rules."""

    # Whether a day owes nothing to the one before, and a worker's position nothing to their last task.
    starts_afresh: ClassVar[bool]

    def __init__(self, tables: MarketTables, day: date, timezone: str) -> None:
        self.tables, self.day, self.timezone = tables, day, timezone
        self.day_start_us, self.day_end_us = day_span_us(day, timezone)
        tasks = tables.tasks.sort("task_id")
        self.categories: list[str | None] = tasks["category"].unique().sort().to_list()
        self._code_of = {category: code for code, category in enumerate(self.categories)}
        self._tasks = Tasks(
            tasks["task_id"].to_numpy(),
            np.array([self._code_of[category] for category in tasks["category"]], np.int64),
            *(tasks[name].to_numpy() for name in ("lat", "lon", "published_us", "expires_us", "max_workers")),
        )
        reports = tables.workers.sort("worker_id", "from_us")
        self.worker_ids: Texts = reports["worker_id"].unique(maintain_order=True).to_numpy()
        self._code: Ints = reports["worker_id"].rle_id().cast(pl.Int64).to_numpy()
        self._reports = {column.name: column.to_numpy() for column in reports.drop("categories")}
        self._events: defaultdict[str, list[tuple[int, str, str]]] = defaultdict(list)
        for worker_id, task_id, at_us, status in tables.events.sort("at_us").iter_rows():
            self._events[task_id].append((at_us, worker_id, status))

    def scene(self, instance: Instance, bookings: Bookings, settings: AssignmentSettings) -> Scene:
        workers, codes, placed_us, busy = self._free_workers(instance, bookings, settings)
        now_us, every = instance.decision_us, self._tasks
        rows = np.flatnonzero((every.published_us < now_us) & (now_us <= every.expires_us))
        first_pair = {worker_id: row * len(rows) for row, worker_id in enumerate(workers.ids)}
        taken, barred = np.zeros(len(rows), np.int64), []
        for column, task_id in enumerate(every.ids[rows]):
            taken[column], excluded = self._claims(task_id, bookings.of_task(task_id), now_us)
            barred += [first_pair[who] + column for who in excluded if who in first_pair]
        tasks = Tasks(**{name: column[rows] for name, column in vars(every).items()})
        tasks = replace(tasks, places=np.maximum(tasks.places - taken, 0))
        problem = Problem(workers, tasks, now_us, np.array(barred, np.int64), 2 * now_us - instance.start_us)
        return Scene(instance, replace(problem, barred=np.unique(problem.barred)), codes, placed_us, busy)

    def events(self, task_id: str, before_us: int) -> dict[str, str]:
        """By worker, the last of `visited`, `declined` and `completed` that had happened at this task."""
        return {who: status for at_us, who, status in self._events.get(task_id, ()) if at_us < before_us}

    @abstractmethod
    def judged(self, offers: pl.DataFrame) -> pl.DataFrame:
        """Offers (with their `slot`) and whether each succeeded: null where the data cannot tell."""

    @abstractmethod
    def _free_workers(self, instance: Instance, bookings: Bookings, settings: AssignmentSettings) -> Crew: ...

    @abstractmethod
    def _claims(self, task_id: str, offers: Sequence[Offer], now_us: int) -> tuple[int, Iterable[str]]:
        """How many of the task's places are taken, and who may not be offered it."""
