"""The category context Z: ten features drawn from check-ins, and the user's own."""

import polars as pl

from pta_pipeline.errors import UsageError
from pta_pipeline.geo import haversine_km

_DAYTIME_SLOTS = (6, 17)


def category_context(checkins: pl.DataFrame, extra_features: pl.DataFrame | None) -> pl.DataFrame:
    """category, feature, value. Each feature is scaled to [0, 1] over the categories; a gap is 0."""
    features = _checkin_features(checkins)
    if extra_features is not None:
        features = features.join(_checked(extra_features, features.columns), on="category", how="left")
    value = pl.exclude("category").cast(pl.Float64)
    scaled = features.with_columns(
        ((value - value.min()) / (value.max() - value.min())).fill_nan(0).fill_null(0)
    )
    return scaled.unpivot(index="category", variable_name="feature").sort("category", "feature")


def _checkin_features(checkins: pl.DataFrame) -> pl.DataFrame:
    totals = checkins.group_by("category").agg(
        tasks=pl.len(),
        weekend_share=(pl.col("weekday") >= 6).mean(),
        daytime_share=pl.col("slot").is_between(*_DAYTIME_SLOTS).mean(),
    )
    parts = [_spread(checkins, key) for key in ("worker_id", "venue_id", "slot")]
    for part in [*parts, _travel(checkins)]:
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
    counts = checkins.group_by("category", key).len()
    # Sorted, so that the floating-point sum is the same in any row order.
    entropy = pl.col("len").sort().cast(pl.Float64).entropy()
    return counts.group_by("category").agg(pl.len().alias(f"{key}_count"), entropy.alias(f"{key}_entropy"))


def _travel(checkins: pl.DataFrame) -> pl.DataFrame:
    """The median distance from the worker's previous check-in."""
    order = pl.arg_sort_by("worker_id", "checked_in_at", "lat", "lon", "category")
    path = checkins.select(pl.col("worker_id", "lat", "lon", "category").gather(order))
    lat, lon = path["lat"].to_numpy(), path["lon"].to_numpy()
    legs = path.select("category", same_worker=pl.col("worker_id") == pl.col("worker_id").shift()).slice(1)
    legs = legs.with_columns(km=pl.Series(haversine_km(lat[:-1], lon[:-1], lat[1:], lon[1:])))
    return (
        legs.filter("same_worker")
        .group_by("category")
        .agg(median_travel_km=pl.col("km").fill_nan(None).median())
    )


def _checked(features: pl.DataFrame, taken: list[str]) -> pl.DataFrame:
    if "category" not in features.columns or features.width < 2:
        raise UsageError("category_features needs a `category` column and at least one numeric column.")
    features = features.with_columns(pl.col("category").cast(pl.String)).drop_nulls("category")
    for column in features.drop("category"):
        if column.name in taken:
            raise UsageError(f"category_features: {column.name!r} is a built-in feature. Rename the column.")
        numeric = column.dtype.is_numeric() or column.dtype == pl.Boolean
        if not numeric or column.cast(pl.Float64).is_infinite().any():
            raise UsageError(
                f"category_features: {column.name!r} must hold finite numbers. Fix or remove it."
            )
    repeated = features["category"].filter(features["category"].is_duplicated())
    if len(repeated):
        raise UsageError(
            f"category_features lists {repeated[0]!r} more than once. Keep one row per category."
        )
    return features
