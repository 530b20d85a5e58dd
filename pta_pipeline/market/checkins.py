"""The paper's market, made from check-ins. Its rules never change."""

from collections.abc import Iterable, Sequence
from datetime import date
from itertools import takewhile

import numpy as np
import polars as pl

from pta_pipeline.assignment.problem import Workers
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.clock import HOUR_US, MINUTE_US, Instance, midnight_us
from pta_pipeline.market.offers import Bookings, Offer
from pta_pipeline.market.scene import NEVER_US, Crew, Market, MarketTables
from pta_pipeline.market.settings import MarketSettings


def checkin_tables(
    checkins: pl.DataFrame, day: date, timezone: str, settings: MarketSettings
) -> MarketTables:
    """A check-in puts its worker online for one instance; a venue with check-ins is that day's task."""
    local = pl.col("checked_in_at").dt.convert_time_zone(timezone)
    rows = (
        checkins.filter(local.dt.date() == day)
        .with_columns(
            at_us=local.dt.epoch("us"),
            slot=local.dt.hour().cast(pl.Int64),
            task_id=pl.lit(f"{day}/") + pl.col("venue_id"),
        )
        .sort("at_us", "worker_id", "venue_id")
    )
    length_us, first_us = settings.instance_minutes * MINUTE_US, midnight_us(day, timezone)
    workers = (
        rows.with_columns(until_us=first_us + ((pl.col("at_us") - first_us) // length_us + 1) * length_us)
        .unique(["worker_id", "until_us"], keep="last", maintain_order=True)
        .select(
            "worker_id",
            "lat",
            "lon",
            from_us=pl.col("until_us") - 1,
            until_us="until_us",
            radius_km=pl.lit(None, pl.Float64),
            speed_kmh=pl.lit(None, pl.Float64),
            categories=pl.lit(None, pl.List(pl.String)),
        )
    )
    tasks = rows.group_by("task_id", maintain_order=True).agg(
        pl.col("venue_id", "category", "lat", "lon").first(),
        published_us=pl.col("at_us").first(),
        expires_us=pl.col("at_us").first() + round(settings.valid_hours * HOUR_US),
        max_workers=pl.len().cast(pl.Int64),
    )
    events = rows.select("worker_id", "task_id", "at_us").with_columns(status=pl.lit("visited"))
    visits = rows.select("worker_id", "category", "slot").unique(maintain_order=True)
    return MarketTables(workers, tasks, events if settings.exclude_visited else events.clear(), visits)


class CheckinMarket(Market):
    starts_afresh = True

    def judged(self, offers: pl.DataFrame) -> pl.DataFrame:
        assert self.tables.visits is not None
        seen = self.tables.visits.with_columns(seen=True)
        joined = offers.join(seen, on=self.tables.visits.columns, how="left", maintain_order="left")
        known = pl.col("category").is_not_null()
        return joined.with_columns(success=pl.when(known).then(pl.col("seen").is_not_null())).drop("seen")

    def _free_workers(self, instance: Instance, bookings: Bookings, settings: AssignmentSettings) -> Crew:
        rows, workload, arrive_by_us, busy = [], [], [], {}
        for row in np.flatnonzero(self._reports["until_us"] == instance.decision_us):
            worker_id = self.worker_ids[self._code[row]]
            earlier = bookings.earlier(worker_id, instance.start_us)
            today = list(takewhile(lambda offer: offer.start_us >= self.day_start_us, earlier))
            if today and today[0].arrives_us > instance.decision_us:
                busy[worker_id] = today[0]
                continue
            rows.append(row)
            workload.append(len(today))
            # An instance filled in late must leave true what the later ones took for granted.
            later = bookings.following(worker_id, instance.start_us)
            arrive_by_us.append(later.placed_us if later and later.start_us < self.day_end_us else NEVER_US)
        free = {name: column[rows] for name, column in self._reports.items()}
        ids, lat, lon, placed_us = (free[name] for name in ("worker_id", "lat", "lon", "from_us"))
        limits = np.full(len(ids), settings.radius_km), np.full(len(ids), settings.speed_kmh)
        workers = Workers(ids, lat, lon, *limits, np.array(workload, int), np.array(arrive_by_us, int))
        return workers, self._code[rows], placed_us, busy

    def _claims(self, task_id: str, offers: Sequence[Offer], now_us: int) -> tuple[int, Iterable[str]]:
        return len(offers), [*(offer.worker_id for offer in offers), *self.events(task_id, now_us)]
