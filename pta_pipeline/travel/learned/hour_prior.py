"""How much the hours' paces have in common: a Gaussian process whose sizes the trips choose."""

import numpy as np

from pta_pipeline.base.arrays import Floats
from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.travel.learned.pace import CELLS

# Standard deviations of the log of the pace.
_LEVEL_SD = 1.5
_SDS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.4)
_SMOOTH_HOURS = 1.5
# The log evidence that a pattern must bring before it is believed.
_DOUBT = 1.5


def _patterns() -> Floats:
    """The ways in which cells may differ, as correlations: by hour, by kind of day, and by both."""
    kind, hour = np.divmod(np.arange(CELLS), SLOTS_PER_DAY)
    chord_hours = np.sin(np.pi * (hour[:, None] - hour) / SLOTS_PER_DAY) * SLOTS_PER_DAY / np.pi
    near_hour, same_hour = np.exp(-0.5 * (chord_hours / _SMOOTH_HOURS) ** 2), hour[:, None] == hour
    same_part_of_week, same_kind = (kind[:, None] > 0) == (kind > 0), kind[:, None] == kind
    by_hour = [near_hour, same_hour, near_hour * same_part_of_week, same_hour * same_part_of_week]
    return np.array([*by_hour, same_part_of_week, (1 + near_hour) / 2 * same_kind], np.float64)


_PATTERNS = _patterns()


def covariance(sds: Floats | None = None) -> Floats:
    """Of the cells' log paces. Without `sds`, they are all but equal."""
    shared: Floats = np.full((CELLS, CELLS), _LEVEL_SD**2) + 1e-6 * np.eye(CELLS)
    return shared if sds is None else shared + np.tensordot(sds**2, _PATTERNS, 1)


def likeliest_covariance(log_pace: Floats, precision: Floats) -> Floats:
    """Given each cell's own estimate and its precision, which is 0 for a cell without trips."""
    seen = precision > 1e-9

    def surprise(sds: Floats) -> float:
        spread = covariance(sds)[np.ix_(seen, seen)] + np.diag(1 / precision[seen])
        misfit = log_pace[seen] @ np.linalg.solve(spread, log_pace[seen])
        return float((misfit + np.linalg.slogdet(spread)[1]) / 2 + _DOUBT * np.count_nonzero(sds))

    sds = np.zeros(len(_PATTERNS))
    for pattern in 2 * list(range(len(sds))):
        sds = min((np.where(np.arange(len(sds)) == pattern, sd, sds) for sd in _SDS), key=surprise)
    return covariance(sds)
