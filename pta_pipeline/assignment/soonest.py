"""`soonest`: gets jobs started as early as they can be, now and in the hour to come."""

from dataclasses import replace

import numpy as np

from pta_pipeline.assignment.candidates import Candidates
from pta_pipeline.assignment.eligibility import Rules
from pta_pipeline.assignment.problem import ByPair, Problem
from pta_pipeline.assignment.timing import free_us, timeline
from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.base.clock import HOUR_US, MINUTE_US
from pta_pipeline.base.geo import haversine_km

# A minute of travel weighs this much of a minute's delay.
_TRAVEL_WEIGHT = 0.1
# A worker's share in covering a task falls by e with each this much of travel.
_NEAR_US = 5 * MINUTE_US
# The share that stands for leaving a task to someone who is not free yet.
_SHARE_OF_NOBODY = 0.3
_LEAST_CHANCE = 0.05
# For `assign`, which does not know when the next decision comes.
_USUAL_WAIT_US = 10 * MINUTE_US


def soonest_cost(candidates: Candidates) -> Floats:
    """In hours."""
    pairs = candidates.pairs
    delay_us = candidates.timeline.starts + _TRAVEL_WEIGHT * pairs.approach.expected_us
    return (delay_us + side_costs_us(candidates)) / HOUR_US


def side_costs_us(candidates: Candidates) -> Floats:
    """What a pair costs beyond its own times: tasks to come, refusals and workload."""
    covered: Floats = MINUTE_US * _tasks_covered(candidates.problem)[candidates.pairs.worker]
    return covered + _lost_to_refusals_us(candidates) + HOUR_US * candidates.workload_penalty()


def minutes_waited(candidates: Candidates) -> Ints:
    """Whole ones, so that a few seconds of a higher priority do not settle everything else."""
    wait_us = candidates.timeline.starts + _lost_to_refusals_us(candidates)
    return np.asarray(np.ceil(wait_us / MINUTE_US), np.int64)


def _lost_to_refusals_us(candidates: Candidates) -> Floats | float:
    """A task that is refused waits for the next decision, and may be refused again."""
    if not (isinstance(candidates.predict, ByPair) and candidates.predict.is_chance):
        return 0.0
    chance, problem = candidates.preference.clip(_LEAST_CHANCE, 1), candidates.problem
    wait_us = problem.next_decision_us - problem.decision_us if problem.next_decision_us else _USUAL_WAIT_US
    lost_us: Floats = wait_us * (1 - chance) / chance
    return lost_us


def _tasks_covered(problem: Problem) -> Floats:
    """How many of the next hour's tasks would lean on each worker, if they come where the last ones did.

    Sending a worker who is the only one near a busy spot delays the tasks that will appear there.
    """
    workers, demand = problem.workers, problem.demand
    if demand is None:
        return np.zeros(len(workers.ids))
    away_km = haversine_km(workers.lat[:, None], workers.lon[:, None], demand.lat, demand.lon)
    away_us = away_km / workers.speed_kmh[:, None] * HOUR_US
    nearness = np.exp(-away_us / _NEAR_US)
    if workers.shift_until_us is not None:
        nearness *= away_us + 2 * _NEAR_US < (workers.shift_until_us - problem.decision_us)[:, None]
    covered: Floats = (nearness / (nearness.sum(axis=0) + _SHARE_OF_NOBODY)).mean(
        axis=1
    ) * demand.tasks_an_hour
    return covered


def cannot_wait(matched: Candidates) -> Flags:
    """A pair that the next decision could still make, to no later a start, is left for it to weigh again."""
    problem, (_, starts, _) = matched.problem, matched.timeline
    if problem.next_decision_us is None:
        return np.ones(len(starts), bool)
    later = replace(problem.workers, free_us=np.maximum(free_us(problem), problem.next_decision_us))
    waiting = replace(problem, workers=later)
    is_delayed = timeline(waiting, matched.pairs).starts > starts
    is_possible = Rules(waiting, matched.settings).passed(matched.pairs)
    if problem.workers.shift_until_us is not None:
        is_possible &= (problem.workers.shift_until_us >= problem.next_decision_us)[matched.pairs.worker]
    is_free = (free_us(problem) < problem.next_decision_us)[matched.pairs.worker]
    return is_free & (is_delayed | ~is_possible)
