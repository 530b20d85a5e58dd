"""The algorithms: what each pair costs, and whether a worker may be left free."""

from collections.abc import Callable
from dataclasses import dataclass
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from pta_pipeline.assignment.candidates import Candidates
from pta_pipeline.assignment.soonest import cannot_wait, minutes_waited, soonest_cost
from pta_pipeline.base.arrays import Flags, Floats, Ints, Texts
from pta_pipeline.base.clock import HOUR_US, MINUTE_US
from pta_pipeline.base.draws import scrambled
from pta_pipeline.errors import unknown_name

# Solvers take whole numbers, so costs are counted in millionths.
COST_UNITS = 1_000_000


@dataclass(frozen=True)
class Algorithm:
    cost: Callable[[Candidates], Floats]
    # The settings, beyond radius and speed, that change its result.
    settings: tuple[str, ...] = ()
    # If true, as many workers as possible are assigned. If not, only pairs that cost less than nothing.
    assigns_most: bool = True
    # Where ties are broken, this comes before travel.
    tie_cost: Callable[[Candidates], Floats] | None = None
    # It also plans with the workers whose jobs end within this time.
    looks_ahead_minutes: int = 0
    # Which of the matched pairs to offer now; None means all.
    is_due: Callable[[Candidates], Flags] | None = None
    # How long each pair's task waits. With it, priority decides who waits as well as who is served.
    wait: Callable[[Candidates], Ints] | None = None
    # Whether a worker may hold up to `max_jobs`, and whether all known tasks and shifts are planned at once.
    has_routes: bool = False
    plans_days: bool = False

    def cost_units(self, candidates: Candidates) -> Ints:
        return in_units(self.cost(candidates))

    def worth_offering(self, cost_units: Ints) -> Flags:
        return (cost_units < 0) | self.assigns_most


def in_units(cost: Floats) -> Ints:
    units = cost * COST_UNITS
    return np.rint(units, out=units).astype(np.int64)


def _pta(candidates: Candidates) -> Floats:
    return 1 / (1 + candidates.preference)


def _spta(candidates: Candidates) -> Floats:
    nearness: Floats = 1 - np.minimum(candidates.share_of_radius(), 1)
    return 1 / (1 + candidates.preference * nearness)


def _tpta(candidates: Candidates) -> Floats:
    # The paper charges for time left on the task's arc to the sink. Charging each pair comes to the same.
    return _pta(candidates) + candidates.share_of_life_left()


def _mcta(candidates: Candidates) -> Floats:
    workers = _checksums(candidates.problem.workers.ids) << np.uint64(32)
    tasks = _checksums(candidates.problem.tasks.ids)
    seed = scrambled(np.array([candidates.settings.tie_seed], np.uint64))
    return scrambled((workers ^ seed)[candidates.pairs.worker] ^ tasks[candidates.pairs.task]) / 2.0**64


def _checksums(ids: Texts) -> NDArray[np.uint64]:
    return np.fromiter(map(crc32, map(str.encode, ids)), np.uint64, len(ids))


def _value(candidates: Candidates) -> Floats:
    settings = candidates.settings
    value = candidates.preference - settings.travel_penalty_per_km * candidates.trip_km()
    if settings.urgency_bonus:
        value += settings.urgency_bonus * (1 - candidates.share_of_life_left())
    return value - candidates.workload_penalty()


def _selective(candidates: Candidates) -> Floats:
    problem, pairs, settings = candidates.problem, candidates.pairs, candidates.settings
    value = _value(candidates)
    gain = value - (settings.reserve or 0.0)
    if settings.last_chance_minutes:
        horizon_us = max(
            problem.decision_us + settings.last_chance_minutes * MINUTE_US,
            problem.next_decision_us or problem.decision_us,
        )
        # No better worker is coming, so nothing is held in reserve, and anyone beats nobody.
        last_chance = problem.tasks.expires_us[pairs.task] <= horizon_us
        gain = np.where(last_chance, np.maximum(value, 1 / COST_UNITS), gain)
    return -gain


def _routes(candidates: Candidates) -> Floats:
    """Only for `pta explain`: the hours that going straight there would cost, less the preference."""
    worth_us = candidates.settings.preference_minutes * MINUTE_US * candidates.preference
    return (candidates.pairs.approach.expected_us - worth_us) / HOUR_US


# These give each worker one task at a decision.
MATCHERS = {
    "pta": Algorithm(_pta),
    "spta": Algorithm(_spta),
    "tpta": Algorithm(_tpta),
    "mcta": Algorithm(_mcta, ("tie_seed",)),
    "nearest": Algorithm(Candidates.share_of_radius),
    "selective": Algorithm(
        _selective,
        ("reserve", "travel_penalty_per_km", "urgency_bonus", "workload_penalty", "last_chance_minutes"),
        assigns_most=False,
        # At a task's last chance, all poor offers cost the same.
        tie_cost=lambda candidates: -_value(candidates),
    ),
    "soonest": Algorithm(
        soonest_cost,
        ("workload_penalty",),
        looks_ahead_minutes=20,
        is_due=cannot_wait,
        wait=minutes_waited,
        has_routes=True,
    ),
}
ALGORITHMS = MATCHERS | {
    "routes": Algorithm(_routes, ("preference_minutes",), has_routes=True, plans_days=True)
}


def algorithm(name: str) -> Algorithm:
    if name not in ALGORITHMS:
        raise unknown_name("algorithm", name, ALGORITHMS)
    return ALGORITHMS[name]
