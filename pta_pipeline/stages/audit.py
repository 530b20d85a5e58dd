"""Checks offers against the market's rules in SQL, sharing no code with the step that made them."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import duckdb
import polars as pl

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.assignment.problem import NEVER_US
from pta_pipeline.base.clock import MINUTE_US, local_time
from pta_pipeline.base.database import connect
from pta_pipeline.base.shipped import statement
from pta_pipeline.market.feeds.market import FeedMarket
from pta_pipeline.market.market import Market
from pta_pipeline.market.offers.offer import TERMS_SCHEMA, frame_of, offers_frame
from pta_pipeline.market.offers.record import CHANGE_SCHEMA, Job, change_row
from pta_pipeline.market.offers.states import STATES
from pta_pipeline.market.snapshot import Plan
from pta_pipeline.travel.legs import Straight

_RULES = {
    *("radius_km", "speed_kmh", "service_minutes", "offer_ahead_minutes"),
    *("shift_covers", "overrun_minutes", "rest_after_ignored"),
}
_RECORD_SCHEMA = pl.Schema(
    {"worker_id": pl.String, "task_id": pl.String, "opened_us": pl.Int64, "is_offer": pl.Boolean}
    | {"answer_by_us": pl.Int64, "known_from_us": pl.Int64, "known_until_us": pl.Int64}
    | CHANGE_SCHEMA
    | TERMS_SCHEMA
)


_ROUTE_RULES = ("radius_km", "speed_kmh", "service_minutes", "overhead_minutes")
_ROUTES_SCHEMA = pl.Schema(
    {"decision_us": pl.Int64, "worker_id": pl.String, "start_lat": pl.Float64, "start_lon": pl.Float64}
)
_STOPS_SCHEMA = pl.Schema(
    {"id": pl.UInt32, "sequence": pl.Int64, "task_id": pl.String, "kind": pl.String}
    | {
        "lat": pl.Float64,
        "lon": pl.Float64,
        "arrives_us": pl.Int64,
        "starts_us": pl.Int64,
        "ends_us": pl.Int64,
    }
)


class Fault(NamedTuple):
    worker_id: str
    sentence: str


@cache
def _database() -> duckdb.DuckDBPyConnection:
    """Opening one costs as much as an audit. What a cursor registers is its own."""
    database = connect("UTC")
    database.execute(statement("checks/macros"))
    states = pl.DataFrame([{"state": name, **state._asdict()} for name, state in STATES.items()])
    database.from_arrow(states.to_arrow()).to_table("states")
    return database


def infeasible(market: Market, plans: Sequence[Plan]) -> list[Fault]:
    """The offers and routes that break a rule, by the record as it stood at each one's decision.

    The last plan need not have been booked.
    """
    new = [offer for plan in plans for offer in plan.offers]
    routes = [route for plan in plans for route in plan.routes]
    if not (new or routes):
        return []
    rules, record, tables = market.rules, market.record, market.tables
    workers = {offer.worker_id for offer in new}.union(route.worker_id for route in routes)
    bearing = {job for worker_id in workers for job in record.of_worker[worker_id]}
    bearing.update(job for task_id in {offer.task_id for offer in new} for job in record.of_task[task_id])
    fresh, routed = {offer[1:4] for offer in new}, {route[:2] for route in routes}
    rows = [
        row for job in bearing for row in _as_known(job, is_new=bool(job.offer and job.offer[1:4] in fresh))
    ]
    limits = rules.model_dump(include=_RULES) | {
        "takes_time": isinstance(market, FeedMarket),
        "may_queue": algorithm(rules.algorithm).looks_ahead_minutes > 0,
        # Other travel cannot be worked out in SQL, so there the offer's own times are held to the rules.
        "overhead_minutes": market.travel.overhead_minutes
        if isinstance(market.travel, Straight) and rules.travel == "straight"
        else None,
    }
    is_in_route = pl.Series("is_in_route", [offer[1:3] in routed for offer in new], pl.Boolean)
    stops = [
        (row, n, task_id, *stop)
        for row, each in enumerate(routes)
        for n, (task_id, stop) in enumerate(each.stops)
    ]
    frames = {
        "fresh": offers_frame(new).with_row_index("id").with_columns(is_in_route),
        "routes": frame_of(
            [(*each[:2], *(each.start or (None, None))) for each in routes], _ROUTES_SCHEMA
        ).with_row_index("id"),
        "stops": frame_of(stops, _STOPS_SCHEMA),
        "record": frame_of(rows, _RECORD_SCHEMA),
        "workers": tables.workers,
        "tasks": tables.tasks,
        "events": tables.events,
    }
    with _database().cursor() as database:
        for name, frame in frames.items():
            database.register(name, frame.to_arrow())
        found = database.execute(statement("checks/feasibility"), limits).fetchall()
        faults = [
            (new[row].start_us, new[row].worker_id, f", task {new[row].task_id}: {why}") for row, why in found
        ]
        if routes:
            limits = {name: limits[name] for name in _ROUTE_RULES} | {"max_jobs": rules.max_jobs}
            found, length_us = (
                database.execute(statement("checks/routes"), limits).fetchall(),
                rules.instance_minutes * MINUTE_US,
            )
            faults += [
                (routes[row].decision_us - length_us, routes[row].worker_id, f": {why}") for row, why in found
            ]
    return [
        Fault(worker_id, f"{local_time(start_us, market.timezone):%F %R}, worker {worker_id}{why}")
        for start_us, worker_id, why in faults
    ]


def _as_known(job: Job, *, is_new: bool) -> list[tuple[object, ...]]:
    """A row for each way in which the job has stood, with the decisions that saw it so."""
    changes = (*job.earlier, job.now)
    first_us = job.opened_us + 1 if is_new else changes[0].learned_us if changes[0].state == "new" else 0
    known_us = [first_us, *(change.learned_us for change in changes[1:]), NEVER_US]
    heading = (
        job.worker_id,
        job.task_id,
        job.opened_us,
        job.offer is not None,
        job.offer and job.offer.answer_by_us,
    )
    return [
        (*heading, from_us, until_us, *change_row(change))
        for change, from_us, until_us in zip(changes, known_us, known_us[1:], strict=False)
        if from_us < until_us and job.withdrawn_us is None
    ]
