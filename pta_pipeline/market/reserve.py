"""Chooses `selective`'s reserve by trying candidates on earlier days."""

from collections.abc import Sequence

import polars as pl

from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.clock import Instance
from pta_pipeline.market.scene import Market
from pta_pipeline.market.step import Policy
from pta_pipeline.preferences.model import PreferenceModel

_CANDIDATES = (0.0, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.25)
# Successes are flat near their peak while offers fall steeply. This gives up 1% of them for 20% fewer offers.
_OFFER_AVERSION = 0.05


def try_reserves(
    market: Market, model: PreferenceModel, instances: Sequence[Instance], settings: AssignmentSettings
) -> pl.DataFrame:
    """One day's offers and expected successes under each candidate.

    Real successes would be too few to choose by in a sparse city, and are mostly unknown in a feed market.
    """
    rows = []
    for reserve in _CANDIDATES:
        policy = Policy(market, model, settings.model_copy(update={"reserve": reserve}))
        chances = [offer.preference for decision in policy.replay(instances) for offer in decision.offers]
        rows.append((reserve, len(chances), float(sum(chances))))
    return pl.DataFrame(rows, schema=["reserve", "offers", "expected_successes"], orient="row")


def choose_reserve(trials: Sequence[pl.DataFrame]) -> float:
    """With nothing to learn from, there is no reserve."""
    if not trials:
        return 0.0
    totals = pl.concat(trials).group_by("reserve").sum()
    merit = pl.col("expected_successes") / pl.col("offers").clip(1) ** _OFFER_AVERSION
    return float(totals.sort(-merit, "reserve")["reserve"][0])
