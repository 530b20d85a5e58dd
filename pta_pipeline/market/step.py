"""The one step that replay and dispatch share: bookings and an instance give new offers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from time import perf_counter

import polars as pl

from pta_pipeline.assignment.problem import Preference
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solve import solve
from pta_pipeline.base.clock import Instance
from pta_pipeline.market.offers import Bookings, BookingsInOrder, Offer, offers_frame
from pta_pipeline.market.scene import Market, Scene
from pta_pipeline.preferences.model import PreferenceModel, scorer


@dataclass(frozen=True)
class Decision:
    scene: Scene
    offers: list[Offer]
    solve_ms: float

    @property
    def workers(self) -> int:
        return len(self.scene.problem.workers.ids)

    @property
    def tasks(self) -> int:
        return int((self.scene.problem.tasks.places > 0).sum())


class Policy:
    """A model and an algorithm, put to work on one day's market."""

    def __init__(self, market: Market, model: PreferenceModel, settings: AssignmentSettings) -> None:
        self.market, self.settings = market, settings
        self._score = scorer(model, market.worker_ids, market.categories)

    def preference(self, scene: Scene) -> Preference:
        return lambda rows, codes: self._score(scene.worker_codes[rows], codes, scene.instance.slot)

    def step(self, instance: Instance, bookings: Bookings) -> Decision:
        scene = self.market.scene(instance, bookings, self.settings)
        workers, tasks = scene.problem.workers, scene.problem.tasks
        began_s = perf_counter()
        matches = solve(scene.problem, self.preference(scene), self.settings)
        solve_ms = (perf_counter() - began_s) * 1000
        who, what = matches.worker, matches.task
        offers = map(
            Offer,
            repeat(instance.start_us),
            repeat(instance.decision_us),
            workers.ids[who],
            tasks.ids[what],
            [self.market.categories[code] for code in tasks.category[what]],
            matches.preference.tolist(),
            matches.distance_km.tolist(),
            matches.arrives_us.tolist(),
            tasks.lat[what].tolist(),
            tasks.lon[what].tolist(),
            workers.lat[who].tolist(),
            workers.lon[who].tolist(),
            scene.placed_us[who].tolist(),
        )
        return Decision(scene, list(offers), solve_ms)

    def replay(self, instances: Iterable[Instance], carried: Iterable[Offer] = ()) -> list[Decision]:
        """Decide the instances in order, after the offers carried over from earlier days."""
        bookings, decisions = BookingsInOrder(carried), []
        for instance in instances:
            decisions.append(self.step(instance, bookings))
            bookings.add(decisions[-1].offers)
        return decisions


def assignments_frame(decisions: Sequence[Decision], market: Market) -> pl.DataFrame:
    """The columns of `Offer`, with slot, venue_id and success."""
    slots = [decision.scene.instance.slot for decision in decisions for _ in decision.offers]
    offers = offers_frame([offer for decision in decisions for offer in decision.offers])
    offers = offers.with_columns(slot=pl.Series(slots, dtype=pl.Int64))
    venues = market.tables.tasks.select("task_id", "venue_id")
    return market.judged(offers.join(venues, on="task_id", how="left", maintain_order="left"))


def instances_frame(decisions: Sequence[Decision]) -> pl.DataFrame:
    """What each decision had before it: free workers, and open tasks with a place left."""
    return pl.DataFrame(
        [(each.scene.instance.start_us, each.workers, each.tasks, each.solve_ms) for each in decisions],
        schema={"start_us": pl.Int64, "workers": pl.Int64, "tasks": pl.Int64, "solve_ms": pl.Float64},
        orient="row",
    )
