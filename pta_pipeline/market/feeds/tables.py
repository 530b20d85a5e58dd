"""A platform's feeds as the tables of a market."""

from collections.abc import Mapping
from math import gcd

import polars as pl

from pta_pipeline.assignment.problem import NEVER_US
from pta_pipeline.assignment.timing import WORK_NUMBERS, WORK_TIMES
from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.market.market import MarketTables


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

    workers: a position is a row that lasts no time. `off_us` is when the worker next logged off,
             and `stint_until_us` the end of the shifts that touch this one.
    tasks:   as `task_table` gives them.
    events:  also `offer_id`.
    """
    workers = shifts.with_columns(from_us=_micros("online_from"), until_us=_micros("online_until")).select(
        "worker_id",
        "lat",
        "lon",
        "from_us",
        "until_us",
        "radius_km",
        "speed_kmh",
        "categories",
        pl.col("max_jobs", "capacity", "end_lat", "end_lon").cast(pl.Float64),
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
    reached_us = pl.col("until_us").cum_max().shift().over("worker_id")
    stint = (pl.col("from_us") > reached_us).fill_null(True).cum_sum().over("worker_id")
    workers = workers.with_columns(stint=stint)
    workers = workers.with_columns(stint_until_us=pl.max("until_us").over("worker_id", "stint")).drop("stint")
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
    workers = pl.concat([workers, latest], how="diagonal").with_columns(
        pl.col("off_us").fill_null(NEVER_US), pl.col("stint_until_us").fill_null(0)
    )
    return MarketTables(
        workers.sort("worker_id", "from_us"), task_table(tasks), event_table(outcomes), log_offs=log_offs
    )


def task_table(publications: pl.DataFrame) -> pl.DataFrame:
    """With the columns of a job and `cancelled_us`. A row stands from `stands_from_us` to `replaced_us`."""
    replaced_us = _micros("replaced_at").fill_null(NEVER_US)
    stands_from_us = _micros("stands_from" if "stands_from" in publications else "published_at")
    cancelled_us = _micros("cancelled_at").clip(stands_from_us)
    return publications.select(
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
        stands_from_us=stands_from_us,
        replaced_us=replaced_us,
        cancelled_us=pl.when(cancelled_us <= replaced_us).then(cancelled_us),
    )


def event_table(outcomes: pl.DataFrame) -> pl.DataFrame:
    return outcomes.select("worker_id", "task_id", at_us=_micros("at"), status="status", offer_id="offer_id")


def put_off(publications: pl.DataFrame, known_us: Mapping[tuple[str, int], int]) -> pl.DataFrame:
    """Lets some publications, by task and time, take over from when they became known: `stands_from`."""
    if not known_us:
        return publications
    moment, key = publications.schema["published_at"], ["task_id", "published_at"]
    rows = [(*publication, at_us) for publication, at_us in known_us.items()]
    known = pl.DataFrame(rows, [*key, "known_at"], orient="row").cast(
        dict.fromkeys([key[1], "known_at"], moment)
    )
    since = pl.coalesce("known_at", "published_at").cum_min(reverse=True).over("task_id")
    tasks = publications.join(known, on=key, how="left").sort(key).with_columns(stands_from=since)
    return tasks.with_columns(
        replaced_at=pl.when(pl.col("known_at").is_not_null().any().over("task_id"))
        .then(pl.col("stands_from").shift(-1).over("task_id"))
        .otherwise("replaced_at"),
        ready_at=pl.when(pl.col("stands_from") < pl.col("published_at"))
        .then(pl.max_horizontal("ready_at", "published_at"))
        .otherwise("ready_at"),
    )


def with_earlier_pay(tasks: pl.DataFrame, offered: pl.DataFrame) -> pl.DataFrame:
    """Splits a row where its pay was edited after real offers (task_id, decision_us, pay) were made."""
    during = pl.col("decision_us").is_between(
        pl.col("stands_from_us") + 1, pl.min_horizontal("replaced_us", "expires_us")
    )
    numbered = tasks.with_row_index("row")
    paid = numbered.join(offered.rename({"pay": "offered_pay"}), on="task_id").filter(during)
    paid = paid.filter(pl.col("offered_pay").ne_missing(pl.col("pay")).any().over("row"))
    if paid.is_empty():
        return tasks
    as_offered = paid.with_columns(pay="offered_pay", replaced_us="decision_us").select(numbered.columns)
    rows = pl.concat([as_offered, numbered]).unique(["row", "replaced_us"], keep="first")
    rows = rows.sort("row", "replaced_us", maintain_order=True)
    since_us = pl.col("replaced_us").shift().over("row").fill_null(pl.col("stands_from_us"))
    return rows.with_columns(stands_from_us=since_us).drop("row")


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
