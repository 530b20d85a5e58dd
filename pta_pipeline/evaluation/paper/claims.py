"""The paper's claims, each marked from the measurements by one rule."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Floats
from pta_pipeline.evaluation.bootstrap import Estimate, ratio
from pta_pipeline.evaluation.paper.completion import METHODS
from pta_pipeline.evaluation.paper.results import Results
from pta_pipeline.evaluation.paper.sweeps import Level

HELD, NOT_HELD, TOO_CLOSE = "held", "not held", "too close to tell"
# A change smaller than this decides nothing, however steady it is from day to day.
NEGLIGIBLE = 0.005
# The load on a machine can shift all the days' timings alike, which no interval over days shows.
NEGLIGIBLE_CPU = 0.2
# Zhao et al., AAAI-19, Table 2: MAE and RMSE.
PAPER_ERRORS = {
    "avf": (0.2979, 0.3384),
    "td": (0.2671, 0.3056),
    "td-h": (0.2129, 0.2406),
    "hctd": (0.2054, 0.2344),
}

Change = Callable[[Results], Floats]


@dataclass(frozen=True)
class Claim:
    experiment: str
    text: str
    # What `change` measures: a relative change.
    measured: str
    change: Change
    # The claim is that the change lies above the threshold (+1) or below it (−1).
    side: int
    threshold: float = 0.0
    negligible: float = NEGLIGIBLE

    def verdict(self, estimate: Estimate) -> str:
        if estimate.value is None or abs(estimate.value - self.threshold) < self.negligible:
            return TOO_CLOSE
        found = estimate.is_above(self.threshold) - estimate.is_below(self.threshold)
        return {1: HELD, -1: NOT_HELD, 0: TOO_CLOSE}[found * self.side]


def _against(measure: str, series: str, other: str, level: Level | None = None) -> Change:
    return lambda found: ratio(found.draws(measure, level, series), found.draws(measure, level, other)) - 1


def _trend(measure: str, series: str | None = None) -> Change:
    return lambda found: ratio(*(found.draws(measure, found.levels[at], series) for at in (-1, 0))) - 1


def _over_levels(extreme: np.ufunc, measure: str, series: str, other: str) -> Change:
    """The change at the level where it was observed to be least (`np.fmin`) or greatest (`np.fmax`)."""

    def change(found: Results) -> Floats:
        changes = [_against(measure, series, other, level)(found) for level in found.levels]
        wanted = extreme.reduce([draws[0] for draws in changes])
        return next((draws for draws in changes if draws[0] == wanted), changes[0])

    return change


def _growing_lead(found: Results) -> Floats:
    last, first = (_against("assignments", "tpta", "pta", found.levels[at])(found) for at in (-1, 0))
    return ratio(1 + last, 1 + first) - 1


def label(series: str) -> str:
    """A method's name as the paper writes it."""
    return {"td-h": "TD+H", "nearest": "Nearest"}.get(series, series.upper())


def _order(loss: str) -> list[Claim]:
    return [
        Claim(
            "completion",
            f"{label(better)} beats {label(worse)} ({loss} loss)",
            f"RMSE against {label(worse)}'s",
            _against("rmse", better, worse, loss),
            -1,
        )
        for worse, better in [*pairwise(METHODS), ("avf", "hctd")]
    ]


def _trends(experiment: str, cause: str, span: str, **sides: int) -> list[Claim]:
    names = {"cpu_ms": "CPU time", "asr": "ASR", "travel_km": "Travel", "assignments": "The number assigned"}
    return [
        Claim(
            experiment,
            f"{names[measure]} {'rises' if side > 0 else 'falls'} with {cause}",
            f"{span}, all three algorithms",
            _trend(measure),
            side,
            negligible=NEGLIGIBLE_CPU if measure == "cpu_ms" else NEGLIGIBLE,
        )
        for measure, side in sides.items()
    ]


_WEEKS = "4 weeks against 1"
_LEAST_TRAVEL = _over_levels(np.fmin, "travel_km", "spta", "pta")
_MOST_ASSIGNED = _over_levels(np.fmax, "assignments", "tpta", "pta")
_AT_BEST = "against PTA, at its best number of tasks"
_POOLED = "against PTA, over all numbers of tasks"
CLAIMS = (
    *_order("observed"),
    *_order("zeros"),
    Claim("history_error", "HCTD's error falls with more history", _WEEKS, _trend("rmse", "hctd"), -1),
    Claim("history_success", "HCTD-TA's ASR rises with more history", _WEEKS, _trend("asr", "hctd-ta"), 1),
    *(
        Claim(
            "history_success",
            f"HCTD-TA beats {label(other)} at every length of history",
            f"ASR against {label(other)}'s, where the lead is least",
            _over_levels(np.fmin, "asr", "hctd-ta", other),
            1,
        )
        for other in ("avf-ta", "mcta")
    ),
    *_trends("valid_time", "valid time", "2.5 h against 0.5 h", cpu_ms=1, asr=1),
    *(
        Claim(
            "valid_time",
            f"{label(name)} has a lower ASR than PTA",
            "against PTA, over all valid times",
            _against("asr", name, "pta"),
            -1,
        )
        for name in ("spta", "tpta")
    ),
    *_trends("radius", "the radius", "20 km against 5 km", cpu_ms=1, asr=1),
    *_trends("task_count", "more tasks", "most against fewest", cpu_ms=1, asr=1, travel_km=-1, assignments=1),
    Claim("task_count", "SPTA travels less than PTA", _POOLED, _against("travel_km", "spta", "pta"), -1),
    Claim("task_count", "SPTA travels up to 42% less", _AT_BEST, _LEAST_TRAVEL, -1, -0.42),
    Claim("task_count", "TPTA assigns more than PTA", _POOLED, _against("assignments", "tpta", "pta"), 1),
    Claim("task_count", "TPTA assigns up to 40% more", _AT_BEST, _MOST_ASSIGNED, 1, 0.40),
    Claim(
        "task_count", "TPTA's lead grows with more tasks", "TPTA ÷ PTA, most against fewest", _growing_lead, 1
    ),
)


def judge_claims(results: Mapping[str, Results]) -> pl.DataFrame:
    """experiment, claim, measured, change, low, high, verdict."""
    rows = []
    for claim in CLAIMS:
        found = results[claim.experiment]
        change = found.bootstrap.estimate(claim.change(found))
        figures = change.value, change.low and max(change.low, -1.0), change.high
        rows.append((claim.experiment, claim.text, claim.measured, *figures, claim.verdict(change)))
    texts, numbers = ("experiment", "claim", "measured"), ("change", "low", "high")
    schema = dict.fromkeys(texts, pl.String) | dict.fromkeys(numbers, pl.Float64) | {"verdict": pl.String}
    return pl.DataFrame(rows, schema, orient="row")
