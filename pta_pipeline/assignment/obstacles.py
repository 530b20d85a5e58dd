"""Why a worker and a task could not be matched, by the very rules and costs that `solve` uses."""

from dataclasses import replace

import numpy as np
import polars as pl

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.assignment.candidates import Candidates
from pta_pipeline.assignment.eligibility import Rules
from pta_pipeline.assignment.nearby import nearby
from pta_pipeline.assignment.problem import Preference, Problem
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.timing import measured
from pta_pipeline.base.arrays import Ints, Texts

# In the order in which a pair meets them. One that passes all has none.
OBSTACLES = (
    "out_of_range",
    "not_ready",
    "no_way",
    "too_late",
    "past_due",
    "past_shift",
    "too_heavy",
    "not_allowed",
    "barred",
    "full",
    "below_reserve",
    None,
)
_NAMES = np.array(OBSTACLES, object)


def pair_reasons(
    problem: Problem,
    preference: Preference,
    settings: AssignmentSettings,
    *,
    worker: int | None = None,
    task: int | None = None,
) -> pl.DataFrame:
    """One worker's row against every task, or one task's row against every worker, or both: one pair.

    Columns: worker, task, distance_km, preference, cost, and the first obstacle (null if there is none).
    """
    if worker is None and task is None:
        raise ValueError("pair_reasons needs a worker's row or a task's row.")
    workers = np.arange(len(problem.workers.ids)) if worker is None else np.array([worker])
    tasks = np.arange(len(problem.tasks.ids)) if task is None else np.array([task])
    pairs = measured(problem, *np.broadcast_arrays(workers, tasks))
    candidates = Candidates(problem, pairs, preference, settings)
    return pl.DataFrame(
        {
            "worker": pairs.worker,
            "task": pairs.task,
            "distance_km": pairs.distance_km,
            "preference": candidates.preference_of(np.arange(len(pairs))),
            "cost": algorithm(settings.algorithm).cost(candidates),
            "obstacle": pl.Series(OBSTACLES).gather(_progress(candidates, Rules(problem, settings))),
        }
    )


def task_obstacles(problem: Problem, preference: Preference, settings: AssignmentSettings) -> Texts:
    """For each task, the obstacle of the worker who got furthest: None if anyone could be offered it."""
    rules, furthest = Rules(problem, settings), np.zeros(len(problem.tasks.ids), np.int64)
    for worker, task in nearby(problem, np.arange(len(problem.workers.ids))):
        candidates = Candidates(problem, measured(problem, worker, task), preference, settings)
        np.maximum.at(furthest, task, _progress(candidates, rules))
    return _NAMES[furthest]


def _progress(candidates: Candidates, rules: Rules) -> Ints:
    """Each pair's first obstacle, as a position in OBSTACLES."""
    progress = np.full(len(candidates.pairs), OBSTACLES.index(None))
    for obstacle, passed in reversed(list(rules.checks(candidates.pairs))):
        progress[~passed] = OBSTACLES.index(obstacle)
    method = algorithm(candidates.settings.algorithm)
    if not method.assigns_most:
        eligible = np.flatnonzero(progress == OBSTACLES.index(None))
        cost = method.cost_units(replace(candidates, pairs=candidates.pairs[eligible]))
        progress[eligible[~method.worth_offering(cost)]] = OBSTACLES.index("below_reserve")
    return progress
