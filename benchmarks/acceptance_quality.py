"""The tables of docs/models.md about `acceptance`, as Markdown. It needs scikit-learn.

python -m benchmarks.acceptance_quality [--tables TABLE...]
"""

import argparse
import os
from collections.abc import Iterable
from datetime import date, timedelta
from functools import cache, partial
from pathlib import Path

import numpy as np
import polars as pl
from scipy.optimize import linear_sum_assignment

from benchmarks.acceptance_peers import LEARNERS, Predict
from benchmarks.model_quality import print_table
from pta_pipeline.base.geo import haversine_km
from pta_pipeline.preferences.acceptance.simulator import fit_simulator
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.registry import MODELS
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.synthetic.platform import SyntheticPlatform, Tastes

REPLAYED_DAYS, RADIUS_KM = 5, 5.0
DAY = pl.col("at").dt.date()
sized = partial(SyntheticPlatform, worker_count=200, tasks_per_day=520, days=28 + REPLAYED_DAYS)
# The model's constants were chosen on the first alone.
PLATFORMS = {
    "Tuned on": sized(categories=10),
    "Probit, a cliff in distance": sized(
        categories=6,
        tastes=Tastes("probit", "cliff", groups=3, home_weight=0.5),
        past_policy="random",
        seed=1,
    ),
    "No groups, 40 categories": sized(
        categories=40, tastes=Tastes("skewed", group_spread=0, hour_spread=0, own_spread=1.2), seed=2
    ),
    "Favourites were asked": sized(
        categories=12, tastes=Tastes(distance_cost="logarithmic", groups=12), past_policy="favourites", seed=3
    ),
    "Six in ten change": sized(tastes=Tastes(changing_share=0.6), seed=4),
    "Places and pay, a quarter unseen": sized(
        tastes=Tastes(
            group_spread=0.3,
            hour_spread=0.3,
            own_spread=0.3,
            pay_weight=2.5,
            home_weight=3,
            unseen_share=0.25,
        ),
        seed=5,
    ),
}


class Trial:
    """Each half hour of the last days matches its tasks to the workers on shift, within 5 km."""

    def __init__(self, platform: SyntheticPlatform) -> None:
        self.platform = platform
        self.day = platform.first_day + timedelta(platform.days - REPLAYED_DAYS)
        self.past = platform.answers.filter(self.day > DAY)
        tasks = platform.tasks.with_columns(at=pl.col("published_at").dt.truncate("30m"))
        shifts = platform.workers.rename({"lat": "from_lat", "lon": "from_lon"})
        pairs = tasks.filter(self.day <= DAY).join_where(
            shifts, pl.col("online_from") <= pl.col("at"), pl.col("at") < pl.col("online_until")
        )
        km = haversine_km(*(pairs[name].to_numpy() for name in ("lat", "lon", "from_lat", "from_lon")))
        self.pairs = pairs.with_columns(distance_km=km).filter(km <= RADIUS_KM).sort("task_id", "worker_id")
        self.truth = platform.true_chance(self.pairs)
        self.nearest = self.matched(1000 - self.pairs["distance_km"].to_numpy())
        self.chances = cache(lambda name: self.daily(LEARNERS[name]))

    def daily(self, learner) -> np.ndarray:
        """Fitted each night, to the past policy's answers until then."""
        chances = np.zeros(len(self.pairs))
        for (day,), pairs in self.pairs.with_row_index().group_by(DAY):
            predict: Predict = learner(self.platform.answers.filter(day > DAY), day, self.platform.timezone)
            chances[pairs["index"]] = predict(pairs)
        return chances

    def matched(self, value: np.ndarray) -> np.ndarray:
        """The rows of the pairs with the highest total value, as `selective` picks them with no reserve."""
        chosen = []
        for _, pairs in self.pairs.with_row_index().group_by("at", maintain_order=True):
            cell = tuple(pairs[name].rank("dense").to_numpy() - 1 for name in ("worker_id", "task_id"))
            rows = np.full([codes.max() + 1 for codes in cell], -1)
            rows[cell] = pairs["index"]
            picked = rows[linear_sum_assignment(np.where(rows < 0, 0, value[rows]), maximize=True)]
            chosen.append(picked[picked >= 0])
        return np.concatenate(chosen)

    def gain(self, chosen: np.ndarray, yeses: np.ndarray) -> float:
        return float(yeses[chosen].sum() - yeses[self.nearest].sum())


trial = cache(lambda name: Trial(PLATFORMS[name]))


def learners() -> Iterable[dict[str, str]]:
    """The share of the gap closed / promised ÷ real acceptances."""
    for name in PLATFORMS:
        one = trial(name)
        gap = one.gain(one.matched(one.truth), one.truth)
        row = {"Platform": name, "Answers a worker": f"{len(one.past) / one.platform.worker_count:.0f}"}
        for learner in LEARNERS:
            chosen = one.matched(chances := one.chances(learner))
            promised = chances[chosen].sum() / one.truth[chosen].sum()
            row[learner] = f"{one.gain(chosen, one.truth) / gap:.0%} / {promised:.2f}"
        yield row


def simulator() -> Iterable[dict[str, str]]:
    """Acceptances gained over `nearest`, per hundred offers: simulated / true."""
    for name in PLATFORMS:
        one = trial(name)
        fitted = fit_simulator(one.platform.answers, one.platform.timezone)
        ids = one.pairs["worker_id"], one.pairs["task_id"]
        is_accepted = fitted.answer(*ids, fitted.model.predict_offers(one.pairs))[0] == 0
        row = {"Platform": name}
        for learner in ("`acceptance`", "logistic", "boosting", "`blend`"):
            chosen = one.matched(one.chances(learner))
            gains = (100 * one.gain(chosen, yeses) / len(one.nearest) for yeses in (is_accepted, one.truth))
            row[learner] = " / ".join(f"{gain:.1f}" for gain in gains)
        yield row


def couriers(first: date = date(2022, 7, 1), last: date = date(2022, 8, 31)) -> Iterable[dict[str, str]]:
    """The share of parcels whose courier ranks first among those working that region and day."""
    parcels = pl.read_parquet(Path(os.environ["PTA_REAL_DATA"]) / "parcels_jilin.parquet")
    parcels = parcels.with_row_index().with_columns(day=pl.col("checked_in_at").dt.date())
    hits = dict.fromkeys(["acceptance", "blend"], 0.0)
    judged = parcels.filter(pl.col("day").is_between(first, last))
    for (day,), today in judged.group_by("day"):
        working = today.select("region", "worker_id").unique()
        offers = today.rename({"worker_id": "courier", "checked_in_at": "at"}).join(working, on="region")
        for name in hits:
            model = MODELS[name].fit(Evidence(parcels, day, "Asia/Shanghai", PreferenceSettings()))
            scored = offers.with_columns(score=model.predict_offers(offers))
            best = scored.filter(pl.col("score") == pl.max("score").over("index"))
            right = best.group_by("index").agg(right=(pl.col("worker_id") == pl.col("courier")).mean())
            hits[name] += right["right"].sum()
    yield {"Parcels": f"{len(judged):,}"} | {
        f"`{name}`": f"{n / len(judged):.1%}" for name, n in hits.items()
    }


TABLES = {"learners": learners, "simulator": simulator, "couriers": couriers}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.acceptance_quality")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    for name in parser.parse_args().tables:
        if name == "couriers" and not os.environ.get("PTA_REAL_DATA"):
            print("\nThe couriers' table needs PTA_REAL_DATA.")
        else:
            print_table(name, list(TABLES[name]()))


if __name__ == "__main__":
    main()
