"""From the regression's log odds to a chance that came true that often on days it had not seen."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from pta_pipeline.base.arrays import Flags, Floats

_KNOTS = np.array([-40, -3, -1.5, 0, 1.5, 3, 40])
# The log odds at each knot, where nothing needs correcting.
STRAIGHT_LINK = _KNOTS.astype(np.float64)
_SHIFT_SD, _SLOPE_SD, _LEAST_SLOPE = 0.15, 0.3, 0.05


def tempered(log_odds: Floats, variance: Floats) -> Floats:
    """The log odds of the mean chance, where they are themselves uncertain."""
    return log_odds / np.sqrt(1 + np.pi / 8 * variance)


def linked(link: Floats, log_odds: Floats) -> Floats:
    return expit(np.interp(log_odds, _KNOTS, link))


def log_loss(log_odds: Floats, is_yes: Flags) -> float:
    return -float(log_expit(np.where(is_yes, log_odds, -log_odds)).sum())


def fit_link(log_odds: Floats, is_yes: Flags) -> Floats:
    """A rising broken line. It flattens where even the likeliest offers go unseen, and keeps rankings."""
    ramps = _ramps(log_odds)
    assumed = np.r_[0, np.ones(len(_KNOTS) - 1)]
    precision = np.r_[_SHIFT_SD, np.full(len(_KNOTS) - 1, _SLOPE_SD)] ** -2

    def objective(line: Floats) -> tuple[float, Floats]:
        bent, pull = ramps @ line, precision * (line - assumed)
        return log_loss(bent, is_yes) + pull @ (line - assumed) / 2, (expit(bent) - is_yes) @ ramps + pull

    bounds = [(-np.inf, np.inf), *[(_LEAST_SLOPE, np.inf)] * (len(_KNOTS) - 1)]
    link: Floats = _ramps(STRAIGHT_LINK) @ minimize(objective, assumed, jac=True, bounds=bounds).x
    return link


def _ramps(log_odds: Floats) -> Floats:
    ramps = np.clip(log_odds[:, None], _KNOTS[:-1], _KNOTS[1:]) - np.clip(0, _KNOTS[:-1], _KNOTS[1:])
    return np.column_stack([np.ones(len(log_odds)), ramps])
