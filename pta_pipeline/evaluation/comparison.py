"""Ranks policies that played the same days, with intervals on their differences."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Floats
from pta_pipeline.evaluation.bootstrap import Bootstrap, Estimate, ratio

# With fewer outcomes than this, successes would reward whichever policy resembles the one that really ran.
_SHARE_JUDGED_TO_RANK = 0.5


@dataclass(frozen=True)
class Standing:
    name: str
    is_ceiling: bool
    # offers, judged, successes, asr, foreseen, tasks, tasks_served, km_per_offer and gini, over all the days.
    values: Mapping[str, float | None]
    # The same, less the baseline's. Empty for the baseline, and where there is none.
    differences: Mapping[str, Estimate]
    is_simulated: bool = False

    @property
    def label(self) -> str:
        return self.name + " (ceiling)" * self.is_ceiling + " (simulated)" * self.is_simulated


@dataclass(frozen=True)
class Comparison:
    # `successes`, or `tasks_served` where too few outcomes are known.
    ranked_by: str
    # The best first, and the ceilings after every policy.
    standings: Sequence[Standing]
    baseline: Standing | None
    # The best policy's lead over the second.
    lead: Estimate | None

    @property
    def policies(self) -> list[Standing]:
        return [standing for standing in self.standings if not standing.is_ceiling]

    @property
    def ceiling(self) -> Standing | None:
        return next((standing for standing in self.standings if standing.is_ceiling), None)


def compare(
    daily: Mapping[str, pl.DataFrame],
    ceilings: Collection[str] = (),
    baselines: Sequence[str] = (),
    simulated: Collection[str] = (),
) -> Comparison:
    """`daily` holds each policy's `Tally.daily`, for the same days.

    The baseline is the first of `baselines` that is not the best policy; failing that, the second best.
    """
    bootstrap = Bootstrap(len(next(iter(daily.values()))))
    draws = {name: _measures(bootstrap, days) for name, days in daily.items()}
    totals = [(each["judged"][0], each["offers"][0]) for each in draws.values()]
    is_fair = len(daily) == 1 or all(judged >= _SHARE_JUDGED_TO_RANK * offers for judged, offers in totals)
    is_known = is_fair and any(judged for judged, _ in totals)
    ranked_by = "successes" if is_known else "tasks_served"

    def rank(name: str) -> tuple[bool, float, float, float, str]:
        most, served, km = (
            np.nan_to_num(draws[name][at][0]) for at in (ranked_by, "tasks_served", "km_per_offer")
        )
        return name in ceilings, -most, -served, km, name

    def difference(name: str, other: str, measure: str) -> Estimate:
        return bootstrap.estimate(draws[name][measure] - draws[other][measure])

    names = sorted(daily, key=rank)
    rivals = [name for name in names if name not in ceilings][1:]
    baseline = next((name for name in (*baselines, *rivals) if name in rivals), None)
    standings = {
        name: Standing(
            name,
            name in ceilings,
            {measure: bootstrap.estimate(each).value for measure, each in draws[name].items()},
            {at: difference(name, baseline, at) for at in draws[name]}
            if baseline and name != baseline
            else {},
            name in simulated,
        )
        for name in names
    }
    lead = difference(names[0], rivals[0], ranked_by) if rivals else None
    return Comparison(ranked_by, list(standings.values()), standings[baseline] if baseline else None, lead)


def _measures(bootstrap: Bootstrap, daily: pl.DataFrame) -> dict[str, Floats]:
    counts = ("offers", "judged", "successes", "tasks", "tasks_served")
    draws = {name: bootstrap.total(daily[name]) for name in counts}
    if draws["offers"][0] and not draws["judged"][0]:
        draws["successes"] *= np.nan
    return draws | {
        "foreseen": bootstrap.total(
            daily.get_column("foreseen", default=daily["offers"] * np.nan).cast(float)
        ),
        "asr": ratio(draws["successes"], draws["judged"]),
        "km_per_offer": ratio(bootstrap.total(daily["distance_km"]), draws["offers"]),
        "gini": ratio(bootstrap.total(daily["gini"] * daily["offers"]), draws["offers"]),
    }
