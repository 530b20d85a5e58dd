"""Invented answers, and a small synthetic platform."""

from datetime import timedelta
from functools import cache

import polars as pl

from pta_pipeline.preferences.evidence import ANSWER_SCHEMA
from pta_pipeline.preferences.registry import MODELS
from pta_pipeline.synthetic.platform import SyntheticPlatform
from tests.preferences.frames import DAY, checkins, evidence, visit

PLATFORM = SyntheticPlatform(
    worker_count=50, tasks_per_day=400, categories=5, days=12, first_day=DAY - timedelta(10), seed=11
)
IS_PAST = pl.col("at").dt.date() < DAY


def answer(worker, category, days_before, is_yes, *, hour=8, lat=41.9, distance_km=None, pay=None):
    *_, lon, at = visit(worker, category, days_before, hour)
    return worker, "", category, lat, lon, at, distance_km, pay, is_yes


def answers(*rows):
    frame = pl.DataFrame(list(rows), ANSWER_SCHEMA, orient="row")
    return frame.with_columns(task_id=pl.int_range(pl.len()).cast(pl.String))


def as_jobs(frame):
    return frame.filter("is_yes").select(
        "worker_id",
        venue_id="task_id",
        category="category",
        lat="lat",
        lon="lon",
        checked_in_at=pl.col("at") + pl.duration(minutes=40),
    )


def learned(frame, history=None):
    return MODELS["acceptance"].fit(evidence(checkins() if history is None else history, answers=frame))


@cache
def platform_model():
    return learned(PLATFORM.answers)
