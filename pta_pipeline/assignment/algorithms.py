"""The algorithms: what each pair costs, and whether a worker may be left free."""

from collections.abc import Callable
from dataclasses import dataclass
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from pta_pipeline.arrays import Flags, Floats, Ints, Texts
from pta_pipeline.assignment.offers import Offers
from pta_pipeline.clock import MINUTE_US
from pta_pipeline.errors import unknown_name

# Solvers take whole numbers, so costs are counted in millionths.
COST_UNITS = 1_000_000


@dataclass(frozen=True)
class Algorithm:
    cost: Callable[[Offers], Floats]
    # The settings, beyond radius and speed, that change its result.
    settings: tuple[str, ...] = ()
    # If true, as many workers as possible are assigned. If not, only pairs that cost less than nothing.
    assigns_most: bool = True

    def cost_units(self, offers: Offers) -> Ints:
        return np.rint(self.cost(offers) * COST_UNITS).astype(np.int64)

    def worth_offering(self, cost_units: Ints) -> Flags:
        return (cost_units < 0) | self.assigns_most


def _pta(offers: Offers) -> Floats:
    return 1 / (1 + offers.preference)


def _spta(offers: Offers) -> Floats:
    nearness: Floats = 1 - np.minimum(offers.share_of_radius(), 1)
    return 1 / (1 + offers.preference * nearness)


def _tpta(offers: Offers) -> Floats:
    # The paper charges for time left on the task's arc to the sink. Charging each pair comes to the same.
    return _pta(offers) + offers.share_of_life_left()


def _mcta(offers: Offers) -> Floats:
    workers = _checksums(offers.problem.workers.ids) << np.uint64(32)
    tasks = _checksums(offers.problem.tasks.ids)
    seed = _scrambled(np.array([offers.settings.tie_seed], np.uint64))
    return _scrambled((workers ^ seed)[offers.pairs.worker] ^ tasks[offers.pairs.task]) / 2.0**64


def _checksums(ids: Texts) -> NDArray[np.uint64]:
    return np.fromiter(map(crc32, map(str.encode, ids)), np.uint64, len(ids))


def _scrambled(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function. Unlike a library's hash, it cannot change with a release."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _selective(offers: Offers) -> Floats:
    problem, pairs, settings = offers.problem, offers.pairs, offers.settings
    value = offers.preference - settings.travel_penalty_per_km * pairs.distance_km
    if settings.urgency_bonus:
        value += settings.urgency_bonus * (1 - offers.share_of_life_left())
    if problem.workers.workload is not None:
        value -= settings.workload_penalty * problem.workers.workload[pairs.worker]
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


ALGORITHMS = {
    "pta": Algorithm(_pta),
    "spta": Algorithm(_spta),
    "tpta": Algorithm(_tpta),
    "mcta": Algorithm(_mcta, ("tie_seed",)),
    "nearest": Algorithm(Offers.share_of_radius),
    "selective": Algorithm(
        _selective,
        ("reserve", "travel_penalty_per_km", "urgency_bonus", "workload_penalty", "last_chance_minutes"),
        assigns_most=False,
    ),
}


def algorithm(name: str) -> Algorithm:
    if name not in ALGORITHMS:
        raise unknown_name("algorithm", name, ALGORITHMS)
    return ALGORITHMS[name]
