"""The one step that replay and dispatch share: the record so far and an instance give new offers."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from time import perf_counter

import polars as pl

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.assignment.given_preferences import BoundModel
from pta_pipeline.assignment.problem import Preference
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.timing import free_us
from pta_pipeline.base.clock import MINUTE_US, Instance
from pta_pipeline.errors import UsageError
from pta_pipeline.market.market import Market
from pta_pipeline.market.matching import match
from pta_pipeline.market.offers.offer import (
    TERMS_SCHEMA,
    Offer,
    frame_of,
    offers_frame,
    offers_in,
    terms_in,
    terms_row,
)
from pta_pipeline.market.offers.record import Record
from pta_pipeline.market.routing import route
from pta_pipeline.market.snapshot import Plan, Snapshot
from pta_pipeline.preferences.model import PreferenceModel


@dataclass(frozen=True)
class Decision:
    snapshot: Snapshot
    plan: Plan
    solve_ms: float

    @property
    def offers(self) -> list[Offer]:
        return self.plan.offers

    @property
    def workers(self) -> int:
        problem = self.snapshot.problem
        return int((free_us(problem) <= problem.decision_us).sum())

    @property
    def tasks(self) -> int:
        return int((self.snapshot.problem.tasks.places > 0).sum())


class Policy:
    """A model and an algorithm, put to work on one day's market."""

    def __init__(self, market: Market, model: PreferenceModel, settings: AssignmentSettings) -> None:
        if algorithm(settings.algorithm).plans_days and market.tasks.work is None:
            raise UsageError(
                "routes needs a platform's shifts and tasks. For check-ins, choose another algorithm."
            )
        self.market, self.model, self.settings = market, model, settings
        self._bound = BoundModel(model, market.worker_ids, market.tasks, market.categories, settings)

    def preference(self, snapshot: Snapshot) -> Preference:
        instance = snapshot.instance
        return self._bound.among(
            snapshot.available.codes, snapshot.task_rows, instance.start_us, instance.slot
        )

    def snapshot(self, instance: Instance) -> Snapshot:
        looks_ahead_us = algorithm(self.settings.algorithm).looks_ahead_minutes * MINUTE_US
        return self.market.snapshot(instance, looks_ahead_us)

    def decide(self, instance: Instance) -> Decision:
        """Brings the record up to the instance. The plan is not booked yet."""
        self.market.learn(instance.decision_us)
        snapshot = self.snapshot(instance)
        began_s = perf_counter()
        plan = (route if snapshot.routes else match)(snapshot, self.preference(snapshot), self.settings)
        return Decision(snapshot, plan, (perf_counter() - began_s) * 1000)

    def replay(self, instances: Iterable[Instance], carried: Record | None = None) -> list[Decision]:
        """Decide the instances in order, after the jobs carried over from earlier days."""
        self.market.begin(carried)
        decisions = []
        for instance in instances:
            decisions.append(self.decide(instance))
            self.market.book(decisions[-1].plan, instance.decision_us)
        return decisions


def assignments_frame(decisions: Sequence[Decision], market: Market) -> pl.DataFrame:
    """The columns of `OFFER_SCHEMA`, with slot, venue_id and success."""
    slots = [decision.snapshot.instance.slot for decision in decisions for _ in decision.offers]
    offers = offers_frame([offer for decision in decisions for offer in decision.offers])
    offers = offers.with_columns(slot=pl.Series(slots, dtype=pl.Int64))
    venues = market.tables.tasks.select("task_id", "venue_id").unique("task_id")
    return market.judged(offers.join(venues, on="task_id", how="left", maintain_order="left"))


def instances_frame(decisions: Sequence[Decision]) -> pl.DataFrame:
    """What each decision had before it: free workers, and open tasks with a place left."""
    return pl.DataFrame(
        [(each.snapshot.instance.start_us, each.workers, each.tasks, each.solve_ms) for each in decisions],
        schema={"start_us": pl.Int64, "workers": pl.Int64, "tasks": pl.Int64, "solve_ms": pl.Float64},
        orient="row",
    )


def plan_frames(decisions: Sequence[Decision]) -> dict[str, pl.DataFrame]:
    """All that `plans_in` needs to book the decisions again."""
    retimed = [
        (each.snapshot.instance.start_us, number, *terms_row(terms))
        for each in decisions
        for number, terms in each.plan.retimed.items()
    ]
    schema = pl.Schema({"start_us": pl.Int64, "job": pl.Int64} | TERMS_SCHEMA)
    offers = offers_frame(offer for each in decisions for offer in each.offers)
    return {"offers": offers, "retimed": frame_of(retimed, schema)}


def plans_in(frames: Mapping[str, pl.DataFrame]) -> defaultdict[int, Plan]:
    """By the start of their instances. The assignments of check-ins are the offers as they were made."""
    plans: defaultdict[int, Plan] = defaultdict(lambda: Plan([], {}, [], {}))
    for offer in offers_in(frames.get("offers", frames["assignments"])):
        plans[offer.start_us].offers.append(offer)
    for start_us, number, *terms in frames["retimed"].iter_rows() if "retimed" in frames else ():
        plans[start_us].retimed[number] = terms_in(terms)
    return plans
