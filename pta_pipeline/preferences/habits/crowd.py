"""What everybody's check-ins say about each category."""

from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array

from pta_pipeline.base.arrays import Floats
from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.preferences.habits.visits import Visits
from pta_pipeline.preferences.offers import SATURDAY
from pta_pipeline.preferences.tucker.tensors import count_table, row_shares

_TASTE_RANK = 8
# Rarer categories get no taste: they have too few visitors to show one, and the cost is cubic.
_TASTE_CATEGORIES = 300
# Lifts are shrunk towards 1 by this many imagined visits.
_HOUR_PRIOR, _DAY_PRIOR = 5, 25


def hour_kernel(scale_hours: float) -> Floats:
    """(48, 24): exp(−gap / scale) from each half hour to each slot, round the clock; 1 within the slot."""
    gap = np.abs((np.arange(2 * SLOTS_PER_DAY)[:, None] + 0.5) / 2 - (np.arange(SLOTS_PER_DAY) + 0.5))
    kernel: Floats = np.exp((0.25 - np.minimum(gap, SLOTS_PER_DAY - gap)) / scale_hours).astype(np.float32)
    return kernel


class Crowd:
    """Signals per category (M, 1) or per category and slot (M, 24), for a day with the given weekday."""

    def __init__(self, visits: Visits, weekday: int) -> None:
        self._visits = visits
        self.weekend = weekday >= SATURDAY
        self.visitors = np.bincount(visits.pair_category, minlength=visits.shape[1])

    @cached_property
    def signals(self) -> dict[str, Floats]:
        visits = self._visits
        # A regular counts for more than a passer-by, but far less than their check-ins.
        weights = np.repeat(visits.pair_sizes**-0.5, visits.pair_sizes)
        returned = visits.per_pair(visits.day_part) > 1.5
        returners = np.bincount(visits.pair_category, returned, len(self.visitors))
        per_category = {
            "popularity": np.log(row_shares(np.add(self.visitors, 0.1))),
            "return_rate": np.log((returners + 1) / (self.visitors + 3)),
            "day_kind_lift": self._day_lift(weights, visits.weekend == self.weekend),
            "weekday_lift": self._day_lift(weights, visits.age_days % 7 == 0),
            "trend": self._day_lift(weights, 0.5 ** (visits.age_days / 3)),
        }
        return {name: signal[:, None] for name, signal in per_category.items()} | {
            "hour_lift": self._hour_lift(weights)
        }

    @cached_property
    def visited(self) -> csr_array:
        """(N, M): 1 where the worker has visited the category."""
        places = (self._visits.pair_worker, self._visits.pair_category)
        return csr_array((np.ones(len(places[0])), places), self._visits.shape)

    @cached_property
    def tastes(self) -> tuple[Floats, Floats]:
        """(N, R) and (M, R), whose product says how well a category goes with a worker's own.

        It is the low-rank part of the log lift with which two categories share visitors.
        """
        common = np.argsort(-self.visitors, kind="stable")[:_TASTE_CATEGORIES]
        visited = self.visited[:, common]
        breadth = np.diff(self.visited.indptr)[:, None]
        together = (visited.multiply(1 / np.sqrt(breadth.clip(1))).T @ visited).toarray()
        np.fill_diagonal(together, 0)
        margins = together.sum(axis=0)
        lift = np.log((together + 1) / (np.outer(margins, row_shares(margins)) + 1))
        np.fill_diagonal(lift, 0)
        strengths, directions = eigh(lift, subset_by_index=(max(0, len(lift) - _TASTE_RANK), len(lift) - 1))
        of_categories = np.zeros((len(self.visitors), len(strengths)))
        of_categories[common] = directions * np.sqrt(strengths.clip(0))
        return self.visited @ of_categories / (breadth + 2), of_categories

    def _day_lift(self, weights: Floats, on_such_days: Floats) -> Floats:
        """The logarithm of how much commoner each category is on such days."""
        category, count = self._visits.category, len(self.visitors)
        such, every = (
            np.bincount(category, weights * on_such_days, count),
            np.bincount(category, weights, count),
        )
        usual = max(such.sum() / every.sum(), 1e-9)
        lift: Floats = np.log((such / usual + _DAY_PRIOR) / (every + _DAY_PRIOR))
        return lift

    def _hour_lift(self, weights: Floats) -> Floats:
        visits, kernel = self._visits, row_shares(hour_kernel(1.2))
        weights = weights * np.where(visits.weekend == self.weekend, 1, 0.4)
        counts = (
            count_table(visits.category, visits.half_hour, weights, (len(self.visitors), len(kernel)))
            @ kernel
        )
        usual = row_shares(counts.sum(axis=0))
        lift: Floats = np.log(row_shares(counts + _HOUR_PRIOR * usual) / usual)
        return lift
