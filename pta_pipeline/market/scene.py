"""Who is free and what is open at one decision, given the offers made so far."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from pta_pipeline.arrays import Floats, Ints, Texts
from pta_pipeline.assignment.problem import Problem, Tasks, Workers
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.clock import Instance, day_span_us
from pta_pipeline.market.offers import Bookings, Offer
from pta_pipeline.market.tables import MarketTables

_NEVER_US = 2**62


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


class Market:
    """One day's tables, indexed so that each instance's scene is cheap.

    `live` is for dispatch, where a task completed by anyone is done. A replay asks what would have
    happened instead, so there only refusals count.
    """

    def __init__(self, tables: MarketTables, day: date, timezone: str, *, live: bool = False) -> None:
        self.tables, self.day, self.timezone = tables, day, timezone
        whole_day = day_span_us(day, timezone)
        self._day_start_us = whole_day[0]
        # Days of check-ins are independent; feeds carry state across midnight.
        self._memory_from_us, self._memory_until_us = (
            whole_day if tables.from_checkins else (-_NEVER_US, _NEVER_US)
        )

        tasks = tables.tasks.sort("task_id")
        self.categories: list[str | None] = tasks["category"].unique().sort().to_list()
        code_of = {category: code for code, category in enumerate(self.categories)}
        self._tasks = Tasks(
            tasks["task_id"].to_numpy(),
            np.array([code_of[category] for category in tasks["category"]], np.int64),
            *(tasks[name].to_numpy() for name in ("lat", "lon", "published_us", "expires_us", "max_workers")),
        )

        reports = tables.workers.sort("worker_id", "from_us")
        self.worker_ids: Texts = reports["worker_id"].unique(maintain_order=True).to_numpy()
        self._code: Ints = reports["worker_id"].rle_id().cast(pl.Int64).to_numpy()
        self._first_row = np.searchsorted(self._code, np.arange(len(self.worker_ids) + 1))
        self._reports = {
            name: column.to_numpy() for name, column in reports.to_dict().items() if name != "categories"
        }
        limited = reports.with_row_index().drop_nulls("categories").select("index", "categories")
        self._allowed = {
            row: np.array([code_of[name] for name in names if name in code_of], np.int64)
            for row, names in limited.iter_rows()
        }

        self._events: defaultdict[str, list[tuple[int, str, str]]] = defaultdict(list)
        self._declined_us: dict[tuple[str, str], int] = {}
        events = tables.events if live else tables.events.filter(pl.col("status") != "completed")
        for worker_id, task_id, at_us, status in events.sort("at_us").iter_rows():
            self._events[task_id].append((at_us, worker_id, status))
            if status == "declined":
                self._declined_us.setdefault((worker_id, task_id), at_us)

    def scene(self, instance: Instance, bookings: Bookings, settings: AssignmentSettings) -> Scene:
        workers, codes, placed_us, busy = self._free_workers(instance, bookings, settings)
        tasks, barred = self._open_tasks(instance, bookings, workers.ids)
        next_decision_us = 2 * instance.decision_us - instance.start_us
        problem = Problem(workers, tasks, instance.decision_us, barred, next_decision_us)
        return Scene(instance, problem, codes, placed_us, busy)

    def last_event(self, worker_id: str, task_id: str, before_us: int) -> str | None:
        """`visited`, `declined` or `completed`, if that had happened between this worker and task."""
        events = self._events.get(task_id, ())
        return next((s for at_us, who, s in reversed(events) if who == worker_id and at_us < before_us), None)

    def _stands(self, offer: Offer, now_us: int) -> bool:
        return self._declined_us.get((offer.worker_id, offer.task_id), _NEVER_US) >= now_us

    def _free_workers(
        self, instance: Instance, bookings: Bookings, settings: AssignmentSettings
    ) -> tuple[Workers, Ints, Ints, dict[str, Offer]]:
        now_us, reports = instance.decision_us, self._reports
        begun = reports["from_us"] < now_us
        covering = np.flatnonzero(begun & (now_us <= reports["until_us"]))
        codes, owner = np.unique(self._code[covering], return_inverse=True)
        # The newest position counts even if the row that gave it has ended.
        begun_rows = np.flatnonzero(begun)
        newest = begun_rows[np.searchsorted(begun_rows, self._first_row[codes + 1]) - 1]
        lat, lon, placed_us = reports["lat"][newest], reports["lon"][newest], reports["from_us"][newest]

        ids, busy = self.worker_ids[codes], {}
        free, workload = np.ones(len(ids), bool), np.zeros(len(ids), np.int64)
        arrive_by_us = np.full(len(ids), _NEVER_US)
        for row, worker_id in enumerate(ids):
            last, workload[row] = self._history(worker_id, instance, bookings, placed_us[row])
            if last and last.arrives_us > now_us:
                free[row], busy[worker_id] = False, last
            elif last and last.arrives_us > placed_us[row] and not self.tables.from_checkins:
                lat[row], lon[row], placed_us[row] = last.task_lat, last.task_lon, last.arrives_us
            # An instance filled in late must leave true what the later ones took for granted.
            following = bookings.following(worker_id, instance.start_us)
            if following and following.start_us < self._memory_until_us:
                arrive_by_us[row] = following.placed_us

        def stated(name: str, default: float) -> Floats:
            """The newest covering row that states it wins, so a bare position report lifts no limit."""
            values, given = np.full(len(ids), default), reports[name][covering]
            values[owner[~np.isnan(given)]] = given[~np.isnan(given)]
            return values[free]

        free_row = np.cumsum(free) - 1
        allowed = {
            int(free_row[who]): self._allowed[row]
            for row, who in (zip(covering.tolist(), owner.tolist(), strict=True) if self._allowed else ())
            if row in self._allowed and free[who]
        }
        workers = Workers(
            ids[free],
            lat[free],
            lon[free],
            stated("radius_km", settings.radius_km),
            stated("speed_kmh", settings.speed_kmh),
            workload[free],
            arrive_by_us[free] if (arrive_by_us < _NEVER_US).any() else None,
            allowed,
        )
        return workers, codes[free], placed_us[free], busy

    def _history(
        self, worker_id: str, instance: Instance, bookings: Bookings, reported_us: int
    ) -> tuple[Offer | None, int]:
        """The worker's last offer that still stands, and how many stand from today."""
        last, today = None, 0
        for offer in bookings.earlier(worker_id, instance.start_us):
            if offer.start_us < self._memory_from_us:
                break
            if self._stands(offer, instance.decision_us):
                last = last or offer
                today += offer.start_us >= self._day_start_us
            if offer.start_us < self._day_start_us and (last or offer.decision_us <= reported_us):
                break
        return last, today

    def _open_tasks(self, instance: Instance, bookings: Bookings, worker_ids: Texts) -> tuple[Tasks, Ints]:
        now_us, every = instance.decision_us, self._tasks
        rows = np.flatnonzero((every.published_us < now_us) & (now_us <= every.expires_us))
        ids, taken, barred = every.ids[rows], [], []
        first_pair = {worker_id: row * len(ids) for row, worker_id in enumerate(worker_ids)}
        for column, task_id in enumerate(ids):
            holders = set()
            for offer in bookings.of_task(task_id):
                if self._stands(offer, now_us):
                    holders.add(offer.worker_id)
                if offer.worker_id in first_pair:
                    barred.append(first_pair[offer.worker_id] + column)
            for at_us, worker_id, status in self._events.get(task_id, ()):
                if at_us >= now_us:
                    break
                if status == "completed":
                    holders.add(worker_id)
                if worker_id in first_pair:
                    barred.append(first_pair[worker_id] + column)
            taken.append(len(holders))
        places = np.maximum(every.places[rows] - np.array(taken, np.int64), 0)
        tasks = replace(Tasks(**{name: column[rows] for name, column in vars(every).items()}), places=places)
        return tasks, np.unique(np.array(barred, np.int64))
