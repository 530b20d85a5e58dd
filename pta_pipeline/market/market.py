"""What both kinds of market share: a day's tables, the record of its offers, and snapshots of the two."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import ClassVar

import numpy as np
import polars as pl

from pta_pipeline.assignment.problem import Demand, Problem, Tasks
from pta_pipeline.base.arrays import Ints, Texts
from pta_pipeline.base.clock import HOUR_US, Instance, day_span_us
from pta_pipeline.market.offers.record import Changed, Record
from pta_pipeline.market.offers.route import RouteStop
from pta_pipeline.market.settings import MarketSettings
from pta_pipeline.market.snapshot import Availability, Holders, Plan, Snapshot
from pta_pipeline.travel.legs import Straight, Travel

# The pace of demand is taken over these hours, and its whereabouts from this many of the newest tasks.
_DEMAND_HOURS, _DEMAND_TASKS = 2, 100


@dataclass(frozen=True)
class MarketTables:
    """Times are microseconds since the epoch. `feed_tables` tells what a platform's market adds.

    workers:  worker_id, lat, lon, from_us, until_us, radius_km, speed_kmh, categories
    tasks:    task_id, venue_id, category, lat, lon, published_us, expires_us, max_workers
    events:   worker_id, task_id, at_us, status (`visited`, or an outcome)
    visits:   worker_id, category, slot of the day's check-ins; None in a market made from feeds
    log_offs: worker_id, off_us; None in a market made from check-ins
    """

    workers: pl.DataFrame
    tasks: pl.DataFrame
    events: pl.DataFrame
    visits: pl.DataFrame | None = None
    log_offs: pl.DataFrame | None = None


class Market(ABC):
    """At each decision, in time order: `learn`, take a `snapshot`, and `book`. To go back, `begin` again."""

    # Whether equally good matchings are told apart by least travel.
    breaks_ties: ClassVar[bool]

    def __init__(
        self,
        tables: MarketTables,
        day: date,
        timezone: str,
        rules: MarketSettings,
        travel: Travel | None = None,
    ) -> None:
        self.tables, self.day, self.timezone, self.rules = tables, day, timezone, rules
        self.travel = travel or Straight()
        self.day_start_us, self.day_end_us = day_span_us(day, timezone)
        self._task_table = tasks = tables.tasks.sort("task_id", "published_us", maintain_order=True)
        self.categories: list[str | None] = tasks["category"].unique().sort().to_list()
        self._code_of = {category: code for code, category in enumerate(self.categories)}
        self.tasks = Tasks(
            ids=tasks["task_id"].to_numpy(),
            category=np.array([self._code_of[category] for category in tasks["category"]], np.int64),
            places=tasks["max_workers"].to_numpy(),
            lat=tasks["lat"].to_numpy(),
            lon=tasks["lon"].to_numpy(),
            published_us=tasks["published_us"].to_numpy(),
            expires_us=tasks["expires_us"].to_numpy(),
        )
        self._listed_from_us, self._listed_until_us = self.tasks.published_us, self.tasks.expires_us
        self._worker_table = reports = tables.workers.sort("worker_id", "from_us")
        self.worker_ids: Texts = reports["worker_id"].unique(maintain_order=True).to_numpy()
        self._code: Ints = reports["worker_id"].rle_id().cast(pl.Int64).to_numpy()
        self._reports = {each.name: each.to_numpy() for each in reports.drop("worker_id", "categories")}
        self.record = Record()

    def begin(self, record: Record | None = None) -> None:
        """Start again, from nothing or from this record."""
        self.record = record or Record()

    def learn(self, now_us: int) -> None:  # noqa: B027
        """Take into the record all that a decision at this moment knows."""

    def book(self, plan: Plan, now_us: int) -> None:
        for offer in plan.offers:
            self.record.add_offer(offer)

    def changed_routes(self, changed: Sequence[Changed], now_us: int) -> dict[str, list[RouteStop]]:
        """By worker, the routes of which apps are to be told."""
        return {}

    def outlook(self) -> Record:
        """The record, with what is known but has not been learned by any decision."""
        return self.record

    def snapshot(self, instance: Instance, looks_ahead_us: int = 0) -> Snapshot:
        """Changes nothing. With `looks_ahead_us`, workers whose jobs end within that time are in it too."""
        now_us, available = instance.decision_us, self._available(instance, looks_ahead_us)
        rows = np.flatnonzero((self._listed_from_us < now_us) & (now_us <= self._listed_until_us))
        listed, rows = (
            rows,
            np.union1d(rows, self._held_rows(available, now_us)) if available.routes else rows,
        )
        tasks = self.tasks[rows]
        holders = [self._holders(task_id, instance) for task_id in tasks.ids]
        first_pairs = defaultdict(list)
        for row, worker_id in enumerate(available.workers.ids):
            first_pairs[worker_id].append(row * len(rows))
        barred = [
            first_pair + column
            for column, each in enumerate(holders)
            for who in each.barred
            for first_pair in first_pairs.get(who, ())
        ]
        left = tasks.places - np.array([each.places_taken for each in holders], np.int64)
        left[[each.is_cancelled for each in holders]] = 0
        if available.routes:
            left[~np.isin(rows, listed)] = 0
        problem = Problem(
            available.workers,
            replace(tasks, places=np.maximum(left, 0)),
            now_us,
            np.unique(np.array(barred, np.int64)),
            2 * now_us - instance.start_us,
            self.travel,
            is_on_roads=self.rules.travel == "roads",
            breaks_ties=self.breaks_ties,
            demand=self._demand(now_us) if looks_ahead_us else None,
        )
        answer_by_us = self._answer_by_us(now_us)
        return Snapshot(instance, problem, available, rows, holders, self.categories, answer_by_us)

    def _demand(self, now_us: int) -> Demand | None:
        published_us = self.tasks.published_us
        is_recent = (now_us - _DEMAND_HOURS * HOUR_US < published_us) & (published_us < now_us)
        # A row that only changes a task's pay is listed later than it was published.
        recent = np.flatnonzero(is_recent & (self._listed_from_us == published_us))
        newest = recent[np.argsort(published_us[recent], kind="stable")[-_DEMAND_TASKS:]]
        return (
            Demand(self.tasks.lat[newest], self.tasks.lon[newest], len(recent) / _DEMAND_HOURS)
            if len(recent)
            else None
        )

    def _held_rows(self, available: Availability, now_us: int) -> Ints:
        """Those of the tasks in the workers' routes, which may have expired since."""
        return np.empty(0, np.int64)

    def _answer_by_us(self, decision_us: int) -> int | None:
        return None

    @abstractmethod
    def judged(self, offers: pl.DataFrame) -> pl.DataFrame:
        """Offers (with their `slot`) and whether each was a `success`: null where the data cannot tell."""

    @abstractmethod
    def _available(self, instance: Instance, looks_ahead_us: int) -> Availability: ...

    @abstractmethod
    def _holders(self, task_id: str, instance: Instance) -> Holders: ...
