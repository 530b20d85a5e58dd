"""A conditional logit: each option's odds are the exponential of its weighted signals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pta_pipeline.base.arrays import Flags, Floats, Ints

_MAX_STEPS = 20
_NEGLIGIBLE_GAIN = 0.5
# Keeps odds, and their sums, finite in single precision.
_MAX_LOG_ODDS = 60


class Choices(NamedTuple):
    """Decisions, each among a run of consecutive options."""

    signals: Floats  # (options, signals)
    chosen: Flags  # (options)
    sizes: Ints  # (decisions)
    # (decisions): whether there is one more option, with odds of 1. It was taken if no other was.
    has_rest: Flags


def odds(log_odds: Floats) -> Floats:
    return np.exp(np.clip(log_odds, -_MAX_LOG_ODDS, _MAX_LOG_ODDS))


def fit_weights(batches: Sequence[Choices], defaults: Floats, firmness: float | Floats) -> Floats:
    """Maximise the log likelihood less firmness/2 · ‖weights − defaults‖², by damped Newton steps."""
    if not batches:
        return defaults
    signals, chosen, sizes, has_rest = (np.concatenate(parts) for parts in zip(*batches, strict=True))
    decision, bounds = np.repeat(np.arange(len(sizes)), sizes), np.append(0, np.cumsum(sizes))
    observed = signals[chosen].sum(axis=0, dtype=np.float64)

    def cost_and_chances(weights: Floats) -> tuple[float, Floats]:
        option_odds = odds(signals @ weights.astype(signals.dtype))
        totals = np.bincount(decision, option_odds, len(sizes)) + has_rest
        surprise = np.log(totals).sum() - np.log(option_odds[chosen], dtype=np.float64).sum()
        cost = surprise + np.sum(firmness * (weights - defaults) ** 2) / 2
        return float(cost), (option_odds / totals[decision]).astype(signals.dtype)

    weights = defaults
    cost, chances = cost_and_chances(weights)
    for _ in range(_MAX_STEPS):
        expected = csr_array((chances, np.arange(len(chances)), bounds), (len(sizes), len(chances))) @ signals
        spread = signals * np.sqrt(chances)[:, None]
        curvature = spread.T @ spread - expected.T @ expected + firmness * np.eye(len(weights))
        slope = expected.sum(axis=0, dtype=np.float64) - observed + firmness * (weights - defaults)
        step = np.linalg.solve(curvature, slope)
        while step @ slope > _NEGLIGIBLE_GAIN and (trial := cost_and_chances(weights - step))[0] >= cost:
            step = step / 2
        if step @ slope <= _NEGLIGIBLE_GAIN:
            break
        weights, (cost, chances) = weights - step, trial
    return weights
