"""Sinkhorn's scaling: makes each row of a kernel sum to one worker, and each column to its places."""

from math import sqrt

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from pta_pipeline.base.arrays import Floats, Ints

_WORKERS_PER_DISTRICT = 100
_SWEEPS_PER_CORRECTION = 6
# Of a scale's logarithm. A product of three such scales is still finite.
_BOUND = 200
# A correction that moves the usual row less than this is the last.
_SETTLED = 0.3


def balance(
    kernel: "csr_array[np.float64]",
    places: Ints,
    idle: Floats,
    empty: Floats,
    columns: Floats,
    sweeps: int,
    by_district: bool,
) -> tuple[Floats, Floats]:
    """Logarithms of the scales of the rows and of the columns.

    `idle` is the weight of each worker's staying free, and `empty` that of each task's places' staying empty.
    `columns` is where their logarithms start. By district, it may need fewer sweeps than it is given.
    """
    overshoot = 0.75 if by_district else 1 - 5 / sweeps

    def step(old: Floats, aim: Floats) -> Floats:
        # Overshooting is what makes this fast, and the bounds keep it stable and finite.
        gap = (aim - old).clip(-2, 2)
        new: Floats = (old + gap + overshoot * gap.clip(-0.3, 0.3)).clip(-_BOUND, _BOUND)
        return new

    spare_places, transposed = float(places.sum() - len(idle)), kernel.T
    column_scale, level, districts = np.exp(columns), 1.0, None
    rows = -np.log(kernel @ column_scale + idle)
    sweep = 0
    while (sweep := sweep + 1) <= sweeps:
        rows = step(rows, -np.log(kernel @ column_scale + idle / level))
        row_scale = np.exp(rows)
        aim = places / (transposed @ row_scale + empty * level)
        if by_district and sweep % _SWEEPS_PER_CORRECTION == 4 and sweep <= sweeps - 4:
            sent = row_scale * (kernel @ aim + idle / level)
            districts = districts or _Districts(kernel, places, row_scale, aim, sent)
            rise, fall = districts.correction(row_scale, aim, sent)
            rows, columns, aim = (rows + rise).clip(-_BOUND, _BOUND), columns - fall, aim * np.exp(-fall)
            row_scale = np.exp(rows)
            if rise.std() < _SETTLED:
                sweeps = sweep + 4
        columns = step(columns, np.log(aim))
        column_scale = np.exp(columns)
        # The common level of prices at which empty places − free workers = spare places: a quadratic.
        unfilled, free = float((empty * column_scale).sum()), float((idle * row_scale).sum())
        larger = (abs(spare_places) + sqrt(spare_places**2 + 4 * unfilled * free)) / 2
        level = larger / unfilled if spare_places > 0 else free / larger
    return rows - np.log(level), columns + np.log(level)


def by_neighbourhood(kernel: "csr_array[np.float64]", of_rows: Floats) -> Floats:
    """For each column, the mean of `of_rows` over the districts of its workers."""
    district = _district_of(len(of_rows))
    means = np.bincount(district, of_rows) / np.bincount(district)
    of_arcs = means[district].repeat(np.diff(kernel.indptr))
    sums, arcs = (np.bincount(kernel.indices, weights, kernel.shape[1]) for weights in (of_arcs, None))
    return sums / np.maximum(arcs, 1)


def _district_of(workers: int) -> Ints:
    """Neighbouring workers stand together, so a run of them is a district. If not, it only costs time."""
    return np.arange(workers) // _WORKERS_PER_DISTRICT


class _Districts:
    """A sweep carries news of a shortage one arc. A Newton step on whole districts carries it everywhere.

    The scales are ones at which every column is exact, and `sent` is then each row's sum.
    """

    def __init__(
        self,
        kernel: "csr_array[np.float64]",
        places: Ints,
        row_scale: Floats,
        column_scale: Floats,
        sent: Floats,
    ) -> None:
        self._kernel, self._places, self._district = kernel, places, _district_of(len(sent))
        flows = csr_array((row_scale, (self._district, np.arange(len(sent))))) @ kernel
        flows.data *= (column_scale / np.sqrt(places))[flows.indices]
        # The margin keeps a district that trades with no other from making this singular.
        curvature = diags_array(np.bincount(self._district, sent) * (1 + 1e-6) + 1e-9) - flows @ flows.T
        self._solve = splu(curvature.tocsc()).solve

    def correction(self, row_scale: Floats, column_scale: Floats, sent: Floats) -> tuple[Floats, Floats]:
        """How far the rows' logarithms should rise, and the columns' fall."""
        lack = np.bincount(self._district, 1 - sent)
        rise = self._solve(lack - lack.mean())
        rise = (rise - np.median(rise)).clip(-10, 10)[self._district]
        # Passing it to the columns and back smooths the steps at the districts' borders.
        fall = column_scale * (self._kernel.T @ (row_scale * rise)) / self._places
        rise = row_scale * (self._kernel @ (column_scale * fall)) / sent
        curvature = (self._places * fall**2).sum() - (sent * rise**2).sum()
        length = np.clip(((1 - sent) * rise).sum() / max(curvature, 1e-9), 0, 4)
        return length * rise, length * fall
