"""The category context Z: ten features drawn from check-ins, and the user's own."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Ints
from pta_pipeline.base.geo import haversine_km
from pta_pipeline.errors import UsageError
from pta_pipeline.preferences.tucker.tensors import named, pair_counts

_DAYTIME_SLOTS = (6, 17)
_LEGS_AT_ONCE = 2**15


def category_context(checkins: pl.DataFrame, extra_features: pl.DataFrame | None) -> pl.DataFrame:
    """category, feature, value. Each feature is scaled to [0, 1] over the categories; a gap is 0."""
    built_in = _checkin_features(checkins)
    parts = [built_in.unpivot(index="category", variable_name="feature")]
    if extra_features is not None:
        parts += _users_features(extra_features, built_in)
    value = pl.col("value").fill_nan(None)
    scaled = ((value - value.min()) / (value.max() - value.min())).over("feature").fill_nan(0).fill_null(0)
    return pl.concat(parts).with_columns(scaled).sort("category", "feature")


def _checkin_features(checkins: pl.DataFrame) -> pl.DataFrame:
    totals = checkins.group_by("category").agg(
        tasks=pl.len(),
        weekend_share=(pl.col("weekday") >= 6).mean(),
        daytime_share=pl.col("slot").is_between(*_DAYTIME_SLOTS).mean(),
    )
    with ThreadPoolExecutor(1) as pool:
        travel = pool.submit(_travel, checkins)
        parts = [_spread(checkins, key) for key in ("worker_id", "venue_id", "slot")]
    for part in [*parts, travel.result()]:
        totals = totals.join(part, on="category", how="left")
    # Counts are heavy-tailed: without the logarithm all but a few categories would sit at 0.
    return totals.select(
        pl.col("category").cast(pl.String),
        "weekend_share",
        "daytime_share",
        "median_travel_km",
        popularity=pl.col("tasks").log1p(),
        distinct_workers=pl.col("worker_id_count").log1p(),
        distinct_venues=pl.col("venue_id_count").log1p(),
        repeat_rate=1 - pl.col("worker_id_count") / pl.col("tasks"),
        worker_entropy="worker_id_entropy",
        venue_entropy="venue_id_entropy",
        hour_entropy="slot_entropy",
    )


def _spread(checkins: pl.DataFrame, key: str) -> pl.DataFrame:
    """Over how many values of `key` each category spreads, and how evenly."""
    counts = pair_counts(checkins, pl.col("category"), pl.col(key))
    # Sorted, so that the floating-point sum does not depend on how the values are numbered.
    entropy = pl.col("tasks").sort().cast(pl.Float64).entropy()
    spread = counts.group_by("major").agg(pl.len().alias(f"{key}_count"), entropy.alias(f"{key}_entropy"))
    category = named(pl.col("major"), checkins["category"]).cast(checkins["category"].dtype)
    return spread.with_columns(category=category).drop("major")


def _travel(checkins: pl.DataFrame) -> pl.DataFrame:
    """The median distance from the worker's previous check-in."""
    path = checkins.select("worker_id", "category", "lat", "lon")[_path_order(checkins)]
    worker = pl.col("worker_id").to_physical()
    legs = path.select("category", same_worker=worker == worker.shift()).slice(1)
    # In pieces that fit the processor's cache.
    pieces = (path.slice(start, _LEGS_AT_ONCE + 1) for start in range(0, path.height + 1, _LEGS_AT_ONCE))
    places = ((piece["lat"].to_numpy(), piece["lon"].to_numpy()) for piece in pieces)
    km = np.concatenate([haversine_km(lat[:-1], lon[:-1], lat[1:], lon[1:]) for lat, lon in places])
    legs = legs.with_columns(km=pl.Series(km, nan_to_null=True))
    return legs.filter("same_worker").group_by("category").agg(median_travel_km=pl.col("km").median())


def _path_order(checkins: pl.DataFrame) -> Ints:
    """By worker and second, then by place. Sorting all rows on every one of those is ten times slower."""
    second = pl.col("checked_in_at").dt.epoch("s")
    worker = pl.col("worker_id").to_physical().cast(pl.Int64)
    moments = checkins.select(worker * 2**32 + second - second.min()).to_series()
    order = moments.arg_sort().to_numpy().astype(np.int64)
    repeated = np.flatnonzero(np.diff(moments.sort().to_numpy()) == 0)
    tied = np.union1d(repeated, repeated + 1)
    rows = order[tied]
    places = checkins.select(pl.col("category").to_physical(), "lon", "lat")[rows]
    order[tied] = rows[np.lexsort([*(column.to_numpy() for column in places), moments.to_numpy()[rows]])]
    return order


def _users_features(table: pl.DataFrame, built_in: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """category, feature, value: a frame per column, for the categories in `built_in`."""
    if "category" not in table.columns or table.width < 2:
        raise UsageError("category_features needs a `category` column and at least one numeric column.")
    categories = table["category"].cast(pl.String)
    repeated = categories.filter(categories.is_duplicated()).drop_nulls()
    if len(repeated):
        raise UsageError(f"category_features lists {repeated[0]!r} more than once. Keep one of its rows.")
    for name in (name for name in table.columns if name != "category"):
        if name in built_in.columns:
            raise UsageError(f"category_features: {name!r} is a built-in feature. Rename the column.")
        values = table.get_column(name).rename("value")
        numeric = values.dtype.is_numeric() or values.dtype == pl.Boolean
        if not numeric or values.cast(pl.Float64).is_infinite().any():
            raise UsageError(f"category_features: {name!r} must hold finite numbers. Fix or remove it.")
        given = pl.DataFrame([categories, values.cast(pl.Float64)])
        yield built_in.select("category", feature=pl.lit(name)).join(given, on="category", how="left")
