"""The stages that replay a day: its market, `selective`'s reserve, the assignments and their metrics."""

from dataclasses import replace
from datetime import date, timedelta
from typing import TYPE_CHECKING

import polars as pl

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.clock import days_between, midnight_us
from pta_pipeline.errors import PtaError
from pta_pipeline.evaluation.metrics import instance_metrics
from pta_pipeline.market.offers import Offer, offers_in
from pta_pipeline.market.reserve import choose_reserve, try_reserves, with_fading_reserve
from pta_pipeline.market.scene import Market
from pta_pipeline.market.step import Policy, assignments_frame, instances_frame
from pta_pipeline.market.tables import MarketTables, checkin_tables
from pta_pipeline.pipeline.audit import infeasible
from pta_pipeline.pipeline.sources import ONE_DAY
from pta_pipeline.pipeline.stage import Stage
from pta_pipeline.settings import Settings
from pta_pipeline.store.derived import Product

if TYPE_CHECKING:
    from pta_pipeline.pipeline.engine import Pipeline

_A_YEAR_MINUTES = 365 * 24 * 60


def tables_from(product: Product) -> MarketTables:
    return MarketTables(**product.frames)


def chooses_reserve(settings: Settings) -> bool:
    return "reserve" in algorithm(settings.algorithm).settings and settings.reserve is None


def with_reserve(settings: Settings, reserve: float, history_rows: int) -> Settings:
    """With no history there is no better worker to wait for, so every task takes anyone."""
    unchosen = {} if history_rows else {"last_chance_minutes": _A_YEAR_MINUTES}
    return with_fading_reserve(settings, reserve).model_copy(update=unchosen)


def settings_of_day(pipeline: "Pipeline", day: date) -> Settings:
    """The scenario's settings, with that day's reserve filled in."""
    if not chooses_reserve(pipeline.settings):
        return pipeline.settings
    reserve, model = (pipeline.ensure(stage, day).facts for stage in ("reserve", "preference_model"))
    return with_reserve(pipeline.settings, reserve["reserve"], model["history_rows"])


def lead_up(pipeline: "Pipeline", day: date) -> list[date]:
    """The days to replay before this one, because shifts or tasks run from each into the next."""
    first, start = day, pipeline.settings.replay_start
    while pipeline.from_feeds and first != start and pipeline.sources.feeds_since(first) < first:
        first -= ONE_DAY
    return days_between(first, day - ONE_DAY)


def carried_offers(pipeline: "Pipeline", day: date) -> list[Offer]:
    """The offers of earlier days that can still bear on this one."""
    offers = []
    for earlier in lead_up(pipeline, day):
        # In order, so that each finds the day before it ready.
        pipeline.ensure("assignments", earlier)
        if earlier >= pipeline.sources.feeds_since(day) - ONE_DAY:
            offers += offers_in(pipeline.load("assignments", earlier).frames["assignments"])
    return offers


def _market_settings(settings: Settings) -> tuple[str, ...]:
    rules = () if settings.market == "feeds" else ("instance_minutes", "valid_hours", "exclude_visited")
    return ("market", *rules)


def _market_reads(pipeline: "Pipeline", day: date) -> list[str]:
    sources = pipeline.sources
    return sources.feeds_digest(day) if pipeline.from_feeds else [sources.inputs.digest("checkins", day, day)]


def _build_market(pipeline: "Pipeline", day: date) -> Product:
    if pipeline.from_feeds:
        tables = pipeline.sources.feeds(day)
    else:
        checkins = pipeline.sources.inputs.read("checkins", day, day)
        tables = checkin_tables(checkins, day, pipeline.timezone, pipeline.settings)
    frames = {name: frame for name, frame in vars(tables).items() if frame is not None}
    return Product(
        frames, facts={"rows": len(tables.tasks), "workers": tables.workers["worker_id"].n_unique()}
    )


def _policy_settings(settings: Settings) -> tuple[str, ...]:
    return (
        "instance_minutes",
        "radius_km",
        "speed_kmh",
        "algorithm",
        *algorithm(settings.algorithm).settings,
    )


def _build_trials(pipeline: "Pipeline", day: date) -> Product:
    tables = tables_from(pipeline.load("market", day))
    # The next day must not be seen, since its reserve is chosen from this.
    in_time = pl.col("at_us") < midnight_us(day + ONE_DAY, pipeline.timezone)
    market = Market(replace(tables, events=tables.events.filter(in_time)), day, pipeline.timezone)
    return Product(
        {"trials": try_reserves(market, pipeline.model(day), pipeline.instances(day), pipeline.settings)}
    )


def trial_days(pipeline: "Pipeline", day: date) -> list[date]:
    days = days_between(day - timedelta(pipeline.settings.reserve_days), day - ONE_DAY)
    inputs = pipeline.sources.inputs
    return [
        earlier
        for earlier in days
        if inputs.row_count("tasks" if pipeline.from_feeds else "checkins", earlier)
    ]


def _build_reserve(pipeline: "Pipeline", day: date) -> Product:
    trials = [
        pipeline.load("reserve_trials", earlier).frames["trials"] for earlier in trial_days(pipeline, day)
    ]
    return Product(facts={"reserve": choose_reserve(trials), "days_tried": len(trials)})


def _reserve_reads(pipeline: "Pipeline", day: date) -> list[str]:
    return [pipeline.fingerprint("reserve_trials", earlier) for earlier in trial_days(pipeline, day)]


def _assignments_settings(settings: Settings) -> tuple[str, ...]:
    return (*_policy_settings(settings), *(["replay_start"] if settings.market == "feeds" else []))


def _assignments_reads(pipeline: "Pipeline", day: date) -> list[str]:
    return [pipeline.fingerprint("assignments", earlier) for earlier in lead_up(pipeline, day)][-1:]


def _build_assignments(pipeline: "Pipeline", day: date) -> Product:
    tables, carried = tables_from(pipeline.load("market", day)), carried_offers(pipeline, day)
    policy = Policy(
        Market(tables, day, pipeline.timezone), pipeline.model(day), settings_of_day(pipeline, day)
    )
    decisions = policy.replay(pipeline.instances(day), carried)
    assignments, instances = assignments_frame(decisions, tables), instances_frame(decisions)
    faults = infeasible(policy.market, offers_in(assignments), carried, policy.settings)
    facts = {"rows": len(assignments), "solve_ms": instances["solve_ms"].sum(), "infeasible": len(faults)}
    return Product(
        {"assignments": assignments, "instances": instances},
        facts=facts | ({"first_fault": faults[0]} if faults else {}),
    )


def _build_metrics(pipeline: "Pipeline", day: date) -> Product:
    replayed = pipeline.load("assignments", day)
    if replayed.facts["infeasible"]:
        raise PtaError(
            f"The assignments of {day} are withheld as infeasible. {replayed.facts['first_fault']}."
        )
    assignments = replayed.frames["assignments"]
    metrics = instance_metrics(
        replayed.frames["instances"], assignments, from_checkins=not pipeline.from_feeds
    )
    facts = {
        "rows": len(metrics),
        "assignments": len(assignments),
        "successes": assignments["success"].sum() if assignments["success"].count() else None,
        "asr": assignments["success"].mean(),
        "mean_distance_km": assignments["distance_km"].mean(),
        "solve_ms": replayed.facts["solve_ms"],
    }
    # The views read both frames from here: a day's audited assignments and metrics appear in one step.
    return Product({"metrics": metrics, "assignments": assignments}, facts=facts)


REPLAY_STAGES = {
    "market": Stage(_build_market, settings=_market_settings, reads=_market_reads),
    "reserve_trials": Stage(_build_trials, lambda _: ("market", "preference_model"), _policy_settings),
    "reserve": Stage(
        _build_reserve,
        settings=lambda _: ("reserve_days",),
        reads=_reserve_reads,
        of_other_days="reserve_trials",
    ),
    "assignments": Stage(
        _build_assignments,
        lambda settings: ("market", "preference_model", *(["reserve"] if chooses_reserve(settings) else [])),
        _assignments_settings,
        _assignments_reads,
    ),
    "metrics": Stage(_build_metrics, lambda _: ("assignments",)),
}
