"""Fits a `Pace` to trips: a robust regression by Gauss–Newton steps, then a quantile of its errors."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array, hstack

from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.travel.learned.hour_prior import covariance, likeliest_covariance
from pta_pipeline.travel.learned.mistaps import SD_PER_MAD, is_plausible
from pta_pipeline.travel.learned.pace import CELLS, Pace

# The parameters are each cell's log factor, then these: the overhead, and the log of `long_share`.
_OVERHEAD, _LONG = CELLS, CELLS + 1
_STEPS, _STEPS_THAT_WEIGH_HOURS = 24, (5, 10, 15)
_LONG_SD = 0.3
# How many standard errors from 1 `long_share` must lie to be believed.
_LONG_DOUBT = 2.5
# Errors past this many deviations count by their size and not their square, so the fit is near the median.
_HUBER = 0.7
# What is assumed until there are trips enough to tell: times vary by this share.
_USUAL_SPREAD = 0.3
# With so many trips, what they say counts half.
_HALF_TRUSTED_FOR_PACE, _HALF_TRUSTED_FOR_SPREAD = 3, 8
_LEAST_MINUTES = 0.1


class Sample(NamedTuple):
    """For each trip: what it took, and what the back end said."""

    minutes: Floats
    moving_minutes: Floats
    walking_minutes: Floats
    cell: Ints

    def of(self, rows: Flags) -> "Sample":
        return Sample._make(column[rows] for column in self)

    def expected(self, pace: Pace) -> Floats:
        return np.maximum(pace.minutes(self.moving_minutes, self.walking_minutes, self.cell), _LEAST_MINUTES)


def fit_pace(sample: Sample, prior: Pace, on_time_share: float) -> Pace:
    """With no trips it is the prior, which a handful of them overcome."""
    if not len(sample.minutes):
        return prior
    fitted, kept, leverage = _regression(sample, prior)
    trust = _trust(len(kept.minutes), _HALF_TRUSTED_FOR_PACE)
    # Mixed by ratio, so that a lone trip of many hours moves little.
    overhead = (1 + fitted.overhead_minutes) ** trust * (1 + prior.overhead_minutes) ** (1 - trust) - 1
    pace = fitted._replace(
        overhead_minutes=overhead,
        factor=fitted.factor**trust,
        trips=len(kept.minutes),
    )
    return _with_margin(pace, kept, leverage, on_time_share)


def _trust(trips: int, half_trusted: int) -> float:
    return trips**3 / (trips**3 + half_trusted**3)


def _regression(sample: Sample, prior: Pace) -> tuple[Pace, Sample, Floats]:
    """The fit, the trips that it believes, and how far each of them pulls its own estimate."""
    typical_minutes, typical_moving = (
        float(np.median(sample.minutes)),
        float(np.median(sample.moving_minutes)),
    )
    values, centre = np.zeros((2, CELLS + 2))
    values[:CELLS] = np.log(0.75 * typical_minutes / max(typical_moving, _LEAST_MINUTES))
    values[_OVERHEAD], centre[_OVERHEAD] = 0.25 * typical_minutes, prior.overhead_minutes
    # Hours are free at first, so that a rush hour is not taken for mis-taps.
    hours, long_sd, freedom = covariance() + 0.1**2 * np.eye(CELLS), _LONG_SD, 0.0

    def pace_of(values: Floats) -> Pace:
        factor, long_share = np.exp(values[:CELLS]), float(np.exp(values[_LONG]))
        return Pace(float(values[_OVERHEAD]), factor, typical_moving, long_share)

    for step in range(_STEPS):
        pace = pace_of(values)
        kept = sample.of(is_plausible(sample.minutes, sample.expected(pace)))
        expected = kept.expected(pace)
        error = kept.minutes - expected
        # A fit with many free hours and few trips makes its own errors look small.
        weight = _weights(error / np.sqrt(1 - min(freedom / len(error), 0.75)), expected)
        slopes = _slopes(pace, kept)
        information, pull = (
            (slopes.T @ slopes.multiply(weight[:, None])).toarray(),
            slopes.T @ (weight * error),
        )
        if step in _STEPS_THAT_WEIGH_HOURS:
            precision = information.diagonal()[:CELLS]
            hours = likeliest_covariance(
                values[:CELLS] + pull[:CELLS] / np.maximum(precision, 1e-9), precision
            )
        stiffness = block_diag(np.linalg.inv(hours), np.diag([(typical_minutes / 2) ** -2, long_sd**-2]))
        uncertainty = np.linalg.inv(information + stiffness)
        freedom = float((information * uncertainty).sum())
        pull -= stiffness @ (values - centre)
        change = uncertainty @ pull
        if (below_zero := values[_OVERHEAD] + change[_OVERHEAD]) < 0:
            change -= uncertainty[_OVERHEAD] * below_zero / uncertainty[_OVERHEAD, _OVERHEAD]
        values += change / max(1, 2 * np.abs(np.delete(change, _OVERHEAD)).max())
        values[_OVERHEAD] = max(values[_OVERHEAD], 0)
        is_straight = values[_LONG] ** 2 < _LONG_DOUBT**2 * uncertainty[_LONG, _LONG]
        if step == _STEPS_THAT_WEIGH_HOURS[1] and is_straight:
            long_sd = 1e-6
    leverage = weight * slopes.multiply(slopes @ uncertainty).sum(axis=1)
    return pace_of(values), kept, leverage


def _slopes(pace: Pace, sample: Sample) -> csr_array:
    """Of each trip's estimate, by each parameter."""
    trips = len(sample.cell)
    moving = pace.minutes(sample.moving_minutes, np.zeros(trips), sample.cell) - pace.overhead_minutes
    long_minutes = np.maximum(sample.moving_minutes - pace.long_from_minutes, 0)
    by_cell = csr_array((moving, sample.cell, np.arange(trips + 1)), shape=(trips, CELLS))
    others = np.column_stack([np.ones(trips), pace.factor[sample.cell] * pace.long_share * long_minutes])
    return csr_array(hstack([by_cell, csr_array(others)]))


def _weights(error: Floats, expected: Floats) -> Floats:
    growth = expected ** _growth_of_errors(error, expected)
    trust = _trust(len(error), _HALF_TRUSTED_FOR_SPREAD)
    measured = SD_PER_MAD * np.median(np.abs(error) / growth) * growth
    deviation = np.maximum(trust * measured + (1 - trust) * _USUAL_SPREAD * expected, 1e-3 * expected)
    weight: Floats = _HUBER / np.maximum(np.abs(error) / deviation, _HUBER) / deviation**2
    return weight


def _growth_of_errors(error: Floats, expected: Floats) -> float:
    """The power of a trip's length by which its error grows: 0 for a fixed error, 1 for a fixed share."""
    size, length = np.abs(error), np.log(expected)
    log_size, centred = np.log(size + 0.2 * np.median(size) + 1e-9), length - length.mean()
    # As if some earlier trips had shown a power of 0.75.
    return float(np.clip((centred @ log_size + 0.75 * 5) / (centred @ centred + 5), 0, 1))


def _with_margin(pace: Pace, sample: Sample, leverage: Floats, on_time_share: float) -> Pace:
    expected = sample.expected(pace)
    # As large as they would be had each trip been left out of the fit.
    error = (sample.minutes - expected) / (1 - np.minimum(leverage, 0.5))
    power = _growth_of_errors(error, expected)
    # Weibull's rule is the one that a further trip obeys with exactly this chance.
    measured = float(np.quantile(error / expected**power, on_time_share, method="weibull"))
    usual_share = np.expm1(_USUAL_SPREAD * NormalDist().inv_cdf(on_time_share))
    usual = float(usual_share * np.median(expected) ** (1 - power))
    trust = _trust(len(error), _HALF_TRUSTED_FOR_SPREAD)
    return pace._replace(margin=max(trust * measured + (1 - trust) * usual, 0.0), margin_power=power)
