"""Where each worker has worked, as a few weighted spots, and how familiar that makes a place."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.preferences.offers import Singles

# A fixed number, so that scoring a pair costs the same however long the worker's record.
_SPOTS = 32
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True)
class Jobs:
    """Places where workers have been, each filed under one of its worker's spots."""

    worker: Ints
    spot: Ints
    place_km: Singles
    age_days: Ints
    worker_count: int

    @classmethod
    def of(cls, worker: Ints, place_km: Singles, age_days: Ints, worker_count: int) -> Self:
        placed = np.flatnonzero(np.isfinite(place_km).all(axis=1))
        rows = placed[np.argsort(worker[placed], kind="stable")]
        spot = _filed(worker[rows], place_km[rows])
        return cls(worker[rows], spot, place_km[rows], age_days[rows], worker_count)

    def of_workers(self, is_chosen: Flags) -> "Jobs":
        rows = is_chosen[self.worker]
        return Jobs(
            self.worker[rows], self.spot[rows], self.place_km[rows], self.age_days[rows], self.worker_count
        )

    def spots(self, half_life_days: float) -> Singles:
        """(workers + 1, 4, spots): three coordinates and a weight. The last row, for strangers, is empty."""
        sums = self._no_sums()
        self._add(sums, np.arange(len(self.worker)), half_life_days)
        return _as_spots(sums, 1.0)

    def earlier_nearness(
        self,
        worker: Ints,
        place_km: Singles,
        age_days: Ints,
        half_life_days: float,
        scales_km: Sequence[float],
    ) -> tuple[Singles, Singles]:
        """`nearness` as it stood on the morning of each row's day, so that no job vouches for itself."""
        shares = np.zeros((len(scales_km), len(worker)), np.float32)
        jobs, sums = np.zeros(len(worker), np.float32), self._no_sums()
        for age in np.union1d(age_days, self.age_days)[::-1]:
            rows = np.flatnonzero(age_days == age)
            present, position = np.unique(worker[rows], return_inverse=True)
            spots = _as_spots(sums[present], 2 ** (age / half_life_days))
            shares[:, rows], jobs[rows] = nearness(spots, position, place_km[rows], scales_km)
            self._add(sums, np.flatnonzero(self.age_days == age), half_life_days)
        return shares, jobs

    def _no_sums(self) -> Floats:
        return np.zeros((self.worker_count + 1, 4, self.spot.max(initial=0) + 1))

    def _add(self, sums: Floats, rows: Ints, half_life_days: float) -> None:
        weight = 0.5 ** (self.age_days[rows] / half_life_days)
        for axis, values in enumerate([*(self.place_km[rows].T * weight), weight]):
            np.add.at(sums[:, axis], (self.worker[rows], self.spot[rows]), values)


def nearness(
    spots: Singles, worker: Ints, place_km: Singles, scales_km: Sequence[float]
) -> tuple[Singles, Singles]:
    """The share of the worker's jobs near the place, at each scale, and how many they have, faded with age.

    A job d away counts (1 + d² / scale²)⁻². That falls slowly enough to tell far places apart.
    """
    near, jobs = np.empty((len(scales_km), len(worker)), np.float32), np.empty(len(worker), np.float32)
    for start in range(0, len(worker), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        own = spots.take(worker[part], axis=0)
        gaps = own[:, :3] - place_km[part, :, None]
        squares = np.einsum("pas,pas->ps", gaps, gaps)
        jobs[part] = np.einsum("ps->p", own[:, 3])
        for row, scale_km in enumerate(scales_km):
            kernel = np.float32(scale_km**2) / (np.float32(scale_km**2) + squares)
            near[row, part] = np.einsum("ps,ps,ps->p", kernel, kernel, own[:, 3])
    return np.nan_to_num(near / jobs.clip(1e-30)), np.where(np.isnan(near[0]), 0, jobs)


def _as_spots(sums: Floats, growth: float) -> Singles:
    weights = sums[:, 3:]
    return np.concatenate([sums[:, :3] / weights.clip(1e-300), weights * growth], axis=1, dtype=np.float32)


def _filed(worker: Ints, place_km: Singles) -> Ints:
    """Each new spot opens at the worker's job that lies furthest from their spots so far."""
    spot, squares = np.zeros(len(worker), np.int64), np.full(len(worker), np.inf, np.float32)
    _, starts, counts = np.unique(worker, return_index=True, return_counts=True)
    axes = np.ascontiguousarray(place_km.T)
    for number in range(_SPOTS):
        if not squares.any():
            break
        furthest = np.flatnonzero(squares == np.repeat(np.maximum.reduceat(squares, starts), counts))
        gaps = axes - np.repeat(axes[:, furthest[np.searchsorted(furthest, starts)]], counts, axis=1)
        to_new = np.einsum("ap,ap->p", gaps, gaps)
        spot[to_new < squares] = number
        np.minimum(squares, to_new, out=squares)
    return spot
