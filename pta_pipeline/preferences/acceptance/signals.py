"""The numbers that describe an offer. The crowd has a weight for each, and so has every worker."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.preferences.offers import Offers, Singles

# Tastes are shared among workers for this many of the commonest categories, and by time of day for fewer.
_COMMON_CATEGORIES, _TIMED_CATEGORIES = 20, 8
_HOUR_BUMPS, _DAY_PARTS = 4, 4
_BENDS = (0.3, 0.6, 0.85)
_USUAL_KM = 2.0


class Kind(NamedTuple):
    """What is assumed of a signal's weight before any answer, in log odds."""

    topic: str
    mean: float
    crowd_sd: float
    worker_sd: float


KINDS = {
    "distance": Kind("distance", -1.5, 1.5, 0.6),
    "distance bend": Kind("distance", 0, 0.7, 0.2),
    "pay": Kind("pay", 1, 1.5, 0.6),
    "pay bend": Kind("pay", 0, 0.7, 0.2),
    "pay by distance": Kind("pay", 0, 0.5, 0.2),
    "no distance": Kind("distance", 0, 1, 0.2),
    "no pay": Kind("pay", 0, 1, 0.2),
    "place": Kind("place", 0.4, 0.15, 0.1),
    "habit": Kind("habit", 0.4, 0.2, 0.1),
    "keenness": Kind("keenness", 0, 2, 0.8),
    "hour": Kind("hour", 0, 0.5, 0.5),
    "category": Kind("category", 0, 0.7, 0.8),
    "category by hour": Kind("category", 0, 0.4, 0.4),
}
_MEASURES = ["distance", *["distance bend"] * len(_BENDS), "pay", "pay bend", "pay by distance"]
_MEASURES += ["no distance", "no pay", "place", "habit"]
MEASURE_COUNT, PLACE = len(_MEASURES), _MEASURES.index("place")


@dataclass(frozen=True)
class Signals:
    """An offer's measures (distance to habit), then its labels (keenness, hour, category)."""

    # Of each category, and last of an unknown one: its place among the common ones, or their count.
    common: Ints
    # Hours that split the answers evenly: for the bumps, and for the parts of the day.
    bump_hours: Floats
    part_hours: Floats
    # The usual distance, then where its curve may bend.
    distances_km: Floats
    # 0 if no answer had one.
    usual_pay: Floats

    @classmethod
    def of(cls, offers: Offers, category_count: int) -> Self:
        counts = np.bincount(offers.category[offers.category >= 0], minlength=category_count + 1)
        commonest = np.argsort(-counts, kind="stable")[: min(_COMMON_CATEGORIES, np.count_nonzero(counts))]
        common = np.full(category_count + 1, len(commonest))
        common[commonest] = np.arange(len(commonest))
        hours = (
            _quantiles(offers.slot.astype(float), (np.arange(count) + 0.5) / count, 12)
            for count in (_HOUR_BUMPS, _DAY_PARTS)
        )
        distances_km = _quantiles(offers.distance_km[offers.distance_km > 0], np.r_[0.5, _BENDS], _USUAL_KM)
        usual_pay = _quantiles(offers.pay[offers.pay > 0], np.r_[0.5], 0)
        return cls(common, next(hours), next(hours), distances_km, usual_pay)

    @property
    def common_count(self) -> int:
        return int(self.common[-1])

    @cached_property
    def kinds(self) -> list[str]:
        timed = min(self.common_count, _TIMED_CATEGORIES) * _DAY_PARTS
        tastes = ["category"] * self.common_count + ["category by hour"] * timed
        return [*_MEASURES, "keenness", *["hour"] * _HOUR_BUMPS, *tastes]

    @cached_property
    def labels(self) -> Singles:
        """A row for each value of `label_rows`."""
        category, slot = np.divmod(np.arange((self.common_count + 1) * SLOTS_PER_DAY), SLOTS_PER_DAY)
        is_category = np.eye(self.common_count + 1)[category, :-1]
        timed = is_category[:, :_TIMED_CATEGORIES, None] * _bumps(self.part_hours)[slot, None, :]
        parts = [np.ones((len(slot), 1)), _bumps(self.bump_hours)[slot], is_category]
        return np.hstack([*parts, timed.reshape(len(slot), -1)], dtype=np.float32)

    def label_rows(self, offers: Offers) -> Ints:
        return self.common[offers.category] * SLOTS_PER_DAY + offers.slot

    def measures(self, offers: Offers, familiarity: Singles, habit: Floats) -> Singles:
        """Each is 0 for a usual or an unknown value."""
        usual_km, *bends_km = self.distances_km
        distance = _relative(offers.distance_km, usual_km)
        pay = _relative(offers.pay, self.usual_pay[0] or np.nan)
        no_distance, no_pay = np.isnan(distance), np.isnan(pay)
        distance[no_distance], pay[no_pay] = 0, 0
        bends = (
            np.maximum(distance - bend, 0) if bend > 0 else np.minimum(distance - bend, 0)
            for bend in _relative(np.array(bends_km), usual_km)
        )
        no_pay &= self.usual_pay > 0
        columns = [distance, *bends, pay, np.maximum(pay, 0), pay * distance, no_distance, no_pay]
        return np.array([*columns, familiarity, habit], np.float32).T

    def design(self, offers: Offers, familiarity: Singles, habit: Floats) -> Singles:
        design = np.empty((len(offers.worker), len(self.kinds)), np.float32)
        design[:, :MEASURE_COUNT] = self.measures(offers, familiarity, habit)
        design[:, MEASURE_COUNT:] = self.labels[self.label_rows(offers)]
        return design


def _relative(values: Floats, usual: float) -> Floats:
    """About a logarithm, so that a wild value has little leverage, but finite at 0."""
    relative: Floats = 1.5 * np.log((np.clip(values / usual, 0, 1e4) + 1) / 2)
    return relative


def _quantiles(values: Floats, levels: Floats, otherwise: float) -> Floats:
    return np.quantile(values, levels) if len(values) else np.full(len(levels), otherwise, float)


def _bumps(centres: Floats) -> Floats:
    """(24, centres): how much each hour belongs to each centre, less an even share."""
    gap = np.abs(np.arange(SLOTS_PER_DAY)[:, None] - centres)
    width = max(1.0, 0.55 * float(np.ptp(centres)) / (len(centres) - 1))
    bumps = np.exp(-0.5 * (np.minimum(gap, SLOTS_PER_DAY - gap) / width) ** 2)
    shares: Floats = bumps / bumps.sum(axis=1, keepdims=True) - 1 / len(centres)
    return shares
