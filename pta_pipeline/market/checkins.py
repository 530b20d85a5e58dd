"""The paper's market, made from check-ins. Its rules never change."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from pta_pipeline.assignment.problem import NEVER_US, Workers
from pta_pipeline.base.clock import HOUR_US, MINUTE_US, Instance, midnight_us
from pta_pipeline.base.wall_time import wall_date
from pta_pipeline.base.zones import local_wall_clock, wall_times
from pta_pipeline.market.market import Market, MarketTables
from pta_pipeline.market.offers.offer import Offer
from pta_pipeline.market.offers.record import Job
from pta_pipeline.market.settings import MarketSettings
from pta_pipeline.market.snapshot import Absence, Availability, Holders


def checkin_tables(
    checkins: pl.DataFrame, day: date, timezone: str, settings: MarketSettings
) -> MarketTables:
    """A check-in puts its worker online for one instance; a venue with check-ins is that day's task."""
    checkins = checkins.filter(wall_date(pl.col("checked_in_at"), timezone) == day)
    rows = checkins.with_columns(
        at_us=pl.col("checked_in_at").dt.epoch("us"),
        slot=wall_times(checkins, "checked_in_at", timezone, local=settings.hours == "local")
        .dt.hour()
        .cast(pl.Int64),
        task_id=pl.lit(f"{day}/") + pl.col("venue_id"),
    ).sort("at_us", "worker_id", "venue_id")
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
    breaks_ties = False

    def judged(self, offers: pl.DataFrame) -> pl.DataFrame:
        assert self.tables.visits is not None
        seen = self.tables.visits.with_columns(seen=True)
        slots = offers["slot"]
        if self.rules.hours == "local":
            lat, lon, start_us = (offers[name].to_numpy() for name in ("task_lat", "task_lon", "start_us"))
            slots = pl.Series("slot", local_wall_clock(lat, lon, start_us, self.timezone).hour)
        joined = offers.with_columns(slots).join(
            seen, on=self.tables.visits.columns, how="left", maintain_order="left"
        )
        known = pl.col("category").is_not_null()
        return joined.with_columns(
            offers["slot"], success=pl.when(known).then(pl.col("seen").is_not_null())
        ).drop("seen")

    def _available(self, instance: Instance, looks_ahead_us: int) -> Availability:
        rows, workload, done_by_us, absent = [], [], [], {}
        for row in np.flatnonzero(self._reports["until_us"] == instance.decision_us):
            worker_id = self.worker_ids[self._code[row]]
            offers = _offers(self.record.of_worker[worker_id])
            earlier = [each for each in offers if each.start_us < instance.start_us]
            if earlier and (last := max(earlier)).terms.arrives_us > instance.decision_us:
                absent[worker_id] = Absence("busy", last.terms.arrives_us, last.task_id)
                continue
            rows.append(row)
            workload.append(len(earlier))
            # An instance filled in late must leave true what the later ones took for granted.
            later = min((each for each in offers if each.start_us > instance.start_us), default=None)
            done_by_us.append(later.origin.since_us if later else NEVER_US)
        codes = self._code[rows]
        lat, lon, placed_us = (self._reports[name][rows] for name in ("lat", "lon", "from_us"))
        limits = np.full(len(rows), self.rules.radius_km), np.full(len(rows), self.rules.speed_kmh)
        counts = np.array(workload, np.int64), np.array(done_by_us, np.int64)
        workers = Workers(self.worker_ids[codes], lat, lon, *limits, *counts)
        return Availability(workers, codes, placed_us, absent, {})

    def _holders(self, task_id: str, instance: Instance) -> Holders:
        offered = {job.worker_id: "offered" for job in self.record.of_task[task_id] if job.stands}
        visits = self._visitors.get(task_id, ())
        return Holders(
            len(offered), {who: "visited" for at_us, who in visits if at_us < instance.decision_us} | offered
        )

    @cached_property
    def _visitors(self) -> dict[str, list[tuple[int, str]]]:
        visitors = defaultdict(list)
        for worker_id, task_id, at_us, _ in self.tables.events.iter_rows():
            visitors[task_id].append((at_us, worker_id))
        return visitors


def _offers(jobs: Iterable[Job]) -> list[Offer]:
    return [job.offer for job in jobs if job.offer and job.stands]
