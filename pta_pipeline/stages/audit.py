"""Checks offers against the market's rules in SQL, sharing no code with the step that made them."""

from collections.abc import Sequence
from functools import cache

import duckdb
import polars as pl

from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.clock import local_time
from pta_pipeline.base.database import connect
from pta_pipeline.base.shipped import statement
from pta_pipeline.market.offers import Offer, offers_frame
from pta_pipeline.market.scene import Market


@cache
def _database() -> duckdb.DuckDBPyConnection:
    """Opening one costs as much as an audit. What a cursor registers is its own."""
    return connect("UTC")


def infeasible(
    market: Market, new: Sequence[Offer], others: Sequence[Offer], settings: AssignmentSettings
) -> list[str]:
    """A sentence for each of the new offers that breaks a rule."""
    if not new:
        return []
    tables = market.tables
    if market.starts_afresh:
        others = [offer for offer in others if market.day_start_us <= offer.start_us < market.day_end_us]
    offers = pl.concat(
        [offers_frame(new).with_columns(is_new=True), offers_frame(others).with_columns(is_new=False)]
    )
    limits = {
        "radius_km": settings.radius_km,
        "speed_kmh": settings.speed_kmh,
        "stands_at_task": not market.starts_afresh,
    }
    with _database().cursor() as database:
        frames = {"offers": offers, "workers": tables.workers, "tasks": tables.tasks, "events": tables.events}
        for name, frame in frames.items():
            database.register(name, frame.to_arrow())
        faults = database.execute(statement("checks/feasibility"), limits).fetchall()
    return [
        f"{local_time(start_us, market.timezone):%F %R}, worker {worker_id}, task {task_id}: {fault}"
        for start_us, worker_id, task_id, fault in faults
    ]
