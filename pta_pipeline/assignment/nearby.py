"""Finds the tasks within each worker's radius without measuring every pair."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pta_pipeline.assignment.problem import Problem
from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.geo import points_km

# Up to this many pairs, sifting them costs more than measuring them all.
_FEW_PAIRS = 1_000
# Up to this many, a spatial index costs more than it saves. It also bounds a batch's memory.
_PAIRS_AT_ONCE = 500_000
_WORKERS_PER_GROUP = 64
# Far above the rounding error of a position, so that the search misses no pair on the boundary.
_MARGIN_KM = 1e-6


def nearby(problem: Problem, rows: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Batches of (workers' rows, tasks' rows): every pair in range for the workers in `rows`, and some more.

    A worker's pairs stand together, in the order of the tasks.
    """
    workers, tasks = problem.workers, problem.tasks
    every_task = np.arange(len(tasks.ids))
    if len(rows) * len(every_task) <= _FEW_PAIRS:
        yield rows.repeat(len(every_task)), np.tile(every_task, len(rows))
        return
    origins, targets = points_km(workers.lat[rows], workers.lon[rows]), points_km(tasks.lat, tasks.lon)
    # A chord is never longer than its arc. None is longer than the cap, which keeps squares finite.
    reach_km = np.minimum(workers.radius_km[rows], 1e5) + _MARGIN_KM
    if len(rows) * len(every_task) <= _PAIRS_AT_ONCE:
        blocks = iter([(np.arange(len(rows)), every_task)])
    else:
        blocks = _blocks(origins, reach_km, targets)
    for group, near in blocks:
        close = cdist(origins[group], targets[near], "sqeuclidean") <= reach_km[group, None] ** 2
        member, found = np.divmod(np.flatnonzero(close), max(len(near), 1))
        yield rows[group][member], near[found]


def _blocks(origins: Floats, reach_km: Floats, targets: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Groups of neighbouring origins, each with the targets that any of them might reach."""
    index = KDTree(targets)
    for group in _neighbourhoods(origins, np.arange(len(origins))):
        centre = (origins[group].min(axis=0) + origins[group].max(axis=0)) / 2
        span_km = (np.linalg.norm(origins[group] - centre, axis=1) + reach_km[group]).max()
        near = np.array(index.query_ball_point(centre, span_km, return_sorted=True), np.int64)
        at_once = max(1, _PAIRS_AT_ONCE // max(len(near), 1))
        for start in range(0, len(group), at_once):
            yield group[start : start + at_once], near


def _neighbourhoods(points: Floats, group: Ints) -> Iterator[Ints]:
    """Halves the group across its widest side until the parts are small."""
    if len(group) <= _WORKERS_PER_GROUP:
        yield group
        return
    sides = [points[group, axis] for axis in range(3)]
    for half in np.array_split(group[np.argsort(max(sides, key=np.ptp), kind="stable")], 2):
        yield from _neighbourhoods(points, half)
