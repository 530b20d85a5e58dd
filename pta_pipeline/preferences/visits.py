"""Check-ins as sorted arrays of codes, for the models that count them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from pta_pipeline.arrays import Flags, Floats, Ints
from pta_pipeline.preferences.axis import Axis

SATURDAY = 6


@dataclass(frozen=True)
class Visits:
    """One element per check-in, sorted by worker, category and age. A pair is a worker and a category."""

    worker: Ints
    category: Ints
    venue: Ints
    half_hour: Ints
    age_days: Ints
    weekend: Flags
    # One over the number of the pair's check-ins that day.
    day_part: Floats
    # One over the number of the worker's check-ins in that hour.
    hour_part: Floats
    first_at_venue: Flags
    # The age of the worker's second day at the venue; not positive if there has been none.
    return_age_days: Ints

    @classmethod
    def of(cls, history: pl.DataFrame, workers: Axis, categories: Axis) -> Self:
        age = pl.col("age_days")
        coded = history.select(
            "age_days",
            "slot",
            worker=workers.codes(history["worker_id"]),
            category=categories.codes(history["category"]),
            venue=(pl.col("venue_id").to_physical().cast(pl.Int64) + 1).fill_null(0),
            half_hour=pl.col("half_hour").cast(pl.Int32),
            weekend=pl.col("weekday") >= SATURDAY,
        ).sort("worker", "category", "age_days", "half_hour", "venue")
        visit = pl.col("worker") * (pl.col("venue").max() + 1) + pl.col("venue")
        coded = coded.with_columns(visit=visit, oldest=age.max().over(visit))
        full = coded.with_columns(
            day_part=1 / pl.len().over("worker", "category", "age_days"),
            hour_part=1 / pl.len().over("worker", "age_days", "slot"),
            first_at_venue=(age == pl.col("oldest"))
            & pl.when(age == pl.col("oldest")).then("visit").is_first_distinct(),
            return_age_days=(age * (age < pl.col("oldest"))).max().over("visit"),
        )
        return cls(*(full[field.name].to_numpy() for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.worker)

    def __getitem__(self, rows: Ints | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def days_earlier(self, days: int) -> Self:
        """As they were known `days` days before."""
        known = self[np.flatnonzero(self.age_days > days)]
        return replace(
            known,
            age_days=known.age_days - days,
            return_age_days=known.return_age_days - days,
        )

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
