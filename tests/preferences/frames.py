"""Invented check-ins for the tests of the models."""

from datetime import date, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.registry import MODELS
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.synthetic.city import synthetic_checkins

ZONE = "America/Chicago"
DAY = date(2024, 5, 1)  # a Wednesday
_SCHEMA = {
    "worker_id": pl.String,
    "venue_id": pl.String,
    "category": pl.String,
    "lat": pl.Float64,
    "lon": pl.Float64,
    "checked_in_at": pl.Datetime("us", "UTC"),
}


def visit(worker, category, days_before, hour, *, venue=None, lat=41.9):
    local = datetime(DAY.year, DAY.month, DAY.day, tzinfo=ZoneInfo(ZONE)) + timedelta(
        -days_before, hours=hour
    )
    return worker, venue or f"{category} place", category, lat, -87.7, local.astimezone(ZoneInfo("UTC"))


def checkins(*visits):
    return pl.DataFrame(list(visits), _SCHEMA, orient="row")


@cache
def city(categories=12):
    """Runs until two days after `DAY`."""
    return synthetic_checkins(
        workers=80, venues=120, categories=categories, checkins=5000, days=33, timezone=ZONE
    )


def evidence(frame, day=DAY, extra_features=None, answers=None, **settings):
    return Evidence(frame, day, ZONE, PreferenceSettings(**settings), extra_features, answers)


def fitted(name, frame, day=DAY, **settings):
    return MODELS[name].fit(evidence(frame, day, **settings))


def offers(**columns):
    """One offer, or as many as the longest list has."""
    usual = {"worker_id": "a", "category": "Coffee", "lat": 41.9, "lon": -87.7, "at": visit("", "", 0, 8)[-1]}
    return pl.DataFrame(usual | columns)


def table(model, workers, categories):
    """(workers, categories, 24)"""
    worker, category, slot = np.indices((len(workers), len(categories), 24)).reshape(3, -1)
    preferences = model.predict(pl.Series(workers)[worker], pl.Series(categories)[category], slot)
    return preferences.reshape(len(workers), len(categories), 24)


def city_table(model, categories=12):
    return table(model, *(city(categories)[name].unique().sort() for name in ("worker_id", "category")))
