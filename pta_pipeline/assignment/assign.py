"""`assign`: one instance, from frames to a frame."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import polars as pl

from pta_pipeline.assignment.algorithms import algorithm as known_algorithm
from pta_pipeline.assignment.columns import Columns
from pta_pipeline.assignment.given_preferences import Predictor, preference_from
from pta_pipeline.assignment.problem import Problem, Tasks, Workers
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solve import solve
from pta_pipeline.base.arrays import Ints
from pta_pipeline.base.clock import to_us
from pta_pipeline.errors import UsageError


def assign(
    workers: pl.DataFrame,
    tasks: pl.DataFrame,
    *,
    at: datetime,
    preferences: Predictor | pl.DataFrame,
    algorithm: str = "pta",
    **settings: float | None,
) -> pl.DataFrame:
    """Give each worker at most one task, in the way that is best by `algorithm`.

    Args:
        workers: worker_id, lat, lon. Optional: radius_km, speed_kmh, categories (a list of those allowed),
            online_from and online_until. A null means the default, or no limit.
        tasks: task_id, category, lat, lon, published_at, expires_at. Optional: max_workers (1).
        at: When the decision is made and the workers set out, with a time zone.
        preferences: A model, or a frame of worker_id, category, preference in which missing pairs are 0.
        algorithm: pta, spta, tpta, mcta, nearest or selective.
        **settings: radius_km, speed_kmh and the algorithm's own settings.

    Returns:
        worker_id, task_id, category, preference, distance_km and arrives_at (UTC), sorted by worker_id.
    """
    checked = AssignmentSettings.checked({"algorithm": algorithm, **settings})
    known_algorithm(algorithm)
    if not isinstance(at, datetime) or at.utcoffset() is None:
        raise UsageError(f"at is {at!r}, but must be a datetime with a time zone, such as datetime.now(UTC).")
    at_us = to_us(at)
    workers, tasks = _online_workers(workers, at_us), _published_tasks(tasks, at_us)
    categories = tasks["category"].unique().sort().to_list()
    problem = Problem(_to_workers(workers, categories, checked), _to_tasks(tasks, categories), at_us)
    matches = solve(problem, preference_from(preferences, problem.workers.ids, categories, at), checked)
    return pl.DataFrame(
        {
            "worker_id": workers["worker_id"].gather(matches.worker),
            "task_id": tasks["task_id"].gather(matches.task),
            "category": tasks["category"].gather(matches.task),
            "preference": matches.preference,
            "distance_km": matches.distance_km,
            "arrives_at": pl.Series(matches.arrives_us).cast(pl.Datetime("us", "UTC")),
        }
    )


def _to_workers(
    rows: pl.DataFrame, categories: Sequence[str | None], settings: AssignmentSettings
) -> Workers:
    """A category's code is its place in `categories`."""
    limits = rows.select("categories").with_row_index("row").drop_nulls()
    codes = {name: code for code, name in enumerate(categories) if name is not None}
    return Workers(
        ids=rows["worker_id"].to_numpy(),
        lat=rows["lat"].to_numpy(),
        lon=rows["lon"].to_numpy(),
        radius_km=rows["radius_km"].fill_null(settings.radius_km).to_numpy(),
        speed_kmh=rows["speed_kmh"].fill_null(settings.speed_kmh).to_numpy(),
        allowed={
            row: np.array([codes[name] for name in names if name in codes], np.int64)
            for row, names in limits.iter_rows()
        },
    )


def _to_tasks(rows: pl.DataFrame, categories: Sequence[str | None]) -> Tasks:
    """`categories` holds all of theirs, None included."""
    codes = {name: code for code, name in enumerate(categories)}
    return Tasks(
        ids=rows["task_id"].to_numpy(),
        category=np.array([codes[name] for name in rows["category"].to_list()], np.int64),
        lat=rows["lat"].to_numpy(),
        lon=rows["lon"].to_numpy(),
        published_us=_moments_us(rows["published_at"]),
        expires_us=_moments_us(rows["expires_at"]),
        places=rows["max_workers"].fill_null(1).cast(pl.Int64).to_numpy(),
    )


def _moments_us(times: pl.Series) -> Ints:
    return times.dt.epoch("us").to_numpy()


def _online_workers(frame: pl.DataFrame, at_us: int) -> pl.DataFrame:
    columns = Columns.of("workers", frame, ["worker_id", "lat", "lon"])
    since, until = (columns.time(name, optional=True) for name in ("online_from", "online_until"))
    columns.refuse(until, until < since, "must not be before online_from")
    ids = columns.text("worker_id")
    rows = pl.DataFrame(
        [
            ids,
            columns.number("lat", -90, 90),
            columns.number("lon", -180, 180),
            columns.positive("radius_km"),
            columns.positive("speed_kmh"),
            columns.text_lists("categories"),
            since.dt.epoch("us").fill_null(np.iinfo(np.int64).min),
        ]
    )
    online = (rows["online_from"] < at_us) & (until.dt.epoch("us") >= at_us).fill_null(True)
    rows = rows.filter(online)
    if rows["worker_id"].n_unique() < rows.height:
        rows = rows.filter(pl.col("online_from") == pl.col("online_from").max().over("worker_id"))
        repeated = rows["worker_id"].filter(rows["worker_id"].is_duplicated())
        demand = "another row has it too. Keep one, or give the newer a later online_from"
        columns.refuse(ids, online & ids.is_in(repeated.implode()), demand)
    return rows.sort("worker_id")


def _published_tasks(frame: pl.DataFrame, at_us: int) -> pl.DataFrame:
    columns = Columns.of("tasks", frame, ["task_id", "category", "lat", "lon", "published_at", "expires_at"])
    ids, published, expires = (
        columns.text("task_id"),
        columns.time("published_at"),
        columns.time("expires_at"),
    )
    columns.refuse(ids, ids.is_duplicated(), "another row has it too. Keep one row per task")
    columns.refuse(expires, expires < published, "must not be before published_at")
    rows = pl.DataFrame(
        [
            ids,
            columns.text("category", optional=True),
            columns.number("lat", -90, 90),
            columns.number("lon", -180, 180),
            published,
            expires,
            columns.count("max_workers"),
        ]
    )
    return rows.filter((published.dt.epoch("us") < at_us) & (expires.dt.epoch("us") >= at_us)).sort("task_id")
