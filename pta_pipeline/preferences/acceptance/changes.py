"""Finds workers whose tastes have changed, so that what they answered before counts for less."""

import numpy as np
from scipy.special import softmax

from pta_pipeline.base.arrays import Floats, Ints

# The days on which a change is looked for split the answers evenly.
_SPLITS = 10
# How far a change moves the log odds of a category.
_CHANGE_VARIANCE = 2.0


def outdated(worker: Ints, category: Ints, age_days: Ints, surprise: Floats, variance: Floats) -> Floats:
    """For each answer, the probability that its worker has changed since.

    `surprise` is the answer less its fitted chance, and `variance` that of the answer. A change shows as
    surprises of one sign before some day and of the other after it. How common changes are is learned too.
    """
    if not len(worker):
        return np.zeros(0)
    splits = np.unique(np.quantile(age_days, np.arange(1, _SPLITS + 1) / (_SPLITS + 1), method="lower"))
    period, periods = np.searchsorted(splits, age_days), len(splits) + 1
    worker, width = np.unique(worker, return_inverse=True)[1], category.max() + 1
    cells, cell = np.unique(worker * width + category, return_inverse=True)
    surprises, variances = (
        np.bincount(cell * periods + period, values, len(cells) * periods).reshape(-1, periods).cumsum(axis=1)
        for values in (surprise, variance)
    )
    later, total = variances[:, :-1], variances[:, -1:] + 1e-9
    shift, precision = surprises[:, :-1] - surprises[:, -1:] * later / total, later * (1 - later / total)
    by_cell = shift**2 / (precision + 1 / _CHANGE_VARIANCE) - np.log1p(precision * _CHANGE_VARIANCE)
    evidence = np.add.reduceat(by_cell / 2, np.searchsorted(cells // width, np.arange(worker.max() + 1)))
    share = 0.1
    for _ in range(10):
        odds = np.c_[np.zeros(len(evidence)), evidence + np.log(share / (1 - share) / len(splits))]
        changes = softmax(odds, axis=1)
        changes[:, 0] = 0
        share = (changes.sum() + 0.5) / (len(changes) + 10)
    since: Floats = changes.cumsum(axis=1)[worker, period]
    return since
