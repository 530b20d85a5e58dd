"""The paper's solver: all factors move together against the gradient."""

from collections.abc import Iterator

import numpy as np

from pta_pipeline.preferences.tucker.objective import Factors, Objective

# One step gains too little, and too unevenly, to judge convergence by.
_STEPS_PER_ITERATION = 10
_LEAST_RATE = 1e-18


def gradient_descent(objective: Objective, factors: Factors) -> Iterator[tuple[Factors, float]]:
    """The factors and their loss after each iteration.

    The paper gives no learning rate. Each step tries Barzilai and Borwein's, halved until the loss falls.
    """
    loss, slopes, rate = objective.value(factors), objective.gradient(factors), 1e-3
    while True:
        for _ in range(_STEPS_PER_ITERATION):
            moved = _moved(factors, slopes, rate)
            while not (moved_loss := objective.value(moved)) < loss:
                rate /= 2
                if rate < _LEAST_RATE:
                    yield factors, loss
                    return
                moved = _moved(factors, slopes, rate)
            moved_slopes = objective.gradient(moved)
            change = _moved(slopes, moved_slopes, 1)
            bend = _dot(slopes, change)
            rate *= bend / _dot(change, change) if bend > 0 else 2
            factors, loss, slopes = moved, moved_loss, moved_slopes
        yield factors, loss


def _moved(factors: Factors, slopes: Factors, rate: float) -> Factors:
    return Factors(*(part - rate * slope for part, slope in zip(factors, slopes, strict=True)))


def _dot(left: Factors, right: Factors) -> float:
    return float(sum(map(np.vdot, left, right)))
