"""What each time instance achieved."""

import polars as pl


def instance_metrics(
    instances: pl.DataFrame, assignments: pl.DataFrame, *, from_checkins: bool
) -> pl.DataFrame:
    """A row per instance. `judged` counts the assignments whose success is known."""
    totals = assignments.group_by("start_us").agg(
        assignments=pl.len().cast(pl.Int64),
        judged=pl.col("success").count().cast(pl.Int64),
        successes=pl.col("success").sum().cast(pl.Int64),
        expected_successes=pl.col("preference").sum(),
        distance_km=pl.col("distance_km").sum(),
    )
    # Where the day's data tells nothing of success, idle instances must not make its total a 0.
    tells_success = from_checkins and (assignments.is_empty() or assignments["success"].count() > 0)
    known = (pl.col("judged") > 0) | ((pl.col("assignments") == 0) & tells_success)
    return (
        instances.join(totals, on="start_us", how="left", maintain_order="left")
        .fill_null(0)
        .with_columns(
            successes=pl.when(known).then("successes"),
            asr=pl.when(pl.col("judged") > 0).then(pl.col("successes") / pl.col("judged")),
        )
    )
