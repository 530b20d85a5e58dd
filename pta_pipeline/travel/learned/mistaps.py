"""Trips whose start or end was tapped at the wrong time."""

import numpy as np

from pta_pipeline.base.arrays import Flags, Floats

_LEAST_MINUTES, _MOST_MINUTES, _MOST_KMH = 5 / 60, 12 * 60, 200
# A trip is dropped if it is off by this many deviations of the log, and also by this factor.
_DEVIATIONS, _LEAST_FACTOR = 3.5, 3.0
# A normal distribution's standard deviation, in median absolute deviations.
SD_PER_MAD = 1.4826


def is_possible(minutes: Floats, distance_km: Floats) -> Flags:
    return (
        (minutes >= _LEAST_MINUTES) & (minutes <= _MOST_MINUTES) & (distance_km * 60 <= _MOST_KMH * minutes)
    )


def is_plausible(minutes: Floats, expected_minutes: Floats) -> Flags:
    """Judged against the other trips, so that an estimate that is wrong for them all drops none."""
    if not len(minutes):
        return np.zeros(0, bool)
    log_ratio = np.log(minutes / np.maximum(expected_minutes, _LEAST_MINUTES))
    off = np.abs(log_ratio - np.median(log_ratio))
    is_near: Flags = off <= max(_DEVIATIONS * SD_PER_MAD * float(np.median(off)), np.log(_LEAST_FACTOR))
    return is_near
