"""One instance, from workers and tasks to the best matches."""

import numpy as np

from pta_pipeline.assignment.algorithms import Algorithm, algorithm
from pta_pipeline.assignment.candidates import Candidates
from pta_pipeline.assignment.eligibility import Pairs, Rules, travel_us
from pta_pipeline.assignment.memory import check_fits
from pta_pipeline.assignment.problem import Matches, Preference, Problem
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solvers.choice import best_arcs
from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.base.arrays import Ints


def solve(problem: Problem, preference: Preference, settings: AssignmentSettings) -> Matches:
    method, rules = algorithm(settings.algorithm), Rules(problem)
    check_fits(problem, rules)
    pairs = Pairs.joined(list(rules.eligible(np.arange(len(problem.workers.ids)))))
    candidates = Candidates(problem, pairs, preference, settings)
    chosen = _best_offers(candidates, method)
    chosen = chosen[pairs.worker[chosen].argsort()]
    matched = pairs[chosen]
    arrives_us = problem.decision_us + np.ceil(travel_us(problem, matched)).astype(np.int64)
    return Matches(
        matched.worker, matched.task, candidates.preference_of(chosen), matched.distance_km, arrives_us
    )


def _best_offers(candidates: Candidates, method: Algorithm) -> Ints:
    cost = method.cost_units(candidates)
    kept = method.worth_offering(cost).nonzero()[0]
    if not len(kept):
        return kept
    arcs = [candidates.pairs.worker, candidates.pairs.task, cost]
    worker, task, cost = arcs if len(kept) == len(cost) else [column[kept] for column in arcs]
    workers, places = len(candidates.problem.workers.ids), candidates.problem.tasks.places
    return kept[best_arcs(Graph(worker, task, cost, workers, places, method.assigns_most))]
