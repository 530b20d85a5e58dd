"""The one step that replay and dispatch share: the offers so far and an instance give new offers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np
import polars as pl

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.assignment.given_preferences import BoundModel
from pta_pipeline.assignment.problem import Preference
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solve import solve
from pta_pipeline.assignment.timing import free_us
from pta_pipeline.base.clock import MINUTE_US, Instance
from pta_pipeline.market.offers import Offer, job_terms, offers_frame
from pta_pipeline.market.scene import Market, Scene
from pta_pipeline.preferences.model import PreferenceModel


@dataclass(frozen=True)
class Decision:
    scene: Scene
    offers: list[Offer]
    solve_ms: float

    @property
    def workers(self) -> int:
        problem = self.scene.problem
        return int((free_us(problem) <= problem.decision_us).sum())

    @property
    def tasks(self) -> int:
        return int((self.scene.problem.tasks.places > 0).sum())


class Policy:
    """A model and an algorithm, put to work on one day's market."""

    def __init__(self, market: Market, model: PreferenceModel, settings: AssignmentSettings) -> None:
        self.market, self.model, self.settings = market, model, settings
        self._bound = BoundModel(model, market.worker_ids, market.tasks, market.categories, settings)

    def preference(self, scene: Scene) -> Preference:
        return self._bound.among(
            scene.crew.codes, scene.task_rows, scene.instance.start_us, scene.instance.slot
        )

    def scene(self, instance: Instance) -> Scene:
        return self.market.scene(instance, algorithm(self.settings.algorithm).looks_ahead_minutes * MINUTE_US)

    def step(self, instance: Instance) -> Decision:
        """Decide the instance, and book its offers in the market."""
        scene, market = self.scene(instance), self.market
        workers, tasks = scene.problem.workers, scene.problem.tasks
        began_s = perf_counter()
        matches = solve(scene.problem, self.preference(scene), self.settings)
        solve_ms = (perf_counter() - began_s) * 1000
        who, what = matches.worker, matches.task
        columns = (
            workers.ids[who],
            tasks.ids[what],
            np.array(market.categories, object)[tasks.category[what]],
            *(matches.preference, matches.distance_km, matches.arrives_us),
            *(
                tasks.lat[what],
                tasks.lon[what],
                workers.lat[who],
                workers.lon[who],
                scene.crew.placed_us[who],
            ),
            *(matches.departs_us, matches.starts_us, matches.ends_us),
        )
        answer_by_us = market.answer_by_us(instance.decision_us)
        offers = [
            Offer._make((instance.start_us, instance.decision_us, *row, *terms, answer_by_us, None, None))
            for *row, terms in zip(*(each.tolist() for each in columns), job_terms(tasks, what), strict=True)
        ]
        market.book(offers)
        return Decision(scene, offers, solve_ms)

    def replay(self, instances: Iterable[Instance], carried: Iterable[Offer] = ()) -> list[Decision]:
        """Decide the instances in order, after the offers carried over from earlier days."""
        self.market.begin(carried)
        return [self.step(instance) for instance in instances]


def assignments_frame(decisions: Sequence[Decision], market: Market) -> pl.DataFrame:
    """The columns of `Offer`, with slot, venue_id and success."""
    slots = [decision.scene.instance.slot for decision in decisions for _ in decision.offers]
    offers = offers_frame([offer for decision in decisions for offer in decision.offers])
    offers = offers.with_columns(slot=pl.Series(slots, dtype=pl.Int64))
    venues = market.tables.tasks.select("task_id", "venue_id").unique("task_id")
    return market.judged(offers.join(venues, on="task_id", how="left", maintain_order="left"))


def instances_frame(decisions: Sequence[Decision]) -> pl.DataFrame:
    """What each decision had before it: free workers, and open tasks with a place left."""
    return pl.DataFrame(
        [(each.scene.instance.start_us, each.workers, each.tasks, each.solve_ms) for each in decisions],
        schema={"start_us": pl.Int64, "workers": pl.Int64, "tasks": pl.Int64, "solve_ms": pl.Float64},
        orient="row",
    )
