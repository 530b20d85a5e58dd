"""Sorts the evidence into answers that can calibrate, and visits that only show habits and places."""

from typing import NamedTuple

import numpy as np
import polars as pl

from pta_pipeline.base.wall_time import wall_date
from pta_pipeline.preferences.evidence import ANSWER_SCHEMA, Evidence

# A run of yeses less likely than this comes from a time when refusals were not recorded.
_TOO_LUCKY = 0.01


class Records(NamedTuple):
    """Both as in `ANSWER_SCHEMA`, with age_days, in a fixed order. No job is in both."""

    answers: pl.DataFrame
    visits: pl.DataFrame


def records(evidence: Evidence, days: int) -> Records:
    local_day = wall_date(pl.col("at"), evidence.timezone)
    age_days = (pl.lit(evidence.day) - local_day).dt.total_days()
    answers = evidence.answers(days).drop_nulls(["worker_id", "is_yes"]).with_columns(age_days=age_days)
    checkins = evidence.checkins(days).select(
        "worker_id", "category", "lat", "lon", at="checked_in_at", is_yes=True
    )
    checkins = checkins.with_columns(task_id=None, distance_km=None, pay=None).select(
        pl.col(name).cast(dtype) for name, dtype in ANSWER_SCHEMA.items()
    )
    others = _unanswered(checkins, answers.filter("is_yes")).with_columns(age_days=age_days)
    is_one_sided = pl.col("age_days").is_in(_days_of_yes_alone(answers))
    visits = pl.concat([others, answers.filter(is_one_sided)])
    return Records(
        answers.filter(~is_one_sided).sort("worker_id", "at", "task_id"),
        visits.sort("worker_id", "at", "lat", "lon", "category"),
    )


def _unanswered(checkins: pl.DataFrame, yeses: pl.DataFrame) -> pl.DataFrame:
    """Without the completed jobs that are answers too: same worker and place, within a day of the offer."""
    key = ["worker_id", "lat", "lon"]
    offered = yeses.select(*key, "at", "is_yes").sort("at")
    matched = checkins.sort("at").join_asof(
        offered, on="at", by=key, tolerance="24h", suffix="_offer", check_sortedness=False
    )
    return matched.filter(pl.col("is_yes_offer").is_null()).drop("is_yes_offer")


def _days_of_yes_alone(answers: pl.DataFrame) -> list[int]:
    days = answers.group_by("age_days").agg(count=pl.len(), yeses=pl.sum("is_yes")).sort("age_days")
    is_all_yes = pl.col("count") == pl.col("yeses")
    mixed = days.filter(~is_all_yes)
    yes_share = (float(mixed["yeses"].sum()) + 1) / (float(mixed["count"].sum()) + 2)
    longest_run = np.log(_TOO_LUCKY) / np.log(yes_share) if len(mixed) else 0
    is_too_long = pl.col("count").sum().over(is_all_yes.rle_id()) > longest_run
    return days.filter(is_all_yes & is_too_long)["age_days"].to_list()
