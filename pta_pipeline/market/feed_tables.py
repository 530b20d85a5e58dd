"""A platform's feeds as the tables of a market."""

from math import gcd

import polars as pl

from pta_pipeline.assignment.problem import NEVER_US
from pta_pipeline.assignment.timing import WORK_NUMBERS, WORK_TIMES
from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.market.scene import MarketTables


def _micros(column: str) -> pl.Expr:
    return pl.col(column).dt.epoch("us")


def feed_tables(
    shifts: pl.DataFrame,
    positions: pl.DataFrame,
    tasks: pl.DataFrame,
    outcomes: pl.DataFrame,
    instance_minutes: int,
) -> MarketTables:
    """From frames like the views. Every shift has an end, and `tasks` has a row for each publication.

    workers: a position is a row that lasts no time. `off_us` is when the worker next logged off.
    tasks:   also the columns of a job, `cancelled_us`, and `replaced_us`, when it was published again.
    """
    workers = shifts.with_columns(from_us=_micros("online_from"), until_us=_micros("online_until")).select(
        "worker_id", "lat", "lon", "from_us", "until_us", "radius_km", "speed_kmh", "categories"
    )
    reports = positions.lazy().with_columns(from_us=_micros("at"))
    log_offs = reports.filter(status="offline").select("worker_id", off_us="from_us").sort("off_us").collect()
    workers = workers.sort("from_us").join_asof(
        log_offs,
        left_on="from_us",
        right_on="off_us",
        by="worker_id",
        strategy="forward",
        allow_exact_matches=False,
        check_sortedness=False,
    )
    # A decision sees only a worker's last position. Zones are whole quarter hours apart, so none falls within
    # a tick.
    tick_us = gcd(instance_minutes, 15) * MINUTE_US
    # Millions of rows are grouped several times faster by one number.
    ids = workers["worker_id"].unique()
    code = pl.col("worker_id").cast(pl.Enum(ids), strict=False).to_physical().cast(pl.Int64)
    worker_and_tick = pl.col("from_us") // tick_us * len(ids) + code
    placed = reports.select("worker_id", "lat", "lon", "from_us").drop_nulls().collect()
    latest = (
        (placed if placed["from_us"].is_sorted() else placed.sort("from_us"))
        .filter(worker_and_tick.is_last_distinct())
        .join(workers, on="worker_id", how="semi")
        .select("worker_id", "lat", "lon", "from_us", until_us="from_us")
        .join(workers, on=["worker_id", "from_us"], how="anti")
    )
    workers = pl.concat([workers, latest], how="diagonal").with_columns(pl.col("off_us").fill_null(NEVER_US))
    replaced_us = _micros("replaced_at").fill_null(NEVER_US)
    cancelled_us = _micros("cancelled_at").clip(_micros("published_at"))
    return MarketTables(
        workers.sort("worker_id", "from_us"),
        tasks.select(
            "task_id",
            "category",
            "lat",
            "lon",
            "max_workers",
            *WORK_TIMES,
            *WORK_NUMBERS,
            venue_id=pl.lit(None, pl.String),
            published_us=_micros("published_at"),
            expires_us=_micros("expires_at"),
            replaced_us=replaced_us,
            cancelled_us=pl.when(cancelled_us <= replaced_us).then(cancelled_us),
        ),
        outcomes.select("worker_id", "task_id", at_us=_micros("at"), status="status"),
    )


def as_they_stood(outcomes: pl.DataFrame, tasks: pl.DataFrame) -> pl.DataFrame:
    """Each outcome beside the publication of its task that stood at the time, or else the first."""
    is_out = pl.col("published_at") <= pl.col("at")
    nearest_first = ~is_out, (pl.col("at") - pl.col("published_at")).abs()
    joined = outcomes.with_row_index("row").join(tasks, on="task_id").sort("row", *nearest_first)
    return joined.unique("row", keep="first", maintain_order=True).drop("row")


def completions_as_checkins(outcomes: pl.DataFrame, tasks: pl.DataFrame) -> pl.DataFrame:
    """Completed tasks, in the columns of the `checkins` view, for models to learn from."""
    return as_they_stood(outcomes.filter(status="completed"), tasks).select(
        "worker_id", pl.col("task_id").alias("venue_id"), "category", "lat", "lon", checked_in_at="at"
    )
