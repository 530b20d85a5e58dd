"""What a worker's own check-ins say about each category that they have visited."""

import numpy as np

from pta_pipeline.base.arrays import Floats
from pta_pipeline.preferences.habits.crowd import Crowd, hour_kernel
from pta_pipeline.preferences.habits.visits import Visits

_SHARP, _NEAR, _WIDE = hour_kernel(0.25), hour_kernel(1.5), hour_kernel(4)
_HALF_LIFE_DAYS = 21
_OTHER_KIND_OF_DAY = 0.5
# Added to a count before its logarithm is taken.
_TRACE = 0.1


def habit_signals(visits: Visits, crowd: Crowd) -> dict[str, Floats]:
    """Signals per pair (P, 1) or per pair and slot (P, 24). `visits` holds all check-ins of some workers."""
    fresh = 0.5 ** (visits.age_days / _HALF_LIFE_DAYS)
    same_kind = visits.weekend == crowd.weekend
    kind = np.where(same_kind, 1, _OTHER_KIND_OF_DAY)
    fresh_days = fresh * visits.day_part
    _, starts, sizes = np.unique(visits.pair_worker, return_index=True, return_counts=True)

    def of_worker(per_pair: Floats) -> Floats:
        return np.repeat(np.add.reduceat(per_pair, starts), sizes, axis=0)

    def log_count(weights: Floats, kernel: Floats) -> Floats:
        return np.log(visits.per_pair_and_slot(weights, kernel) + _TRACE)

    near = visits.per_pair_and_slot(fresh * kind * visits.hour_part, _NEAR)
    days = visits.per_pair(visits.day_part)[:, None]
    of_crowd = {name: signal[visits.pair_category] for name, signal in crowd.signals.items()}
    return {
        # How open the worker is to something new.
        "visited": np.ones_like(days),
        "untried": np.log((1 - of_worker(np.exp(of_crowd["popularity"]))).clip(1e-3)),
        "one_offs": np.log1p(of_worker(np.where(days < 1.5, 1.0, 0.0))),
        # How strong the habit is.
        "checkins": np.log(visits.pair_sizes[:, None]),
        "days": np.log(days),
        "last_seen": np.log(visits.age_days[visits.pair_starts, None]),
        # When it happens.
        "near": log_count(fresh * kind, _NEAR),
        "near_share": near / (of_worker(near) + 0.5),
        "near_regular_venues": log_count(fresh_days * (visits.return_age_days > 0), _NEAR),
        "same_kind_sharp": log_count(fresh_days * same_kind, _SHARP),
        "same_kind_wide": log_count(fresh_days * same_kind, _WIDE),
        "same_weekday_sharp": log_count(fresh_days * (visits.age_days % 7 == 0), _SHARP),
        # The crowd. Its word counts for more where the worker's own record is thin.
        "hour_lift": of_crowd["hour_lift"],
        "weekday_lift": of_crowd["weekday_lift"],
        "thin": 1 / days,
        **{
            f"thin_{name}": of_crowd[name] / days
            for name in ("popularity", "return_rate", "day_kind_lift", "hour_lift")
        },
    }
