"""Why each worker and task came out of a decision as it did."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import polars as pl

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.assignment.eligibility import is_offerable
from pta_pipeline.assignment.obstacles import pair_reasons, task_obstacles
from pta_pipeline.assignment.routes.bundles import Bundles, plan_bundles
from pta_pipeline.assignment.solve import plan
from pta_pipeline.market.offers.offer import Offer
from pta_pipeline.market.offers.record import Record
from pta_pipeline.market.offers.states import STATES
from pta_pipeline.market.snapshot import Snapshot
from pta_pipeline.market.step import Policy


class Reason(NamedTuple):
    """How a way of getting nothing is told, of a task and of a worker."""

    obstacle: str | None
    of_task: str
    of_worker: str


# From the furthest from an assignment to the nearest. The nearest that was reached is the reason given.
REASONS = {
    "nobody free": Reason(None, "nobody in range, as no worker was online and free", "no task was open"),
    "nobody in range": Reason("out_of_range", "nobody in range", "no task in range"),
    "not ready": Reason(
        "not_ready",
        "not ready for longer than offer_ahead_minutes",
        "the tasks in range were not ready for long",
    ),
    "no route": Reason("no_way", "no route from any free worker in range", "no route to any task in range"),
    "too late to arrive": Reason(
        "too_late",
        "too late to arrive for every free worker in range",
        "too late to arrive at any task in range",
    ),
    "too late to finish": Reason(
        "past_due",
        "too late to finish by its due time for every worker who could arrive",
        "too late to finish any task within reach by its due time",
    ),
    "past the shift": Reason(
        "past_shift",
        "it would run past the shift of every worker who could reach it",
        "the tasks within reach would run past the shift",
    ),
    "too heavy": Reason(
        "too_heavy",
        "its load was more than any worker who could reach it had capacity left for",
        "the tasks within reach were more than their capacity left",
    ),
    "not allowed": Reason(
        "not_allowed",
        "its category is not allowed for the workers who could reach it",
        "not allowed to take the categories within reach",
    ),
    "already performed": Reason(
        "barred",
        "already performed by the workers who could reach it",
        "already performed the tasks within reach",
    ),
    **{
        answer: Reason(
            None, f"{answer} by the workers who could reach it", f"{answer} the tasks within reach"
        )
        for answer in ("ignored", "abandoned", "declined")
    },
    "cancelled": Reason(None, "it was cancelled", "the tasks within reach were cancelled"),
    "full": Reason("full", "it was full", "the tasks within reach were full"),
    "below the reserve": Reason("below_reserve", *["every possible offer was below the reserve"] * 2),
    "no room in a route": Reason(
        None,
        "it fitted into the route of no worker who could reach it",
        "no task within reach fitted into their route",
    ),
    "not planned for now": Reason(
        None,
        "the plan of the day had it for later, or had no room for it",
        "the plan of the day had nothing for them that was due to be offered",
    ),
    "outbid": Reason(
        None,
        "outbid, as the workers who could take it went to other tasks",
        "outbid, as the tasks they could take went to other workers",
    ),
    "held back": Reason(
        None,
        "held back for a later decision, which could start it as soon",
        "held back for a later decision, which could start the task as soon",
    ),
    "assigned": Reason(None, "", ""),
}
_RANK = {name: rank for rank, name in enumerate(REASONS)}
_REASON_OF_OBSTACLE = {None: "outbid"} | {
    each.obstacle: name for name, each in REASONS.items() if each.obstacle
}


@dataclass(frozen=True)
class PastDecision:
    """A past decision: what it saw, and what it offered."""

    policy: Policy
    snapshot: Snapshot
    offers: Sequence[Offer]
    # What has become of the day's jobs since.
    outlook: Callable[[], Record]
    # The inputs or the ledger are no longer those that the decision saw.
    changed: bool = False

    @cached_property
    def planned(self) -> set[tuple[int, int]]:
        """The rows of the pairs that an algorithm which may wait had in mind."""
        if not algorithm(self.policy.settings.algorithm).is_due:
            return set()
        if self._bundles:
            return self._bundles.planned
        candidates, chosen = plan(
            self.snapshot.problem, self.policy.preference(self.snapshot), self.policy.settings
        )
        return set(
            zip(candidates.pairs.worker[chosen].tolist(), candidates.pairs.task[chosen].tolist(), strict=True)
        )

    def beaten(self, rows: tuple[int, int]) -> str:
        """Why a pair that met no obstacle was not offered."""
        if algorithm(self.policy.settings.algorithm).plans_days:
            return "not planned for now"
        if self._bundles and rows not in self._bundles.possible:
            return "no room in a route"
        return "held back" if rows in self.planned else "outbid"

    @cached_property
    def _bundles(self) -> Bundles | None:
        routes, policy = self.snapshot.routes, self.policy
        return routes and plan_bundles(routes.question, policy.preference(self.snapshot), policy.settings)

    @cached_property
    def closed(self) -> list[str | None]:
        """For each task, why no worker at all could be offered it."""
        problem = self.snapshot.problem
        facts = zip(
            self.snapshot.holders,
            problem.tasks.places,
            is_offerable(problem, self.policy.settings),
            strict=True,
        )
        return [
            "cancelled"
            if holders.is_cancelled
            else "full"
            if not places
            else None
            if is_near
            else "not ready"
            for holders, places, is_near in facts
        ]


def _is_refusal(state: str) -> bool:
    return state in STATES and STATES[state].is_yes is False


def nearest_miss(reasons: Iterable[str]) -> str:
    return max(reasons, key=_RANK.__getitem__, default="nobody free")


def task_fate(reasons: Iterable[str]) -> str:
    """One reason for a task, from those of its decisions."""
    every = set(reasons)
    if "cancelled" in every and "assigned" not in every:
        return "cancelled"
    return nearest_miss(every - {"not ready"} or every)


def options(past: PastDecision, *, worker: int | None = None, task: int | None = None) -> pl.DataFrame:
    """Every pair of one worker's or task's row, the best first, with its `reason`."""
    problem, market = past.snapshot.problem, past.policy.market
    pairs = pair_reasons(
        problem, past.policy.preference(past.snapshot), past.policy.settings, worker=worker, task=task
    )
    chosen = {(offer.worker_id, offer.task_id) for offer in past.offers}
    worker_ids = problem.workers.ids[pairs["worker"].to_numpy()].tolist()
    task_rows = pairs["task"].to_numpy()
    task_ids = problem.tasks.ids[task_rows].tolist()

    def reason(worker_id: str, task_id: str, rows: tuple[int, int], obstacle: str | None) -> str:
        holders = past.snapshot.holders[rows[1]]
        if (worker_id, task_id) in chosen:
            return "assigned"
        if obstacle in ("barred", "full") and holders.is_cancelled:
            return "cancelled"
        if obstacle == "barred" and _is_refusal(holders.barred[worker_id]):
            return STATES[holders.barred[worker_id]].status
        return (
            past.beaten(rows) if obstacle is None or rows in past.planned else _REASON_OF_OBSTACLE[obstacle]
        )

    reasons = list(
        map(reason, worker_ids, task_ids, pairs.select("worker", "task").rows(), pairs["obstacle"])
    )
    table = pairs.select("preference", "distance_km", "cost").with_columns(
        worker_id=pl.Series(worker_ids, dtype=pl.String),
        task_id=pl.Series(task_ids, dtype=pl.String),
        category=pl.Series(
            [market.categories[code] for code in problem.tasks.category[task_rows]], dtype=pl.String
        ),
        reason=pl.Series(reasons, dtype=pl.Enum(list(REASONS))),
    )
    competing = pl.col("reason").is_in(list(REASONS)[_RANK["below the reserve"] :])
    order = pl.when(competing).then("cost").otherwise("distance_km")
    return table.sort("reason", order, "distance_km", descending=[True, False, False])


def task_fates(pasts: Iterable[PastDecision]) -> dict[str, str]:
    """For each task that was open at any of these decisions: `assigned`, or why it got nobody."""
    fates: defaultdict[str, set[str]] = defaultdict(set)
    for past in pasts:
        problem, served = past.snapshot.problem, {offer.task_id for offer in past.offers}
        held_back = {task for _, task in past.planned}
        obstacles = task_obstacles(problem, past.policy.preference(past.snapshot), past.policy.settings)
        for row, (task_id, obstacle) in enumerate(zip(problem.tasks.ids, obstacles, strict=True)):
            if task_id in served:
                fate = "assigned"
            elif closed := past.closed[row]:
                fate = closed
            elif row in held_back:
                fate = "held back"
            elif not len(problem.workers.ids):
                fate = "nobody free"
            elif obstacle is None and past.snapshot.routes:
                fate = nearest_miss(past.beaten((worker, row)) for worker in range(len(problem.workers.ids)))
            elif obstacle == "barred" and any(map(_is_refusal, past.snapshot.holders[row].barred.values())):
                fate = options(past, task=row)["reason"][0]
            else:
                fate = _REASON_OF_OBSTACLE[obstacle]
            fates[task_id].add(fate)
    return {task_id: task_fate(reasons) for task_id, reasons in fates.items()}
