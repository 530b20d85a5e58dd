"""Checks offers against the market's rules in SQL, sharing no code with the step that made them."""

from collections.abc import Sequence
from functools import cache

import duckdb
import polars as pl

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.base.clock import local_time
from pta_pipeline.base.database import connect
from pta_pipeline.base.shipped import statement
from pta_pipeline.market.offers import Offer, offers_frame
from pta_pipeline.market.scene import Market
from pta_pipeline.travel.legs import Straight

_RULES = {
    *("radius_km", "speed_kmh", "service_minutes", "offer_ahead_minutes"),
    *("shift_covers", "overrun_minutes", "rest_after_ignored"),
}


@cache
def _database() -> duckdb.DuckDBPyConnection:
    """Opening one costs as much as an audit. What a cursor registers is its own."""
    database = connect("UTC")
    database.execute(statement("checks/macros"))
    return database


def infeasible(market: Market, new: Sequence[Offer]) -> list[str]:
    """A sentence for each of the new offers that breaks a rule.

    The market has booked them, and the older ones.
    """
    if not new:
        return []
    rules, fresh = market.rules, set(new)
    workers, tasks = {offer.worker_id for offer in new}, {offer.task_id for offer in new}
    bearing = {offer for worker_id in workers for offer in market.bookings.of_worker[worker_id]}
    bearing.update(offer for task_id in tasks for offer in market.bookings.of_task[task_id])
    kinds = {"new": new, "old": list(bearing - fresh), "own": market.own_jobs()}
    offers = pl.concat(offers_frame(rows).with_columns(kind=pl.lit(kind)) for kind, rows in kinds.items())
    limits = rules.model_dump(include=_RULES) | {
        "takes_time": not market.starts_afresh,
        "is_live": market.is_live,
        "may_queue": algorithm(rules.algorithm).looks_ahead_minutes > 0,
        # Other travel cannot be worked out in SQL, so there the offer's own times are held to the rules.
        "overhead_minutes": market.travel.overhead_minutes
        if isinstance(market.travel, Straight) and rules.travel == "straight"
        else None,
    }
    with _database().cursor() as database:
        tables = market.tables
        frames = {
            "offers": offers,
            "workers": tables.workers,
            "tasks": tables.tasks,
            "events": market.events(),
        }
        for name, frame in frames.items():
            database.register(name, frame.to_arrow())
        faults = database.execute(statement("checks/feasibility"), limits).fetchall()
    return [
        f"{local_time(start_us, market.timezone):%F %R}, worker {worker_id}, task {task_id}: {fault}"
        for start_us, worker_id, task_id, fault in faults
    ]
