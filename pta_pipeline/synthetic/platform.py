"""A seeded synthetic platform whose workers have planted tastes, so that any offer's true chance is known."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, ndtr

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.clock import HOUR_US, MINUTE_US, midnight_us
from pta_pipeline.base.geo import haversine_km
from pta_pipeline.base.wall_time import wall_date
from pta_pipeline.synthetic.city import category_names, near_centre

_OPENS_HOUR, _CLOSES_HOUR, _SHIFT_HOURS = 8, 22, 6
_SHARE_AT_WORK, _SHARE_NEWCOMERS = 0.8, 0.1
_ROUND_MINUTES, _TASK_LIFE_MINUTES, _TIMEOUT_MINUTES = 10, 30, 5
_RADIUS_KM, _SPEED_KMH = 5.0, 30.0
_USUAL_PAY = 8.0
_LINKS: dict[str, Callable[[Floats], Floats]] = {
    "logistic": expit,
    "probit": lambda appeal: ndtr(appeal / 1.6),
    "skewed": lambda appeal: 1 - np.exp(-np.exp(np.minimum(0.7 * appeal - 0.4, 9))),
}
_DISTANCE_COSTS: dict[str, Callable[[Floats], Floats]] = {
    "linear": lambda km: 0.5 * (km - 2),
    "logarithmic": lambda km: np.log((km + 0.3) / 2),
    "cliff": lambda km: 2.5 * expit(3 * (km - 2.5)) - 0.8,
}


@dataclass(frozen=True)
class Tastes:
    """How workers decide. A spread is a standard deviation of an offer's appeal, which is about log odds."""

    link: Literal["logistic", "probit", "skewed"] = "logistic"
    distance_cost: Literal["linear", "logarithmic", "cliff"] = "linear"
    usual_appeal: float = -0.5
    keenness_spread: float = 0.7
    # Workers of a group share a taste for each category, and for the hour at which they like it.
    groups: int = 5
    group_spread: float = 1.0
    hour_spread: float = 0.7
    own_spread: float = 0.6
    distance_weight: float = 1.0
    pay_weight: float = 1.2
    # The appeal of a task at the worker's home, and how far that reaches.
    home_weight: float = 1.2
    home_km: float = 2.0
    # The share of offers that go unseen, whatever their appeal.
    unseen_share: float = 0.05
    # The share of workers who take on new tastes, on some day.
    changing_share: float = 0.1


@dataclass(frozen=True)
class SyntheticPlatform:
    """Frames like the feeds, with the outcomes of a past policy that offered every ten minutes."""

    worker_count: int = 60
    tasks_per_day: int = 220
    categories: int = 8
    days: int = 21
    first_day: date = date(2024, 4, 1)
    timezone: str = "America/Chicago"
    tastes: Tastes = Tastes()
    # `favourites` sends a category to those who have taken it before, and so never learns of the others.
    past_policy: Literal["nearest", "random", "favourites"] = "nearest"
    seed: int = 0

    @cached_property
    def workers(self) -> pl.DataFrame:
        """A row per shift, which starts near home."""
        random, count = self._random("shifts"), self.worker_count
        joins = np.where(random.random(count) < _SHARE_NEWCOMERS, random.integers(self.days, size=count), 0)
        at_work = random.random((self.days, count)) < _SHARE_AT_WORK
        day, worker = np.nonzero(at_work & (np.arange(self.days)[:, None] >= joins))
        usual_hour = random.uniform(_OPENS_HOUR - 2, _CLOSES_HOUR - _SHIFT_HOURS + 2, count)
        hour = np.rint(random.normal(usual_hour[worker], 1.5)).clip(_OPENS_HOUR, _CLOSES_HOUR - _SHIFT_HOURS)
        from_us = self._midnights_us[day] + hour.astype(np.int64) * HOUR_US
        lat, lon = near_centre(self._planted["home_km"][worker] + random.normal(0, 1.5, (len(day), 2)))
        times = {
            "online_from": self._times(from_us),
            "online_until": self._times(from_us + _SHIFT_HOURS * HOUR_US),
        }
        return pl.DataFrame({"worker_id": self._worker_ids[worker], "lat": lat, "lon": lon, **times})

    @cached_property
    def tasks(self) -> pl.DataFrame:
        random, count = self._random("tasks"), self.days * self.tasks_per_day
        popularity = 1 / np.arange(3, self.categories + 3)
        category = random.choice(self.categories, count, p=popularity / popularity.sum())
        hour = _OPENS_HOUR + (_CLOSES_HOUR - _OPENS_HOUR - 0.5) * random.beta(1.5, 1.5, count)
        midnights_us = np.repeat(self._midnights_us[:-1], self.tasks_per_day)
        at_us = np.sort(midnights_us + (hour * 3600).astype(np.int64) * 1_000_000)
        lat, lon = near_centre(random.normal(0, self._spread_km, (count, 2)))
        usual_pay = _USUAL_PAY * random.lognormal(0, 0.2, self.categories)
        return pl.DataFrame(
            {
                "task_id": [f"t{n:06d}" for n in range(count)],
                "category": self._category_names[category],
                "lat": lat,
                "lon": lon,
                "published_at": self._times(at_us),
                "expires_at": self._times(at_us + _TASK_LIFE_MINUTES * MINUTE_US),
                "service_minutes": random.integers(5, 25, count).astype(float),
                "pay": (usual_pay[category] * random.lognormal(0, 0.35, count)).round(2),
            }
        )

    @property
    def answers(self) -> pl.DataFrame:
        """A row per offer, as the `acceptance` model and the simulator read them."""
        return self._past.drop("ends_at")

    @cached_property
    def outcomes(self) -> pl.DataFrame:
        status = (
            pl.when("is_yes")
            .then(pl.lit("accepted"))
            .otherwise(pl.when("is_ignored").then(pl.lit("ignored")).otherwise(pl.lit("declined")))
        )
        answered_at = pl.col("at") + pl.duration(seconds=(pl.col("answer_minutes") * 60).round())
        answered = self._past.select("worker_id", "task_id", status=status, at=answered_at)
        done = self._past.filter("is_yes").select(
            "worker_id", "task_id", status=pl.lit("completed"), at="ends_at"
        )
        return pl.concat([answered, done]).sort("at", "worker_id")

    @cached_property
    def positions(self) -> pl.DataFrame:
        """Workers report where each job ends."""
        done = self._past.filter("is_yes").select("worker_id", pl.col("ends_at").alias("at"), "lat", "lon")
        return done.sort("at", "worker_id")

    def true_chance(self, offers: pl.DataFrame) -> Floats:
        """For a frame of worker_id, category, lat, lon, at, distance_km and pay."""
        worker = offers["worker_id"].cast(pl.Enum(self._worker_ids)).to_physical().to_numpy()
        category = offers["category"].cast(pl.Enum(self._category_names)).to_physical().to_numpy()
        numbers = (offers[name].to_numpy() for name in ("lat", "lon", "distance_km", "pay"))
        return self._chance(worker, category, offers["at"].dt.epoch("us").to_numpy(), *numbers)

    def _chance(self, worker: Ints, category: Ints, at_us: Ints, *numbers: Floats) -> Floats:
        (lat, lon, distance_km, pay), tastes, planted = numbers, self.tastes, self._planted
        day = (np.searchsorted(self._midnights_us, at_us, side="right") - 1).clip(0, self.days)
        hour = (at_us - self._midnights_us[day]) / HOUR_US
        era = (day >= planted["changes_on"][worker]).astype(int)
        from_home_km = haversine_km(lat, lon, *near_centre(planted["home_km"][worker]))
        appeal = (
            planted["liking"][era, worker, category]
            + tastes.hour_spread * 2**0.5 * np.cos((hour - planted["best_hour"][era, worker, category]) / 3)
            - planted["distance_weight"][worker] * _DISTANCE_COSTS[tastes.distance_cost](distance_km)
            + planted["pay_weight"][worker] * np.log(pay / _USUAL_PAY)
            + tastes.home_weight * (np.exp(-0.5 * (from_home_km / tastes.home_km) ** 2) - 0.4)
        )
        return np.asarray((1 - tastes.unseen_share) * _LINKS[tastes.link](appeal), np.float64)

    @cached_property
    def _planted(self) -> dict[str, Floats]:
        """Tastes come twice: before and after the day on which a worker changes."""
        random, tastes, count = self._random("tastes"), self.tastes, self.worker_count
        group, by_group = random.integers(tastes.groups, size=(2, count)), (tastes.groups, self.categories)
        liking = random.normal(0, tastes.group_spread, by_group)[group]
        liking += random.normal(0, tastes.own_spread, liking.shape) + random.normal(0, 0.4, self.categories)
        changes = random.random(count) < tastes.changing_share
        return {
            "liking": liking + random.normal(tastes.usual_appeal, tastes.keenness_spread, (2, count, 1)),
            "best_hour": random.uniform(0, 6 * np.pi, by_group)[group],
            "distance_weight": tastes.distance_weight * random.lognormal(-0.1, 0.5, count),
            "pay_weight": tastes.pay_weight * random.lognormal(-0.1, 0.5, count),
            "home_km": random.normal(0, self._spread_km, (count, 2)),
            "changes_on": np.where(changes, random.integers(self.days, size=count), np.inf),
        }

    @cached_property
    def _past(self) -> pl.DataFrame:
        offers = [offer for day in range(self.days) for offer in self._rounds(day)]
        worker, task, at_us, distance_km, is_yes, is_ignored, minutes, ends_us = map(
            np.concatenate, zip(*offers, strict=True)
        )
        return self.tasks[task].select(
            pl.Series("worker_id", self._worker_ids[worker]),
            *("task_id", "category", "lat", "lon"),
            at=self._times(at_us),
            distance_km=distance_km,
            pay="pay",
            is_yes=is_yes,
            is_ignored=is_ignored,
            answer_minutes=minutes,
            ends_at=self._times(ends_us),
        )

    def _rounds(self, day: int) -> list[tuple[Any, ...]]:
        """Call in order of day: `_taken` carries over."""
        random, midnight = self._random(f"day {day}"), self._midnights_us[day]
        shifts = self.workers.filter(wall_date(pl.col("online_from")) == self.first_day + timedelta(day))
        worker = shifts["worker_id"].cast(pl.Enum(self._worker_ids)).to_physical().to_numpy().astype(np.int64)
        free_us, until_us = (shifts[name].dt.epoch("us").to_numpy().copy() for name in shifts.columns[3:])
        at_lat, at_lon = (shifts[name].to_numpy().copy() for name in ("lat", "lon"))
        tasks = self.tasks.slice(day * self.tasks_per_day, self.tasks_per_day)
        category = tasks["category"].cast(pl.Enum(self._category_names)).to_physical().to_numpy()
        lat, lon, pay, service = (tasks[name].to_numpy() for name in ("lat", "lon", "pay", "service_minutes"))
        published_us, expires_us = (tasks[name].dt.epoch("us").to_numpy() for name in tasks.columns[4:6])
        is_barred, is_open = np.zeros((len(shifts), len(tasks)), bool), np.ones(len(tasks), bool)
        offers = []
        for minute in range(_OPENS_HOUR * 60, _CLOSES_HOUR * 60, _ROUND_MINUTES):
            now_us = midnight + minute * MINUTE_US
            free = np.flatnonzero((free_us <= now_us) & (now_us < until_us))
            waiting = np.flatnonzero(is_open & (published_us <= now_us) & (now_us < expires_us))
            km = haversine_km(at_lat[free, None], at_lon[free, None], lat[waiting], lon[waiting])
            in_time = now_us + km / _SPEED_KMH * HOUR_US <= expires_us[waiting]
            allowed = (km <= _RADIUS_KM) & in_time & ~is_barred[np.ix_(free, waiting)]
            cost = random.random(km.shape) if self.past_policy == "random" else km
            if self.past_policy == "favourites":
                cost = km - 2 * np.log1p(self._taken[np.ix_(worker[free], category[waiting])])
            rows, columns = linear_sum_assignment(np.where(allowed, cost, 1e4))
            made = allowed[rows, columns]
            shift, task, km = free[rows[made]], waiting[columns[made]], km[rows, columns][made]
            at_us = np.full(len(task), now_us)
            chance = self._chance(worker[shift], category[task], at_us, lat[task], lon[task], km, pay[task])
            luck = random.random(len(task))
            is_yes, is_ignored = luck < chance, luck >= 1 - self.tastes.unseen_share
            seconds = np.where(is_ignored, _TIMEOUT_MINUTES * 60, random.integers(5, 120, len(task)))
            ends_us = now_us + (seconds + km / _SPEED_KMH * 3600 + service[task] * 60).astype(int) * 1_000_000
            is_barred[shift, task], is_open[task[is_yes]] = True, False
            busy, job = shift[is_yes], task[is_yes]
            free_us[busy], at_lat[busy], at_lon[busy] = ends_us[is_yes], lat[job], lon[job]
            self._taken[worker[busy], category[job]] += 1
            number = day * self.tasks_per_day + task
            offers.append((worker[shift], number, at_us, km, is_yes, is_ignored, seconds / 60, ends_us))
        return offers

    @cached_property
    def _taken(self) -> Floats:
        return np.zeros((self.worker_count, self.categories))

    @cached_property
    def _worker_ids(self) -> pl.Series:
        return pl.Series([f"p{n:05d}" for n in range(self.worker_count)])

    @cached_property
    def _category_names(self) -> pl.Series:
        return pl.Series(category_names(self.categories))

    @cached_property
    def _midnights_us(self) -> Ints:
        return np.array(
            [midnight_us(self.first_day + timedelta(n), self.timezone) for n in range(self.days + 1)]
        )

    @property
    def _spread_km(self) -> float:
        """A larger platform grows both wider and denser."""
        return float(2.5 * (self.worker_count / 100) ** 0.25)

    def _times(self, moments_us: Ints) -> pl.Series:
        return pl.Series(moments_us).cast(pl.Datetime("us", self.timezone))

    def _random(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode()])
