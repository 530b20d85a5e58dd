"""One instance, from workers and tasks to the best matches."""

from dataclasses import replace

import numpy as np

from pta_pipeline.assignment.algorithms import Algorithm, algorithm, in_units
from pta_pipeline.assignment.candidates import Candidates
from pta_pipeline.assignment.eligibility import Rules
from pta_pipeline.assignment.memory import check_fits
from pta_pipeline.assignment.problem import Matches, Preference, Problem
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solvers.choice import best_arcs
from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.assignment.solvers.ranked import best_in_turn
from pta_pipeline.assignment.timing import Pairs, free_us, timeline
from pta_pipeline.base.arrays import Ints
from pta_pipeline.base.clock import HOUR_US


def solve(problem: Problem, preference: Preference, settings: AssignmentSettings) -> Matches:
    """The pairs to offer now."""
    candidates, chosen = plan(problem, preference, settings)
    if is_due := algorithm(settings.algorithm).is_due:
        chosen = chosen[is_due(replace(candidates, pairs=candidates.pairs[chosen]))]
    matched = candidates.pairs[chosen]
    return Matches(
        matched.worker,
        matched.task,
        candidates.preference_of(chosen),
        matched.distance_km,
        free_us(problem)[matched.worker],
        *(
            problem.decision_us + np.ceil(after_us).astype(np.int64)
            for after_us in timeline(problem, matched)
        ),
    )


def plan(problem: Problem, preference: Preference, settings: AssignmentSettings) -> tuple[Candidates, Ints]:
    """The eligible pairs, and the positions of the best matching's, in the order of the workers."""
    rules = Rules(problem, settings)
    check_fits(problem, rules)
    pairs = Pairs.joined(list(rules.eligible(np.arange(len(problem.workers.ids)))))
    candidates = Candidates(problem, pairs, preference, settings)
    chosen = _best(candidates, algorithm(settings.algorithm))
    return candidates, chosen[pairs.worker[chosen].argsort()]


def _best(candidates: Candidates, method: Algorithm) -> Ints:
    problem, pairs, cost = candidates.problem, candidates.pairs, method.cost_units(candidates)
    is_kept = method.worth_offering(cost)
    if not is_kept.any():
        return np.empty(0, np.int64)
    # A slice copies nothing, and there may be many millions of pairs.
    kept = slice(None) if is_kept.all() else np.flatnonzero(is_kept)
    worker, task, cost = pairs.worker[kept], pairs.task[kept], cost[kept]
    graph = Graph(worker, task, cost, len(problem.workers.ids), problem.tasks.places, method.assigns_most)
    priority = None if problem.tasks.work is None else problem.tasks.work.priority[task]
    has_priorities = priority is not None and np.ptp(priority) > 0
    if has_priorities or problem.breaks_ties:
        tie_costs = [*([method.tie_cost(candidates)] if method.tie_cost else []), pairs.approach[0] / HOUR_US]
        ties = [in_units(each[kept]) for each in tie_costs] if problem.breaks_ties else []
        wait = method.wait(candidates)[kept] if has_priorities and method.wait else None
        arcs = best_in_turn(graph, priority if has_priorities else None, ties, wait)
    else:
        arcs = best_arcs(graph)
    return arcs if isinstance(kept, slice) else kept[arcs]
