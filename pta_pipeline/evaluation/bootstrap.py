"""A paired, seeded bootstrap over days.

A figure is held as its draws: the observed value, then its value in each resample. All figures of one
`Bootstrap` see the same resamples, so a difference or a ratio of draws is paired day by day.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from pta_pipeline.base.arrays import Floats

RESAMPLES = 4000
SEED = 0


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval. None where the data cannot tell, as one day cannot of an interval."""

    value: float | None
    low: float | None = None
    high: float | None = None

    def is_above(self, threshold: float) -> bool:
        return self.low is not None and self.low > threshold

    def is_below(self, threshold: float) -> bool:
        return self.high is not None and self.high < threshold


class Bootstrap:
    def __init__(self, days: int) -> None:
        self.days = days
        random = np.random.default_rng(SEED)
        resamples = random.multinomial(days, np.full(days, 1 / days), RESAMPLES if days > 1 else 0)
        self._weights: Floats = np.vstack([np.ones(days), resamples])

    def total(self, daily: ArrayLike) -> Floats:
        draws: Floats = self._weights @ np.asarray(daily, float)
        return draws

    def estimate(self, draws: Floats) -> Estimate:
        """Student's t on the draws' spread. Their percentiles would be too narrow for a week of days."""
        value, resampled = float(draws[0]), draws[1:][np.isfinite(draws[1:])]
        if not np.isfinite(value):
            return Estimate(None)
        if len(resampled) < 2:
            return Estimate(value)
        error = resampled.std() * np.sqrt(self.days / (self.days - 1))
        margin = float(stdtrit(self.days - 1, 0.975) * error)
        return Estimate(value, value - margin, value + margin)


def ratio(above: Floats, below: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    shares: Floats = np.divide(above, below, out=np.full(len(above), np.nan), where=below != 0)
    return shares
