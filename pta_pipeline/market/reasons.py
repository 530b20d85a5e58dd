"""Why each worker and task came out of a decision as it did."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from pta_pipeline.assignment.obstacles import pair_reasons, task_obstacles
from pta_pipeline.market.offers import Offer
from pta_pipeline.market.scene import Scene
from pta_pipeline.market.step import Policy

# From the furthest from an assignment to the nearest. The nearest that was reached is the reason given.
REASONS = (
    "nobody free",
    "nobody in range",
    "too late to arrive",
    "not allowed",
    "already performed",
    "declined",
    "full",
    "below the reserve",
    "outbid",
    "assigned",
)
_REASON_OF_OBSTACLE = {
    "out_of_range": "nobody in range",
    "too_late": "too late to arrive",
    "not_allowed": "not allowed",
    "barred": "already performed",
    "full": "full",
    "below_reserve": "below the reserve",
    None: "outbid",
}


@dataclass(frozen=True)
class PastDecision:
    """A past decision: what it saw, and what it offered."""

    policy: Policy
    scene: Scene
    offers: Sequence[Offer]
    # The inputs or the ledger are no longer those that the decision saw.
    changed: bool = False


def nearest_miss(reasons: Iterable[str]) -> str:
    return max(reasons, key=REASONS.index, default=REASONS[0])


def options(past: PastDecision, *, worker: int | None = None, task: int | None = None) -> pl.DataFrame:
    """Every pair of one worker's or task's row, the best first, with its `reason`."""
    problem, market = past.scene.problem, past.policy.market
    pairs = pair_reasons(
        problem, past.policy.preference(past.scene), past.policy.settings, worker=worker, task=task
    )
    chosen = {(offer.worker_id, offer.task_id) for offer in past.offers}
    worker_ids = problem.workers.ids[pairs["worker"].to_numpy()].tolist()
    task_rows = pairs["task"].to_numpy()
    task_ids = problem.tasks.ids[task_rows].tolist()

    def reason(worker_id: str, task_id: str, obstacle: str | None) -> str:
        if (worker_id, task_id) in chosen:
            return "assigned"
        if obstacle == "barred" and market.events(task_id, problem.decision_us).get(worker_id) == "declined":
            return "declined"
        return _REASON_OF_OBSTACLE[obstacle]

    reasons = list(map(reason, worker_ids, task_ids, pairs["obstacle"]))
    table = pairs.select("preference", "distance_km", "cost").with_columns(
        worker_id=pl.Series(worker_ids, dtype=pl.String),
        task_id=pl.Series(task_ids, dtype=pl.String),
        category=pl.Series(
            [market.categories[code] for code in problem.tasks.category[task_rows]], dtype=pl.String
        ),
        reason=pl.Series(reasons, dtype=pl.Enum(REASONS)),
    )
    competing = pl.col("reason").is_in(REASONS[-3:])
    order = pl.when(competing).then("cost").otherwise("distance_km")
    return table.sort("reason", order, "distance_km", descending=[True, False, False])


def task_fates(pasts: Iterable[PastDecision]) -> dict[str, str]:
    """For each task that was open at any of these decisions: `assigned`, or why it got nobody."""
    fates: dict[str, str] = {}
    for past in pasts:
        problem, served = past.scene.problem, {offer.task_id for offer in past.offers}
        obstacles = task_obstacles(problem, past.policy.preference(past.scene), past.policy.settings)
        for row, (task_id, obstacle) in enumerate(zip(problem.tasks.ids, obstacles, strict=True)):
            if task_id in served:
                fate = "assigned"
            elif not len(problem.workers.ids):
                fate = "nobody free"
            elif obstacle == "barred" and not past.policy.market.starts_afresh:
                fate = options(past, task=row)["reason"][0]
            else:
                fate = _REASON_OF_OBSTACLE[obstacle]
            fates[task_id] = nearest_miss([fate, fates.get(task_id, fate)])
    return fates
