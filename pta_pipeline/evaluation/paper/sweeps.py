"""The paper's experiments: what each one varies, and how one point of it is measured on one day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from time import process_time
from timeit import repeat

import numpy as np
import polars as pl

from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solve import solve
from pta_pipeline.base.clock import Instance
from pta_pipeline.market.market import Market, MarketTables
from pta_pipeline.market.step import Policy, assignments_frame
from pta_pipeline.preferences.model import PreferenceModel

ALGORITHMS = ("pta", "spta", "tpta")
WEEKS = (1, 2, 3, 4)
TASK_COUNTS = (500, 1000, 1500, 2000, 2500)
USUAL_TASK_COUNT = 2000
_TIMINGS = 3
_POLICIES = {
    "hctd-ta": {"model": "hctd", "algorithm": "pta"},
    "avf-ta": {"model": "avf", "algorithm": "pta"},
    "mcta": {"model": "avf", "algorithm": "mcta"},
}

Level = str | float
Sums = dict[str, float]


@dataclass(frozen=True)
class Trial:
    """One point of a figure."""

    level: Level
    changes: Mapping[str, object]
    # The curve that a replay belongs to. Without one the trial restores hidden entries, by every method.
    series: str | None = None
    task_count: int | None = None


@dataclass(frozen=True)
class Experiment:
    description: str
    # What its table calls the level and the series.
    level_name: str
    series_name: str
    trials: Sequence[Trial]


def _sweep(description: str, setting: str, levels: Sequence[float], algorithms: Sequence[str]) -> Experiment:
    trials = [Trial(at, {setting: at, "algorithm": name}, name) for at, name in product(levels, algorithms)]
    return Experiment(description, setting, "algorithm", trials)


EXPERIMENTS = {
    "completion": Experiment(
        "Table 2: errors on entries hidden from the recent tensor, under both losses.",
        "loss",
        "method",
        [Trial(loss, {"loss": loss}) for loss in ("observed", "zeros")],
    ),
    "history_error": Experiment(
        "Figure 4a: the same errors by weeks of history, under the observed loss.",
        "history_weeks",
        "method",
        [Trial(weeks, {"history_weeks": weeks, "loss": "observed"}) for weeks in WEEKS],
    ),
    "history_success": Experiment(
        "Figure 4b: success of HCTD-TA, AVF-TA and MCTA by weeks of history.",
        "history_weeks",
        "policy",
        [
            Trial(weeks, {"history_weeks": weeks, **changes}, name)
            for weeks, (name, changes) in product(WEEKS, _POLICIES.items())
        ],
    ),
    "valid_time": _sweep(
        "Figure 5: the algorithms by valid time.", "valid_hours", (0.5, 1.0, 1.5, 2.0, 2.5), ALGORITHMS
    ),
    "radius": _sweep("Figure 6: the algorithms by radius.", "radius_km", (5.0, 10.0, 15.0, 20.0), ALGORITHMS),
    "task_count": Experiment(
        "Figure 7: the algorithms by number of tasks.",
        "paper_tasks",
        "algorithm",
        [Trial(count, {"algorithm": name}, name, count) for count, name in product(TASK_COUNTS, ALGORITHMS)],
    ),
    "own_venue": _sweep(
        "The algorithms with and without the own-venue rule.",
        "exclude_visited",
        (True, False),
        (*ALGORITHMS, "mcta", "nearest"),
    ),
}


def completion_sums(errors: pl.DataFrame) -> dict[str, Sums]:
    """`completion_errors` of one day as sums for each method, which add up over days."""
    entries = pl.col("entries")
    sums = errors.group_by("method", maintain_order=True).agg(
        entries.sum(),
        absolute_error=(pl.col("mae") * entries).sum(),
        squared_error=(pl.col("rmse") ** 2 * entries).sum(),
    )
    return {row.pop("method"): row for row in sums.iter_rows(named=True)}


def sample_size(available: int, task_count: int | None) -> int:
    """With fewer tasks than the paper's largest count, each count stands for its share of them."""
    if task_count is None:
        return min(available, USUAL_TASK_COUNT)
    return round(task_count / TASK_COUNTS[-1] * min(available, TASK_COUNTS[-1]))


def sampled_tasks(
    tables: MarketTables, instances: Sequence[Instance], task_count: int | None, seeds: Sequence[int]
) -> list[MarketTables]:
    """A market for each seed, of tasks published during the instances. Larger samples hold the smaller."""
    during = pl.col("published_us").is_between(instances[0].start_us, instances[-1].decision_us, "left")
    pool = tables.tasks.filter(during).sort("task_id")
    size = sample_size(len(pool), task_count)
    if size == len(pool):
        return [replace(tables, tasks=pool)] if size else []
    orders = (np.random.default_rng(seed).permutation(len(pool)) for seed in seeds)
    return [replace(tables, tasks=pool[order[:size]]) for order in orders]


def replay_sums(
    markets: Sequence[Market],
    model: PreferenceModel,
    instances: Sequence[Instance],
    settings: AssignmentSettings,
) -> Sums:
    """The totals of a replay, averaged over the markets."""
    runs = pl.DataFrame([_replayed(Policy(market, model, settings), instances) for market in markets])
    return runs.mean().row(0, named=True)


def _replayed(policy: Policy, instances: Sequence[Instance]) -> Sums:
    decisions = policy.replay(instances)
    assignments = assignments_frame(decisions, policy.market)
    solves = (
        partial(solve, each.snapshot.problem, policy.preference(each.snapshot), policy.settings)
        for each in decisions
    )
    return {
        "days": 1,
        "instances": len(instances),
        "tasks": len(policy.market.tables.tasks),
        "assignments": len(assignments),
        "judged": assignments["success"].count(),
        "successes": float(assignments["success"].sum()),
        "distance_km": float(assignments["distance_km"].sum()),
        "cpu_ms": 1000
        * sum(min(repeat(each, timer=process_time, repeat=_TIMINGS, number=1)) for each in solves),
    }
