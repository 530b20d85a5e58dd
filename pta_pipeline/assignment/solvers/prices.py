"""A guess at the duals of the matching problem, from a blurred version of it.

In the blurred problem a worker spreads over its arcs in proportion to exp(−reduced cost / temperature).
Sinkhorn's scaling solves that with sparse products alone, and as the temperature falls its duals approach
the exact ones. A poor guess costs time, never exactness.
"""

from contextlib import nullcontext
from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.sparse import csr_array

from pta_pipeline.assignment.solvers.balance import balance, by_neighbourhood
from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.preferences.threads import one_blas_thread

_ARCS_PER_MATCH = 18
# In temperatures. An arc this far above its worker's budget carries too little to matter.
_WIDEST_CUTOFF = 7
# Arcs are sifted in parts that stay in the processor's cache. Each part has the same luck, and a prime size
# keeps that from falling on the same tasks.
ARCS_AT_ONCE = 32_771
_LUCK = np.random.default_rng(0).standard_exponential(ARCS_AT_ONCE)


@dataclass(frozen=True)
class Guess:
    """An arc's reduced cost is its cost, plus its task's price, less its worker's budget."""

    budget: Floats | Ints
    price: Floats | Ints
    temperature: float

    def reduced_cost(self, graph: Graph, arcs: Ints | slice) -> Floats | Ints:
        reduced = self.price.take(graph.task[arcs])
        reduced += graph.cost[arcs]
        reduced -= self.budget.take(graph.worker[arcs])
        return reduced

    def below(self, graph: Graph, bound: Floats | Ints) -> Ints:
        """The arcs whose reduced cost is below `bound`, which repeats along them."""
        found = []
        for start in range(0, len(graph.cost), len(bound)):
            reduced = self.reduced_cost(graph, slice(start, start + len(bound)))
            found.append(start + np.flatnonzero(reduced < bound[: len(reduced)]))
        return np.concatenate(found)

    def cutoff(self, graph: Graph, per_match: float) -> float:
        """At which `draw` gives about this many arcs for each match that there can be."""
        sample = self.reduced_cost(graph, slice(None, None, len(graph.cost) // 20_000 | 1))
        share = per_match * min(graph.workers, graph.places.sum()) / len(graph.cost)
        return float(np.quantile(sample - self.temperature * np.resize(_LUCK, len(sample)), min(1, share)))

    def draw(self, graph: Graph, cutoff: float) -> Ints:
        """Arcs likely to carry flow, each with the chance exp((cut-off − reduced cost) / temperature).

        Luck spreads the workers over arcs that tie.
        """
        return self.below(graph, cutoff + self.temperature * _LUCK)


def is_wide(graph: Graph) -> bool:
    """Whether a shortage moves prices over a city that is many arcs across."""
    return _sweeps(graph) > 75


def _width(graph: Graph) -> float:
    """How many arcs it takes to cross the city."""
    return sqrt(graph.workers * len(graph.places) / len(graph.cost))


def _sweeps(graph: Graph) -> int:
    """News of a shortage travels one arc a sweep, and not far where there is much to spare."""
    return max(10, int(min(max(30, 5 * _width(graph)), 5 / max(graph.spare_share(), 1e-9))))


def guess_duals(graph: Graph, idle_cost: int) -> Guess:
    """For costs above 0."""
    dearest, places = int(graph.cost.max()), int(graph.places.sum())
    # The true idle cost is out of reach of small steps, and a lower one serves for a guess.
    near_idle_cost = min(idle_cost, int(dearest * max(5, _width(graph))))
    # In a wide city every error costs a search across all of it, so it pays to cool further.
    wide = is_wide(graph)
    levels, sharp_cutoff, sweeps = (8, 400, 100) if wide else (7, 40, _sweeps(graph))
    cooling = 5 if graph.has_much_to_spare() else 3
    first_arcs = np.searchsorted(graph.worker, np.arange(graph.workers + 1))
    cheapest = np.minimum.reduceat(graph.cost, first_arcs[:-1])
    # Where workers must be left free, prices stand just under the idle cost.
    start, rise = (near_idle_cost - dearest, idle_cost - near_idle_cost) if places < graph.workers else (0, 0)
    guess = Guess(cheapest + float(start), np.full(len(graph.places), float(start)), dearest / 2)
    trend = np.zeros(len(graph.places))
    for level in range(levels):
        cutoff = guess.cutoff(graph, _ARCS_PER_MATCH)
        # Once the arcs drawn reach this many temperatures, cooling would not change their order.
        if level and cutoff > sharp_cutoff * guess.temperature:
            break
        if level:
            cutoff = min(cutoff, _WIDEST_CUTOFF * guess.temperature)
        arcs = guess.draw(graph, cutoff)
        reduced = guess.reduced_cost(graph, arcs)
        # An arc drawn against the odds stands for all those like it that were not.
        rarity = np.maximum(reduced - cutoff, 0) / guess.temperature
        temperature = guess.temperature / cooling
        starts = arcs.searchsorted(first_arcs).astype(np.int32)
        entries = _exp(rarity - reduced / temperature), graph.task[arcs].astype(np.int32), starts
        kernel = csr_array(entries, shape=(graph.workers, len(graph.places)))
        idle, empty = _exp((guess.budget - near_idle_cost) / temperature), _exp(-guess.price / temperature)
        # Rounding must not depend on the number of cores, since the guess decides among equal matchings.
        with one_blas_thread() if wide else nullcontext():
            rows, columns = balance(kernel, graph.places, idle, empty, trend, sweeps, by_district=wide)
        # Prices are nearly linear in the temperature, so the next cooling moves them the same way.
        moved = columns - columns.mean()
        if wide:
            # Whole districts keep to that better than single tasks. The first level rose from flat prices.
            broad = by_neighbourhood(kernel, rows.mean() - rows)
            trend = broad + 0.6 * (moved - broad).clip(-10, 10) if level else -1.5 * broad
        elif level:
            trend = 0.6 * moved
        guess = Guess(guess.budget + temperature * rows, guess.price - temperature * columns, temperature)
    return Guess(guess.budget + rise, guess.price + rise, guess.temperature)


def _exp(power: Floats) -> Floats:
    return np.exp(np.clip(power, -100, 100))
