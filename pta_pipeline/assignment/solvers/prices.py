"""A guess at the duals of the matching problem, from a blurred version of it.

In the blurred problem a worker spreads over its arcs in proportion to exp(−reduced cost / temperature).
Sinkhorn's scaling solves that with sparse products alone, and as the temperature falls its duals approach
the exact ones. A poor guess costs time, never exactness.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.sparse import csr_array

from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.base.arrays import Floats, Ints

_COOLING = 3
_ARCS_PER_WORKER = 20
# The true idle cost is out of reach of small steps. This many times the dearest arc serves for a guess.
_IDLE_COST_CAP = 5


class Lottery:
    """Draws the arcs that are likely to carry flow. Luck spreads the workers over arcs that tie."""

    def __init__(self, graph: Graph) -> None:
        self._workers = graph.workers
        self._luck = np.random.default_rng(0).standard_exponential(len(graph.cost))

    def draw(self, reduced_cost: Floats | Ints, temperature: float, per_worker: int) -> tuple[Ints, float]:
        """Arcs, and a cut-off: each had the chance exp((cut-off − reduced cost) / temperature), at most 1."""
        key = self._luck * -temperature
        key += reduced_cost
        sample = key[:: max(1, len(key) // 20_000)]
        cutoff = float(np.quantile(sample, min(1, per_worker * self._workers / len(key))))
        return np.flatnonzero(key <= cutoff), cutoff


@dataclass(frozen=True)
class Guess:
    """An arc's reduced cost is its cost, plus its task's price, less its worker's budget."""

    budget: Floats
    price: Floats
    temperature: float

    def reduced_cost(self, graph: Graph, cost: Ints) -> Floats:
        reduced = self.price[graph.task]
        reduced += cost
        reduced -= self.budget[graph.worker]
        return reduced


def guess_duals(graph: Graph, cost: Ints, idle_cost: int, lottery: Lottery) -> Guess:
    dearest = int(cost.max())
    idle_cost = min(idle_cost, _IDLE_COST_CAP * dearest)
    cheapest = np.minimum.reduceat(cost, np.searchsorted(graph.worker, np.arange(graph.workers)))
    guess = Guess(cheapest.astype(np.float64), np.zeros(len(graph.places)), dearest / 2)
    # News of a shortage travels one arc a sweep, and a city's width goes with the root of its size.
    sweeps = max(30, int(sqrt(graph.workers) / 2))
    for _ in range(5 if graph.workers < 20_000 else 7):
        reduced = guess.reduced_cost(graph, cost)
        arcs, cutoff = lottery.draw(reduced, guess.temperature, _ARCS_PER_WORKER)
        # An arc drawn against the odds stands for all those like it that were not.
        rarity = np.maximum(reduced[arcs] - cutoff, 0) / guess.temperature
        temperature = guess.temperature / _COOLING
        ends = graph.worker[arcs].astype(np.int32), graph.task[arcs].astype(np.int32)
        shape = graph.workers, len(graph.places)
        kernel = csr_array((_exp(rarity - reduced[arcs] / temperature), ends), shape=shape)
        idle, empty = _exp((guess.budget - idle_cost) / temperature), _exp(-guess.price / temperature)
        rows, columns = _balance(kernel, graph.places, idle, empty, sweeps)
        guess = Guess(guess.budget + temperature * rows, guess.price - temperature * columns, temperature)
    return guess


def _exp(power: Floats) -> Floats:
    return np.exp(np.clip(power, -100, 100))


def _balance(
    kernel: "csr_array[np.float64]", places: Ints, idle: Floats, empty: Floats, sweeps: int
) -> tuple[Floats, Floats]:
    """Logarithms of the scales at which each row sums to one worker and each column to its places.

    `idle` is the weight of each worker's staying free, and `empty` that of each task's places' staying empty.
    """

    def step(old: Floats, aim: Floats) -> Floats:
        # Overshooting is what makes this fast, and the bounds keep it stable and finite.
        gap = np.clip(aim - old, -2, 2)
        new: Floats = np.clip(old + gap + (1 - 5 / sweeps) * np.clip(gap, -0.3, 0.3), -100, 100)
        return new

    spare_places, transposed = float(places.sum() - len(idle)), kernel.T
    columns, column_scale, level = np.zeros(len(places)), np.ones(len(places)), 1.0
    rows = -np.log(kernel @ column_scale + idle)
    for _ in range(sweeps):
        rows = step(rows, -np.log(kernel @ column_scale + idle / level))
        row_scale = np.exp(rows)
        columns = step(columns, np.log(places / (transposed @ row_scale + empty * level)))
        column_scale = np.exp(columns)
        # The common level of prices at which empty places − free workers = spare places: a quadratic.
        unfilled, free = float((empty * column_scale).sum()), float((idle * row_scale).sum())
        larger = (abs(spare_places) + sqrt(spare_places**2 + 4 * unfilled * free)) / 2
        level = larger / unfilled if spare_places > 0 else free / larger
    return rows - np.log(level), columns + np.log(level)
