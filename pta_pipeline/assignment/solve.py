"""One instance, from workers and tasks to the best matches."""

import numpy as np

from pta_pipeline.arrays import Ints
from pta_pipeline.assignment.algorithms import Algorithm, algorithm
from pta_pipeline.assignment.eligibility import Pairs, Rules, travel_us
from pta_pipeline.assignment.memory import check_fits
from pta_pipeline.assignment.offers import Offers
from pta_pipeline.assignment.problem import Matches, Preference, Problem
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solvers.choice import best_arcs
from pta_pipeline.assignment.solvers.graph import Graph


def solve(problem: Problem, preference: Preference, settings: AssignmentSettings) -> Matches:
    method, rules = algorithm(settings.algorithm), Rules(problem)
    check_fits(problem, rules)
    pairs = Pairs.joined(list(rules.eligible(np.arange(len(problem.workers.ids)))))
    offers = Offers(problem, pairs, preference, settings)
    chosen = _best_offers(offers, method)
    chosen = chosen[pairs.worker[chosen].argsort()]
    matched = pairs[chosen]
    arrives_us = problem.decision_us + np.ceil(travel_us(problem, matched)).astype(np.int64)
    return Matches(
        matched.worker, matched.task, offers.preference_of(chosen), matched.distance_km, arrives_us
    )


def _best_offers(offers: Offers, method: Algorithm) -> Ints:
    cost = method.cost_units(offers)
    kept = method.worth_offering(cost).nonzero()[0]
    if not len(kept):
        return kept
    arcs = [offers.pairs.worker, offers.pairs.task, cost]
    worker, task, cost = arcs if len(kept) == len(cost) else [column[kept] for column in arcs]
    workers, places = len(offers.problem.workers.ids), offers.problem.tasks.places
    return kept[best_arcs(Graph(worker, task, cost, workers, places, method.assigns_most))]
