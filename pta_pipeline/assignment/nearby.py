"""Finds the tasks within each worker's radius without measuring every pair."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from pta_pipeline.assignment.problem import Problem
from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.geo import points_km

# Up to this many pairs, sifting them costs more than measuring them all.
_FEW_PAIRS = 1_000
# Up to this many, a spatial index costs more than it saves. It also bounds a batch's memory.
_PAIRS_AT_ONCE = 500_000
_WORKERS_PER_GROUP = 64
# Smaller batches pay for their calls, and larger ones leave the processor's cache.
_PAIRS_PER_BATCH = 30_000
# A router searches from each of a batch's tasks anew.
_PAIRS_PER_ROUTED_BATCH = 2_000_000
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
    everyone = np.arange(len(rows))
    if len(rows) * len(every_task) <= _PAIRS_AT_ONCE:
        blocks = iter([(everyone, every_task)])
    else:
        blocks = _blocks(origins.T.copy(), reach_km, everyone, targets.T.copy(), every_task)
    found: list[tuple[Ints, Ints]] = []
    enough = _PAIRS_PER_ROUTED_BATCH if problem.is_on_roads else _PAIRS_PER_BATCH
    for group, near in blocks:
        if sum(len(worker) for worker, _ in found) >= enough:
            yield _joined(found)
            found = []
        close = cdist(origins[group], targets.take(near, 0), "sqeuclidean") <= reach_km[group, None] ** 2
        cell, row_starts = np.flatnonzero(close), np.arange(len(group) + 1) * len(near)
        counts = np.diff(cell.searchsorted(row_starts))
        found.append((rows[group].repeat(counts), near[cell - row_starts[:-1].repeat(counts)]))
    yield _joined(found)


def _joined(found: list[tuple[Ints, Ints]]) -> tuple[Ints, Ints]:
    worker, task = map(np.concatenate, zip(*found, strict=True))
    return worker, task


def _blocks(
    origins: Floats, reach_km: Floats, group: Ints, around: Floats, near: Ints
) -> Iterator[tuple[Ints, Ints]]:
    """Groups of neighbouring origins, each with the targets that any of them might reach.

    Halves the group across its widest side until the parts are small. Points have a row for each axis,
    and `around` holds those of the targets in `near`.
    """
    points = origins.take(group, 1)
    low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
    outside_km = around - np.minimum(np.maximum(around, low), high)
    kept = np.flatnonzero(np.einsum("at,at->t", outside_km, outside_km) <= reach_km[group].max() ** 2)
    near = near[kept]
    if len(group) > _WORKERS_PER_GROUP:
        group, middle = group[points[(high - low).argmax()].argsort(kind="stable")], (len(group) + 1) // 2
        around = around.take(kept, 1)
        for half in group[:middle], group[middle:]:
            yield from _blocks(origins, reach_km, half, around, near)
        return
    at_once = max(1, _PAIRS_AT_ONCE // max(len(near), 1))
    for start in range(0, len(group), at_once):
        yield group[start : start + at_once], near
