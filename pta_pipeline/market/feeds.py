"""A platform's market, made from its feeds. State carries across midnight."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from pta_pipeline.assignment.problem import Workers
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.arrays import Floats
from pta_pipeline.base.clock import Instance
from pta_pipeline.market.offers import Bookings, Offer
from pta_pipeline.market.scene import NEVER_US, Crew, Market, MarketTables


def feed_tables(workers: pl.DataFrame, tasks: pl.DataFrame, outcomes: pl.DataFrame) -> MarketTables:
    """From frames like the views of those names."""

    def micros(column: str) -> pl.Expr:
        return pl.col(column).dt.epoch("us")

    return MarketTables(
        workers.with_columns(from_us=micros("online_from"), until_us=micros("online_until")).select(
            "worker_id", "lat", "lon", "from_us", "until_us", "radius_km", "speed_kmh", "categories"
        ),
        tasks.with_columns(
            venue_id=pl.lit(None, pl.String),
            published_us=micros("published_at"),
            expires_us=micros("expires_at"),
            max_workers=pl.col("max_workers").cast(pl.Int64),
        ).select(
            "task_id", "venue_id", "category", "lat", "lon", "published_us", "expires_us", "max_workers"
        ),
        outcomes.select("worker_id", "task_id", at_us=micros("at"), status="status"),
    )


def completions_as_checkins(outcomes: pl.DataFrame, tasks: pl.DataFrame) -> pl.DataFrame:
    """Completed tasks, in the columns of the `checkins` view, for models to learn from."""
    completed = outcomes.filter(pl.col("status") == "completed").join(tasks, on="task_id")
    return completed.select(
        "worker_id", pl.col("task_id").alias("venue_id"), "category", "lat", "lon", checked_in_at="at"
    )


class FeedMarket(Market):
    """`live` is for dispatch, where a task completed by anyone is done. In a replay only refusals count."""

    starts_afresh = False

    def __init__(self, tables: MarketTables, day: date, timezone: str, *, live: bool = False) -> None:
        refusals = tables.events.filter(status="declined")
        super().__init__(tables if live else replace(tables, events=refusals), day, timezone)
        self.tables = tables
        self._first_row = np.searchsorted(self._code, np.arange(len(self.worker_ids) + 1))
        limited = tables.workers.sort("worker_id", "from_us").with_row_index().drop_nulls("categories")
        self._allowed = {
            row: np.array([self._code_of[name] for name in names if name in self._code_of], np.int64)
            for row, names in limited.select("index", "categories").iter_rows()
        }
        first = refusals.group_by("worker_id", "task_id").agg(pl.min("at_us"))
        self._declined_us = {(worker_id, task_id): at_us for worker_id, task_id, at_us in first.iter_rows()}

    def judged(self, offers: pl.DataFrame) -> pl.DataFrame:
        pair = ["worker_id", "task_id"]
        answers = self.tables.events.group_by(pair).agg(success=(pl.col("status") == "completed").any())
        return offers.join(answers, on=pair, how="left", maintain_order="left")

    def _stands(self, offer: Offer, now_us: int) -> bool:
        return bool(self._declined_us.get((offer.worker_id, offer.task_id), NEVER_US) >= now_us)

    def _free_workers(self, instance: Instance, bookings: Bookings, settings: AssignmentSettings) -> Crew:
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
        arrive_by_us = np.full(len(ids), NEVER_US)
        for row, worker_id in enumerate(ids):
            last, workload[row] = self._history(worker_id, instance, bookings, placed_us[row])
            if last and last.arrives_us > now_us:
                free[row], busy[worker_id] = False, last
            elif last and last.arrives_us > placed_us[row]:
                lat[row], lon[row], placed_us[row] = last.task_lat, last.task_lon, last.arrives_us
            # An instance filled in late must leave true what the later ones took for granted.
            if following := bookings.following(worker_id, instance.start_us):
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
            arrive_by_us[free] if (arrive_by_us < NEVER_US).any() else None,
            allowed,
        )
        return workers, codes[free], placed_us[free], busy

    def _history(
        self, worker_id: str, instance: Instance, bookings: Bookings, reported_us: int
    ) -> tuple[Offer | None, int]:
        """The worker's last offer that still stands, and how many stand from today."""
        last, today = None, 0
        for offer in bookings.earlier(worker_id, instance.start_us):
            if self._stands(offer, instance.decision_us):
                last = last or offer
                today += offer.start_us >= self.day_start_us
            if offer.start_us < self.day_start_us and (last or offer.decision_us <= reported_us):
                break
        return last, today

    def _claims(self, task_id: str, offers: Sequence[Offer], now_us: int) -> tuple[int, Iterable[str]]:
        events = [event for event in self._events.get(task_id, ()) if event[0] < now_us]
        holders = {offer.worker_id for offer in offers if self._stands(offer, now_us)}
        holders.update(who for _, who, status in events if status == "completed")
        return len(holders), [*(offer.worker_id for offer in offers), *(who for _, who, _ in events)]
