"""One instance, from workers and tasks to the best matches."""

import numpy as np

from pta_pipeline.assignment.algorithms import Offers, algorithm
from pta_pipeline.assignment.eligibility import eligible_pairs, travel_us
from pta_pipeline.assignment.flow import Graph, plain_flow
from pta_pipeline.assignment.problem import Matches, Preference, Problem
from pta_pipeline.assignment.settings import AssignmentSettings


def solve(problem: Problem, preference: Preference, settings: AssignmentSettings) -> Matches:
    rule = algorithm(settings.algorithm)
    pairs = eligible_pairs(problem)
    if len(pairs):
        cost = rule.cost_units(Offers(problem, pairs, preference, settings))
        if not rule.assigns_most:
            pairs, cost = pairs[cost < 0], cost[cost < 0]
        workers, places = len(problem.workers.ids), problem.tasks.places
        pairs = pairs[plain_flow(Graph(pairs.worker, pairs.task, cost, workers, places, rule.assigns_most))]
    return Matches(
        pairs.worker,
        pairs.task,
        Offers(problem, pairs, preference, settings).preference() if len(pairs) else np.empty(0),
        pairs.distance_km,
        problem.decision_us + np.ceil(travel_us(problem, pairs)).astype(np.int64),
    )
