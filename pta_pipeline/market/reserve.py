"""Chooses `selective`'s reserve by trying candidates on earlier days."""

from collections.abc import Sequence
from typing import TypeVar

import polars as pl

from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.clock import Instance
from pta_pipeline.market.market import Market
from pta_pipeline.market.step import Policy, assignments_frame
from pta_pipeline.preferences.model import PreferenceModel

_CANDIDATES = (0.0, 0.02, 0.04, 0.06, 0.09, 0.13, 0.18, 0.25, 0.4)
# The less time a task has left, the less there is to wait for: this share of the reserve is gone by expiry.
_FADE = 0.9
# Successes are flat near their peak while offers fall steeply. This gives up 1% of them for 20% fewer offers.
_OFFER_AVERSION = 0.05
# With this many real successes, they count as much as the model's expectation. A sparse city has far fewer.
_SUCCESSES_TO_TRUST = 500

AnySettings = TypeVar("AnySettings", bound=AssignmentSettings)


def with_fading_reserve(settings: AnySettings, reserve: float) -> AnySettings:
    urgency_bonus = min(settings.urgency_bonus + _FADE * reserve, 1.0)
    return settings.model_copy(update={"reserve": reserve, "urgency_bonus": urgency_bonus})


def try_reserves(
    market: Market, model: PreferenceModel, instances: Sequence[Instance], settings: AssignmentSettings
) -> pl.DataFrame:
    """One day's offers and successes under each candidate. An unknown outcome counts as its chance."""
    rows = []
    for reserve in _CANDIDATES:
        decisions = Policy(market, model, with_fading_reserve(settings, reserve)).replay(instances)
        offers = assignments_frame(decisions, market)
        successes = offers["success"].cast(pl.Float64).fill_null(offers["preference"])
        rows.append((reserve, len(offers), float(successes.sum()), float(offers["preference"].sum())))
    return pl.DataFrame(rows, schema=["reserve", "offers", "successes", "expected"], orient="row")


def choose_reserve(trials: Sequence[pl.DataFrame]) -> float:
    """With nothing to learn from, there is no reserve."""
    if not trials:
        return 0.0
    real, expected = ((pl.col(name) / pl.col(name).max()).fill_nan(0) for name in ("successes", "expected"))
    trust = pl.col("successes").max() / (pl.col("successes").max() + _SUCCESSES_TO_TRUST)
    merit = (trust * real + (1 - trust) * expected) / pl.col("offers").clip(1) ** _OFFER_AVERSION
    return float(pl.concat(trials).group_by("reserve").sum().sort(-merit, "reserve")["reserve"][0])
