"""One day's market as tables, made from check-ins or from a platform's feeds."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from pta_pipeline.clock import HOUR_US, MINUTE_US, midnight_us
from pta_pipeline.market.settings import MarketSettings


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

    @property
    def from_checkins(self) -> bool:
        return self.visits is not None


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


def judged(offers: pl.DataFrame, tables: MarketTables) -> pl.DataFrame:
    """Offers (with their `slot`) and whether each succeeded: null where the data cannot tell."""
    if tables.visits is not None:
        seen = tables.visits.with_columns(seen=True)
        joined = offers.join(seen, on=tables.visits.columns, how="left", maintain_order="left")
        known = pl.col("category").is_not_null()
        return joined.with_columns(success=pl.when(known).then(pl.col("seen").is_not_null())).drop("seen")
    pair = ["worker_id", "task_id"]
    answers = tables.events.group_by(pair).agg(success=(pl.col("status") == "completed").any())
    return offers.join(answers, on=pair, how="left", maintain_order="left")
