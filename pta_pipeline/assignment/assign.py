"""`assign`: one instance, from frames to a frame."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from unicodedata import normalize

import numpy as np
import polars as pl

from pta_pipeline.assignment.algorithms import algorithm as known_algorithm
from pta_pipeline.assignment.given_preferences import Predictor, preference_from
from pta_pipeline.assignment.problem import NEVER_US, NextStops, Problem, Tasks, Work, Workers
from pta_pipeline.assignment.routes.offers import first_offers
from pta_pipeline.assignment.routes.problem import RouteProblem
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solve import solve
from pta_pipeline.assignment.timing import WORK_NUMBERS, WORK_TIMES, work_of
from pta_pipeline.base.arrays import Ints
from pta_pipeline.base.clock import to_us
from pta_pipeline.base.columns import Columns
from pta_pipeline.errors import UsageError
from pta_pipeline.travel.legs import Straight

_LIFE = ("published_at", "expires_at", "cancelled_at")
_TAKING_TIME = ("ready_at", "service_minutes", "dropoff_lat")
# Workers times tasks. Past this, breaking ties would take several times as long as the assignment.
_MOST_PAIRS_TO_BREAK_TIES = 250_000
_LIMITS = {"max_jobs": (1, 1000), "capacity": (0, 1e300), "end_lat": (-90, 90), "end_lon": (-180, 180)}
_BOUNDS = _LIMITS | {
    "load": (0, 1e300),
    "service_minutes": (0, 100_000),
    "dropoff_lat": (-90, 90),
    "dropoff_lon": (-180, 180),
    "dropoff_minutes": (0, 100_000),
}


def assign(
    workers: pl.DataFrame,
    tasks: pl.DataFrame,
    *,
    at: datetime,
    preferences: Predictor | pl.DataFrame,
    algorithm: str = "pta",
    **settings: float | str | None,
) -> pl.DataFrame:
    """Give each worker a task, or under `soonest` and `routes` up to `max_jobs`, in the best way.

    Args:
        workers: worker_id, lat, lon. Optional: radius_km, speed_kmh, categories (a list of those allowed),
            online_from, online_until, max_jobs, capacity, end_lat and end_lon. A null means the
            default, or no limit.
        tasks: task_id, category, lat, lon, published_at, expires_at. Optional: max_workers (1), ready_at,
            service_minutes, dropoff_lat, dropoff_lon, dropoff_minutes, due_at, priority, pay, cancelled_at,
            load, dropoff_ready_at.
        at: When the decision is made and the workers set out, with a time zone.
        preferences: A model, or a frame of worker_id, category, preference in which missing pairs are 0.
        algorithm: pta, spta, tpta, mcta, nearest, selective, soonest or routes.
        **settings: Those of the group Assignment in docs/settings.md, such as radius_km and speed_kmh.

    Returns:
        worker_id, task_id, category, preference, distance_km and arrives_at (UTC), sorted by worker_id.
        Where a task or `service_minutes` makes jobs take time, also starts_at and ends_at.
        Where routes are planned, a worker's rows are in the order of their starts, and always have both.
    """
    checked = AssignmentSettings.checked({"algorithm": algorithm, **settings})
    method = known_algorithm(algorithm)
    if not isinstance(at, datetime) or at.utcoffset() is None:
        raise UsageError(f"at is {at!r}, but must be a datetime with a time zone, such as datetime.now(UTC).")
    at_us = to_us(at)
    workers, tasks = _online_workers(workers, at_us), _checked_tasks(tasks)
    room = workers["max_jobs"].fill_null(checked.max_jobs).cast(pl.Int64).to_numpy()
    has_routes = method.plans_days or (method.has_routes and bool((room > 1).any()))
    takes_time = (
        has_routes or bool(checked.service_minutes) or any(tasks[name].count() for name in _TAKING_TIME)
    )
    published_us, expires_us, cancelled_us = (tasks[name].dt.epoch("us") for name in _LIFE)
    is_open = (published_us < at_us) & (at_us <= expires_us) & (at_us < cancelled_us).fill_null(True)
    tasks = tasks.filter(is_open).sort("task_id")
    categories = tasks["category"].unique().sort().to_list()
    has_work = takes_time or any(tasks[name].count() for name in (*WORK_TIMES, *WORK_NUMBERS))
    problem = Problem(
        _to_workers(workers, categories, checked),
        _to_tasks(tasks, categories, work_of(tasks, checked.service_minutes) if has_work else None),
        at_us,
        travel=Straight(checked.travel_overhead_minutes),
        breaks_ties=len(workers) * len(tasks) <= _MOST_PAIRS_TO_BREAK_TIES,
    )
    preference = preference_from(preferences, problem, categories, at, checked)
    if has_routes:
        matches, warning = first_offers(RouteProblem.afresh(problem, room), preference, checked)
        if warning:
            warnings.warn(warning, stacklevel=2)
    else:
        matches = solve(problem, preference, checked)
    times_us = {"arrives_at": matches.arrives_us}
    times_us |= {"starts_at": matches.starts_us, "ends_at": matches.ends_us} if takes_time else {}
    return pl.DataFrame(
        {
            "worker_id": workers["worker_id"].gather(matches.worker),
            "task_id": tasks["task_id"].gather(matches.task),
            "category": tasks["category"].gather(matches.task),
            "preference": matches.preference,
            "distance_km": matches.distance_km,
            **{name: pl.Series(us).cast(pl.Datetime("us", "UTC")) for name, us in times_us.items()},
        }
    )


def _to_workers(
    rows: pl.DataFrame, categories: Sequence[str | None], settings: AssignmentSettings
) -> Workers:
    """A category's code is its place in `categories`."""
    limits = rows.select("categories").with_row_index("row").drop_nulls()
    codes = defaultdict(list)
    for code, name in enumerate(categories):
        codes[name and normalize("NFC", name)].append(code)
    limits = limits.with_columns(
        pl.col("categories").list.drop_nulls().list.eval(pl.element().str.normalize("NFC"))
    )
    end_lat, end_lon = (rows[name].fill_null(0).to_numpy() for name in ("end_lat", "end_lon"))
    has_end = rows["end_lat"].is_not_null() & rows["end_lon"].is_not_null()
    home_us = np.where(has_end, rows["online_until"].to_numpy(), NEVER_US)
    return Workers(
        ids=rows["worker_id"].to_numpy(),
        lat=rows["lat"].to_numpy(),
        lon=rows["lon"].to_numpy(),
        radius_km=rows["radius_km"].fill_null(settings.radius_km).to_numpy(),
        speed_kmh=rows["speed_kmh"].fill_null(settings.speed_kmh).to_numpy(),
        allowed={
            row: np.array([code for name in names for code in codes[name]], np.int64)
            for row, names in limits.iter_rows()
        },
        shift_until_us=rows["online_until"].to_numpy(),
        next_stops=NextStops(end_lat, end_lon, home_us) if (home_us < NEVER_US).any() else None,
        capacity=rows["capacity"].fill_null(np.inf).to_numpy() if rows["capacity"].count() else None,
    )


def _to_tasks(rows: pl.DataFrame, categories: Sequence[str | None], work: Work | None) -> Tasks:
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
        work=work,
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
            until.dt.epoch("us").fill_null(NEVER_US),
            *(_if_readable(columns, name) for name in _LIMITS),
        ]
    )
    online = (rows["online_from"] < at_us) & (rows["online_until"] >= at_us)
    rows = rows.filter(online)
    if rows["worker_id"].n_unique() < rows.height:
        rows = rows.filter(pl.col("online_from") == pl.col("online_from").max().over("worker_id"))
        repeated = rows["worker_id"].filter(rows["worker_id"].is_duplicated())
        demand = "another row has it too. Keep one, or give the newer a later online_from"
        columns.refuse(ids, online & ids.is_in(repeated.implode()), demand)
    return rows.sort("worker_id")


def _checked_tasks(frame: pl.DataFrame) -> pl.DataFrame:
    columns = Columns.of("tasks", frame, ["task_id", "category", "lat", "lon", "published_at", "expires_at"])
    ids, published, expires = (
        columns.text("task_id"),
        columns.time("published_at"),
        columns.time("expires_at"),
    )
    columns.refuse(ids, ids.is_duplicated(), "another row has it too. Keep one row per task")
    columns.refuse(expires, expires < published, "must not be before published_at")
    return pl.DataFrame(
        [
            ids,
            columns.text("category", optional=True),
            columns.number("lat", -90, 90),
            columns.number("lon", -180, 180),
            published,
            expires,
            columns.count("max_workers"),
            *(_if_readable(columns, name) for name in (*WORK_TIMES, "cancelled_at", *WORK_NUMBERS)),
        ]
    )


def _if_readable(columns: Columns, name: str) -> pl.Series:
    """A caller's frame may use one of these names for something else, and must not fail for that."""
    try:
        if name not in (*WORK_NUMBERS, *_LIMITS):
            return columns.time(name, optional=True)
        return columns.number(name, *_BOUNDS.get(name, (-1e300, 1e300)), optional=True)
    except UsageError as error:
        warnings.warn(f"{error} The column is not used.", stacklevel=5)
        return _if_readable(Columns(columns.what, columns.frame.with_columns(pl.lit(None).alias(name))), name)
