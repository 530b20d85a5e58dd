"""The stages that replay a day: its market, `selective`'s reserve, the assignments and their metrics."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import polars as pl

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.base.clock import ONE_DAY, Instance, day_instances, days_between, midnight_us
from pta_pipeline.errors import PtaError
from pta_pipeline.evaluation.tally import instance_metrics
from pta_pipeline.market.feeds.market import FeedMarket
from pta_pipeline.market.feeds.simulated import SimulatedAnswers
from pta_pipeline.market.market import Market, MarketTables
from pta_pipeline.market.offers.outcomes import Outcome
from pta_pipeline.market.offers.record import Record, jobs_frame, jobs_in
from pta_pipeline.market.reserve import choose_reserve, try_reserves, with_fading_reserve
from pta_pipeline.market.step import Decision, Policy, assignments_frame, instances_frame, plan_frames
from pta_pipeline.preferences.acceptance.simulator import Simulator
from pta_pipeline.preferences.model import is_calibrated
from pta_pipeline.settings import Settings
from pta_pipeline.stages.audit import infeasible
from pta_pipeline.stages.models import given_model
from pta_pipeline.stages.stage import Given, Stage
from pta_pipeline.stages.travel import TRAVEL_SETTINGS, needs_travel_model, travel_of
from pta_pipeline.store.derived import Product

_A_YEAR_MINUTES = 365 * 24 * 60


def chooses_reserve(settings: Settings) -> bool:
    return "reserve" in algorithm(settings.algorithm).settings and settings.reserve is None


def with_reserve(settings: Settings, reserve: float, history_rows: int) -> Settings:
    """With no history there is no better worker to wait for, so every task takes anyone."""
    unchosen = {} if history_rows else {"last_chance_minutes": _A_YEAR_MINUTES}
    return with_fading_reserve(settings, reserve).model_copy(update=unchosen)


def replay_policy(given: Given) -> Policy:
    """From what `assignments` is given: the scenario's settings, with that day's reserve filled in."""
    settings = given.settings
    if "reserve" in given.parents:
        reserve, model = (given.parents[stage]().facts for stage in ("reserve", "preference_model"))
        settings = with_reserve(settings, reserve["reserve"], model["history_rows"])
    if not simulates(settings):
        market = given.market.replayed(given.parents["market"](), given.day, travel_of(given))
        return Policy(market, given_model(given), settings)
    simulator = Simulator.from_arrays(given.parents["simulator"]().arrays)
    return Policy(_simulated(given, simulator, _carried(given, "answers")), given_model(given), settings)


def simulates(settings: Settings) -> bool:
    return settings.answers == "simulated" and settings.market == "feeds"


def _simulated(given: Given, simulator: Simulator, earlier_answers: Sequence[pl.DataFrame]) -> Market:
    tables = MarketTables(**given.parents["market"]().frames)
    tables = replace(tables, events=pl.concat([tables.events.clear(), *earlier_answers]))
    answers = partial(SimulatedAnswers, simulator=simulator)
    return FeedMarket(tables, given.day, given.sources.timezone, given.settings, travel_of(given), answers)


def _lead_up(given: Given) -> list[date]:
    """The days to replay before this one, because shifts or tasks run from each into the next."""
    first = given.day
    while first != given.settings.replay_start and given.market.since(first) < first:
        first -= ONE_DAY
    return days_between(first, given.day - ONE_DAY)


def carried_record(given: Given) -> Record:
    """The jobs of earlier days that can still bear on this one, as they stood at midnight."""
    since_us = midnight_us(given.market.since(given.day) - ONE_DAY, given.sources.timezone)
    jobs = [job for frame in _carried(given, "jobs") for job in jobs_in(frame)]
    held = (job for job in jobs if job.opened_us > since_us or job.held_until_us(0) > since_us)
    return Record(held, max((job.number for job in jobs), default=0) + 1)


def _carried(given: Given, part: str) -> list[pl.DataFrame]:
    eve = given.earlier.get(given.day - ONE_DAY)
    return [eve().frames[part]] if eve else []


def _of_feeds(given: Given, market: Market, decisions: Sequence[Decision]) -> dict[str, pl.DataFrame]:
    """The plans as they were made; and for the next day, the record and the simulated answers to come."""
    if not isinstance(market, FeedMarket):
        return {}
    frames = plan_frames(decisions) | {"jobs": jobs_frame(market.record.jobs.values())}
    if simulates(given.settings):
        answers = pl.DataFrame(market.answers.unheard(), Outcome._fields, orient="row")
        frames["answers"] = answers.select(market.tables.events.columns).cast(market.tables.events.schema)
    return frames


def _market_settings(settings: Settings) -> tuple[str, ...]:
    rules = () if settings.market == "feeds" else ("instance_minutes", "valid_hours", "exclude_visited")
    return ("market", *rules)


def _build_market(given: Given) -> Product:
    tables = given.market.tables(given.day)
    frames = {name: frame for name, frame in vars(tables).items() if frame is not None}
    tasks = tables.tasks.filter(pl.col("expires_us") >= midnight_us(given.day, given.sources.timezone))
    facts = {"rows": len(tasks), "workers": tables.workers["worker_id"].n_unique()}
    return Product(frames, facts=facts)


def _policy_settings(settings: Settings) -> tuple[str, ...]:
    own = algorithm(settings.algorithm).settings
    return ("instance_minutes", "radius_km", "speed_kmh", "algorithm", *own)


def _later_settings(settings: Settings) -> tuple[str, ...]:
    of_feeds = (
        "service_minutes",
        "offer_ahead_minutes",
        "shift_covers",
        *["max_jobs"] * algorithm(settings.algorithm).has_routes,
    )
    of_answers = ("offer_timeout_minutes", "rest_after_ignored", "overrun_minutes")
    is_of_feeds = settings.market == "feeds"
    return (
        *(*TRAVEL_SETTINGS, "travel_overhead_minutes") * (is_of_feeds or settings.travel == "roads"),
        *(*of_feeds, *of_answers) * is_of_feeds,
        *("exploration", "tie_seed") * (settings.exploration > 0),
    )


def _travel_model(given: Given) -> list[str]:
    return ["travel_model"] * needs_travel_model(given)


def _instances(given: Given) -> list[Instance]:
    return day_instances(given.day, given.sources.timezone, given.settings.instance_minutes)


def _build_trials(given: Given) -> Product:
    model, frames = given_model(given), given.parents["market"]().frames
    market: Market
    if is_calibrated(model) and given.settings.market == "feeds":
        # A refused task is offered again, which the recorded answers could not show for offers never made.
        market = _simulated(given, Simulator.believing(model), ())
    else:
        # The next day must not be seen, since its reserve is chosen from this.
        end_us, cancelled_us = (
            midnight_us(given.day + ONE_DAY, given.sources.timezone),
            pl.col("^cancelled_us$"),
        )
        events = frames["events"].filter(pl.col("at_us") < end_us)
        tasks = frames["tasks"].with_columns(pl.when(cancelled_us < end_us).then(cancelled_us))
        market = given.market.replayed(
            Product({**frames, "events": events, "tasks": tasks}), given.day, travel_of(given)
        )
        # With no recorded answer, nearly every offer would time out.
        market.rules = market.rules.model_copy(update={"offer_timeout_minutes": None})
    return Product({"trials": try_reserves(market, model, _instances(given), given.settings)})


def _trial_days(given: Given) -> list[date]:
    days = days_between(given.day - timedelta(given.settings.reserve_days), given.day - ONE_DAY)
    return [day for day in days if given.sources.inputs.row_count(given.market.kinds[-1], day)]


def _build_reserve(given: Given) -> Product:
    trials = [load().frames["trials"] for load in given.earlier.values()]
    return Product(facts={"reserve": choose_reserve(trials), "days_tried": len(trials)})


def _build_assignments(given: Given) -> Product:
    policy, carried = replay_policy(given), carried_record(given)
    decisions = policy.replay(_instances(given), carried)
    assignments, instances = assignments_frame(decisions, policy.market), instances_frame(decisions)
    faults = infeasible(policy.market, [decision.plan for decision in decisions])
    warnings = [each.plan.warning for each in decisions if each.plan.warning]
    facts = {"rows": len(assignments), "solve_ms": instances["solve_ms"].sum(), "infeasible": len(faults)}
    return Product(
        {"assignments": assignments, "instances": instances, **_of_feeds(given, policy.market, decisions)},
        facts=facts
        | ({"warning": warnings[0]} if warnings else {})
        | ({"first_fault": faults[0].sentence} if faults else {}),
    )


def _build_metrics(given: Given) -> Product:
    replayed, day = given.parents["assignments"](), given.day
    if replayed.facts["infeasible"]:
        raise PtaError(
            f"The assignments of {day} are withheld as infeasible. {replayed.facts['first_fault']}."
        )
    assignments = replayed.frames["assignments"]
    metrics = instance_metrics(
        replayed.frames["instances"], assignments, from_checkins=given.settings.market == "checkins"
    )
    facts = {
        "rows": len(metrics),
        "assignments": len(assignments),
        "successes": assignments["success"].sum() if assignments["success"].count() else None,
        "asr": assignments["success"].mean(),
        "mean_distance_km": assignments["distance_km"].mean(),
        "solve_ms": replayed.facts["solve_ms"],
        "answers": "simulated" if simulates(given.settings) else None,
    }
    # The views read both frames from here: a day's audited assignments and metrics appear in one step.
    return Product({"metrics": metrics, "assignments": assignments}, facts=facts)


REPLAY_STAGES = {
    "market": Stage(
        _build_market,
        settings=_market_settings,
        settings_if_changed=lambda settings: (
            ("instance_minutes", "max_shift_hours") if settings.market == "feeds" else ("hours",)
        ),
        reads=lambda given: given.market.digest(given.day),
    ),
    "reserve_trials": Stage(
        _build_trials,
        lambda _: ("market", "preference_model"),
        _policy_settings,
        settings_if_changed=_later_settings,
        parents_at_times=_travel_model,
    ),
    "reserve": Stage(
        _build_reserve,
        settings=lambda _: ("reserve_days",),
        earlier_days=_trial_days,
        earlier_stage="reserve_trials",
    ),
    "assignments": Stage(
        _build_assignments,
        lambda settings: (
            "market",
            "preference_model",
            *["reserve"] * chooses_reserve(settings),
            *["simulator"] * simulates(settings),
        ),
        lambda settings: (*_policy_settings(settings), *["replay_start"] * (settings.market == "feeds")),
        settings_if_changed=_later_settings,
        parents_at_times=_travel_model,
        earlier_days=_lead_up,
    ),
    "metrics": Stage(_build_metrics, lambda _: ("assignments",)),
}
