"""Chooses `selective`'s reserve by trying candidates on earlier days."""

from collections.abc import Sequence

import polars as pl

from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.clock import Instance
from pta_pipeline.market.scene import Market
from pta_pipeline.market.step import Policy, assignments_frame
from pta_pipeline.preferences.model import PreferenceModel

CANDIDATES = (0.0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.25, 0.4)
# Successes are flat near their peak while offers fall steeply, so a near tie goes to the higher reserve.
_SHARE_OF_BEST = 0.98


def try_reserves(
    market: Market, model: PreferenceModel, instances: Sequence[Instance], settings: AssignmentSettings
) -> pl.DataFrame:
    """One day's offers and successes under each candidate. An unknown outcome counts as its chance."""
    rows = []
    for reserve in CANDIDATES:
        policy = Policy(market, model, settings.model_copy(update={"reserve": reserve}))
        offers = assignments_frame(policy.replay(instances), market.tables)
        successes = offers["success"].cast(pl.Float64).fill_null(offers["preference"]).sum()
        rows.append((reserve, len(offers), float(successes)))
    return pl.DataFrame(rows, schema=["reserve", "offers", "successes"], orient="row")


def choose_reserve(trials: Sequence[pl.DataFrame]) -> float:
    """The highest reserve that did nearly as well as the best. With no success to learn from, none."""
    if not trials:
        return 0.0
    successes = dict(pl.concat(trials).group_by("reserve").agg(pl.col("successes").sum()).iter_rows())
    enough = _SHARE_OF_BEST * max(successes.values())
    return float(max((reserve for reserve, n in successes.items() if n >= enough and n > 0), default=0.0))
