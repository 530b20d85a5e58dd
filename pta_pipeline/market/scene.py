"""Who is free and what is open at one decision, given the offers made so far."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import ClassVar, NamedTuple

import numpy as np
import polars as pl

from pta_pipeline.assignment.problem import Demand, Problem, Tasks, Workers
from pta_pipeline.base.arrays import Ints, Texts
from pta_pipeline.base.clock import HOUR_US, Instance, day_span_us
from pta_pipeline.market.offers import Bookings, Offer
from pta_pipeline.market.settings import MarketSettings
from pta_pipeline.travel.legs import Straight, Travel

# The pace of demand is taken over these hours, and its whereabouts from this many of the newest tasks.
_DEMAND_HOURS, _DEMAND_TASKS = 2, 100


@dataclass(frozen=True)
class MarketTables:
    """Times are microseconds since the epoch. `feed_tables` tells what a platform's market adds.

    workers: worker_id, lat, lon, from_us, until_us, radius_km, speed_kmh, categories
    tasks:   task_id, venue_id, category, lat, lon, published_us, expires_us, max_workers
    events:  worker_id, task_id, at_us, status (`visited`, or an outcome)
    visits:  worker_id, category, slot of the day's check-ins; None in a market made from feeds
    """

    workers: pl.DataFrame
    tasks: pl.DataFrame
    events: pl.DataFrame
    visits: pl.DataFrame | None = None


class Absence(NamedTuple):
    """Why a worker who is on shift takes no part in a decision."""

    # `busy`, `unanswered`, `overrunning`, `own assignment`, `rested` or `logged off`.
    kind: str
    at_us: int
    task_id: str | None = None


class Crew(NamedTuple):
    workers: Workers
    # For each: the place in `Market.worker_ids`, and since when they stand there.
    codes: Ints
    placed_us: Ints
    absent: dict[str, Absence]


class Claims(NamedTuple):
    """On one task."""

    places_taken: int
    # Who may not be offered it, and why: a state of `life`, or `visited`.
    barred: Mapping[str, str]
    is_cancelled: bool = False


@dataclass(frozen=True)
class Scene:
    instance: Instance
    problem: Problem
    crew: Crew
    # For each of the problem's tasks: its row in the market, and the claims on it.
    task_rows: Ints
    claims: Sequence[Claims]

    def digest(self, categories: Sequence[str | None]) -> str:
        """Tells whether a scene rebuilt later is the one that was decided. Format 1 kept the first half."""
        workers, tasks = self.problem.workers, self.problem.tasks
        hashed = hashlib.sha256("\0".join([*workers.ids, *tasks.ids]).encode())
        for numbers in (workers.lat, workers.lon, workers.radius_km, workers.speed_kmh, self.problem.barred):
            hashed.update(numbers.tobytes())
        for numbers in (tasks.lat, tasks.lon, tasks.expires_us, tasks.places):
            hashed.update(numbers.tobytes())
        first_half = hashed.hexdigest()[:16]
        # By name and for these tasks alone, since the day's codes change as its tasks come in.
        present = set(tasks.category.tolist())
        allowed = {
            row: sorted(str(categories[code]) for code in present.intersection(codes.tolist()))
            for row, codes in sorted(workers.allowed.items())
        }
        hashed.update(repr([allowed, [categories[code] for code in tasks.category]]).encode())
        more = (workers.workload, workers.free_us, workers.shift_until_us, tasks.published_us)
        for column in (*more, *(vars(tasks.work).values() if tasks.work else ())):
            hashed.update(b"" if column is None else column.tobytes())
        return first_half + hashed.hexdigest()[:16]


class Market(ABC):
    """One day's tables and the offers made so far. Each kind adds its own rules.

    Ask for scenes in time order, and `begin` again to go back.
    """

    # Whether a day owes nothing to the one before, and a worker's position nothing to their last task.
    starts_afresh: ClassVar[bool]
    # In dispatch from feeds, whatever anyone accepts or completes takes a place.
    is_live = False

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
        self._task_table = tasks = tables.tasks.sort("task_id", "published_us")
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
        self._listed_until_us = self.tasks.expires_us
        self._worker_table = reports = tables.workers.sort("worker_id", "from_us")
        self.worker_ids: Texts = reports["worker_id"].unique(maintain_order=True).to_numpy()
        self._code: Ints = reports["worker_id"].rle_id().cast(pl.Int64).to_numpy()
        self._reports = {each.name: each.to_numpy() for each in reports.drop("worker_id", "categories")}
        self.bookings = Bookings()

    def begin(self, offers: Iterable[Offer] = ()) -> None:
        """Start again from these offers."""
        self.bookings = Bookings()
        self.book(list(offers))

    def book(self, offers: Sequence[Offer]) -> None:
        self.bookings.add(offers)

    def scene(self, instance: Instance, looks_ahead_us: int = 0) -> Scene:
        """With `looks_ahead_us`, workers whose jobs end within that time are in it too."""
        now_us, crew = instance.decision_us, self._crew(instance, looks_ahead_us)
        rows = np.flatnonzero((self.tasks.published_us < now_us) & (now_us <= self._listed_until_us))
        tasks = self.tasks[rows]
        claims = [self._claims(task_id, instance) for task_id in tasks.ids]
        first_pair = {worker_id: row * len(rows) for row, worker_id in enumerate(crew.workers.ids)}
        barred = [
            first_pair[who] + column
            for column, each in enumerate(claims)
            for who in each.barred
            if who in first_pair
        ]
        left = tasks.places - np.array([each.places_taken for each in claims], np.int64)
        left[[each.is_cancelled for each in claims]] = 0
        problem = Problem(
            crew.workers,
            replace(tasks, places=np.maximum(left, 0)),
            now_us,
            np.unique(np.array(barred, np.int64)),
            2 * now_us - instance.start_us,
            self.travel,
            is_on_roads=self.rules.travel == "roads",
            breaks_ties=not self.starts_afresh,
            demand=self._demand(now_us) if looks_ahead_us else None,
        )
        return Scene(instance, problem, crew, rows, claims)

    def _demand(self, now_us: int) -> Demand | None:
        published_us = self.tasks.published_us
        recent = np.flatnonzero((now_us - _DEMAND_HOURS * HOUR_US < published_us) & (published_us < now_us))
        newest = recent[np.argsort(published_us[recent], kind="stable")[-_DEMAND_TASKS:]]
        return (
            Demand(self.tasks.lat[newest], self.tasks.lon[newest], len(recent) / _DEMAND_HOURS)
            if len(recent)
            else None
        )

    def answer_by_us(self, decision_us: int) -> int | None:
        """When an offer made then would time out."""
        return None

    def last_state(self, offer: Offer) -> tuple[str, int]:
        """The state of `life` in which all that is known leaves an offer, and since when."""
        return "offered", offer.decision_us

    def new_lapses(self) -> list[Offer]:
        """The offers that the scenes since the last call found to have lapsed."""
        return []

    def own_jobs(self) -> list[Offer]:
        """Dispatchers' own assignments, as far as the scenes have come."""
        return []

    def events(self) -> pl.DataFrame:
        """Those of the tables, and the revocations that the scenes have found."""
        return self.tables.events

    @abstractmethod
    def judged(self, offers: pl.DataFrame) -> pl.DataFrame:
        """Offers (with their `slot`) and whether each was a `success`: null where the data cannot tell."""

    @abstractmethod
    def _crew(self, instance: Instance, looks_ahead_us: int) -> Crew: ...

    @abstractmethod
    def _claims(self, task_id: str, instance: Instance) -> Claims: ...
