"""Check-ins as sorted arrays of codes, for the models that count them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.preferences.offers import SATURDAY

# Bounds, for packing several columns into one number.
_AGES, _HALF_HOURS = 512, 48


@dataclass(frozen=True)
class Visits:
    """One element per check-in, sorted by worker, category and age. A pair is a worker and a category."""

    shape: tuple[int, int]  # all workers and categories, also those that a selection lacks
    worker: Ints
    category: Ints
    half_hour: Ints
    age_days: Ints
    weekend: Flags
    # One over the number of the pair's check-ins that day.
    day_part: Floats
    # One over the number of the worker's check-ins in that hour.
    hour_part: Floats
    # The age of the worker's second day at the venue; not positive if there has been none.
    return_age_days: Ints

    @classmethod
    def of(cls, history: pl.DataFrame) -> Self:
        """From `Evidence.history`, which must not be empty."""
        ids = pl.col("worker_id", "category", "venue_id").to_physical().cast(pl.Int64).fill_null(-1)
        rows = history.select(ids, "age_days", "half_hour", weekend=pl.col("weekday") >= SATURDAY)
        worker, category, venue, age_days, half_hour, weekend = (column.to_numpy() for column in rows)
        shape = (int(worker.max()) + 1, int(category.max()) + 1)
        pair_day = (worker * shape[1] + category) * _AGES + age_days
        order = np.argsort(pair_day * _HALF_HOURS + half_hour)
        worker, category, venue, age_days, half_hour, weekend, pair_day = (
            column[order] for column in (worker, category, venue, age_days, half_hour, weekend, pair_day)
        )
        day_part = 1 / _repeats(pair_day)
        hour_part = 1 / _repeats((worker * _AGES + age_days) * _HALF_HOURS + half_hour // 2)
        returned = _second_oldest(worker * (venue.max() + 2) + venue, age_days) * (venue >= 0)
        return cls(shape, worker, category, half_hour, age_days, weekend, day_part, hour_part, returned)

    def __len__(self) -> int:
        return len(self.worker)

    def __getitem__(self, rows: Ints | slice) -> Self:
        return type(self)(self.shape, *(getattr(self, field.name)[rows] for field in fields(self)[1:]))

    def days_earlier(self, days: int) -> Self:
        """As they were known `days` days before."""
        known = self[np.flatnonzero(self.age_days > days)]
        return replace(known, age_days=known.age_days - days, return_age_days=known.return_age_days - days)

    @cached_property
    def pair_starts(self) -> Ints:
        """The first check-in of each pair, which is its latest."""
        return np.flatnonzero(np.diff(self.worker, prepend=-1) | np.diff(self.category, prepend=-1))

    @cached_property
    def pair_worker(self) -> Ints:
        return self.worker[self.pair_starts]

    @cached_property
    def pair_category(self) -> Ints:
        return self.category[self.pair_starts]

    @cached_property
    def pair_sizes(self) -> Ints:
        return np.diff(self.pair_starts, append=len(self))

    def per_pair(self, weights: Floats | Flags) -> Floats:
        """(P): the sum of each pair's weights."""
        return np.add.reduceat(weights, self.pair_starts, dtype=np.float64)

    def per_pair_and_slot(self, weights: Floats, kernel: Floats) -> Floats:
        """(P, 24): the same, spread from half hours over slots by `kernel`."""
        bounds = np.append(self.pair_starts, len(self))
        shape = (len(self.pair_starts), len(kernel))
        sums: Floats = csr_array((weights.astype(kernel.dtype), self.half_hour, bounds), shape) @ kernel
        return sums


def _repeats(keys: Ints) -> Ints:
    """How often each element's key occurs."""
    _, group, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    return sizes[group]


def _second_oldest(keys: Ints, ages: Ints) -> Ints:
    """The second greatest distinct age among the elements with the same key, or 0."""
    distinct, group = np.unique(keys, return_inverse=True)
    oldest, second = np.zeros((2, len(distinct)), ages.dtype)
    np.maximum.at(oldest, group, ages)
    np.maximum.at(second, group, ages * (ages < oldest[group]))
    return np.take(second, group)
