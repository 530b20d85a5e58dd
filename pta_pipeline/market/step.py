"""The one step that replay and dispatch share: the record so far and an instance give new offers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from time import perf_counter

import polars as pl

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.assignment.given_preferences import BoundModel
from pta_pipeline.assignment.problem import Preference
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.timing import free_us
from pta_pipeline.base.clock import MINUTE_US, Instance
from pta_pipeline.market.market import Market
from pta_pipeline.market.matching import match
from pta_pipeline.market.offers.offer import Offer, offers_frame
from pta_pipeline.market.offers.record import Record
from pta_pipeline.market.snapshot import Snapshot
from pta_pipeline.preferences.model import PreferenceModel


@dataclass(frozen=True)
class Decision:
    snapshot: Snapshot
    offers: list[Offer]
    solve_ms: float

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
        """Brings the record up to the instance. The offers are not booked yet."""
        self.market.learn(instance.decision_us)
        snapshot = self.snapshot(instance)
        began_s = perf_counter()
        offers = match(snapshot, self.preference(snapshot), self.settings)
        return Decision(snapshot, offers, (perf_counter() - began_s) * 1000)

    def replay(self, instances: Iterable[Instance], carried: Record | None = None) -> list[Decision]:
        """Decide the instances in order, after the jobs carried over from earlier days."""
        self.market.begin(carried)
        decisions = []
        for instance in instances:
            decisions.append(self.decide(instance))
            self.market.book(decisions[-1].offers)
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
