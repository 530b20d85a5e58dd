"""Finishes a nearly best matching along shortest paths, many at a time.

Each worker and task has a dual of 0 or more. Two duals cover the gain of any arc between them, and equal that
of a chosen arc. The matching is best once no worker or task with room has a dual above 0. The two sides take
turns: one search from all of a side's room moves the duals until paths to the other side's room cost nothing,
and the matching is switched along as many of those as share no worker.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.base.arrays import Floats, Ints

# SciPy measures paths in floats, which are exact below this with room for a fraction.
_DEAREST_PATH = 2**45


@dataclass
class _Side:
    """The workers or the tasks. `gains` has a row for each, and a column for each of the other side."""

    gains: "csr_array[np.float64]"
    places: Ints
    dual: Floats
    has_workers: bool


class Solution(NamedTuple):
    """Each worker's task or −1, and each task's price."""

    task_of: Ints
    price: Ints
    # If so, the prices prove the matching best.
    is_best: bool


def mended(
    graph: Graph, idle_cost: int, price: Ints, task_of: Ints, most_searches: int, longest: float = np.inf
) -> Solution | None:
    """From a guess at both. It stops where only paths over `longest` are left. None if it gave up."""
    if idle_cost > _DEAREST_PATH:
        return None
    gain = (idle_cost - graph.cost).astype(np.float64)
    ends = graph.worker.astype(np.int32), graph.task.astype(np.int32)
    gains = csr_array((gain, ends), shape=(graph.workers, len(price)))
    workers = _Side(gains, np.ones(graph.workers, np.int64), np.zeros(graph.workers), has_workers=True)
    tasks = _Side(gains.T.tocsr(), graph.places, price.astype(np.float64), has_workers=False)
    gain -= price[graph.task]
    np.maximum.at(workers.dual, graph.worker, gain)
    task_of = _first_come(graph, np.flatnonzero(gain == workers.dual[graph.worker]), task_of)
    reach, was_settled = longest, False
    for turn in range(most_searches):
        source, target = (workers, tasks) if turn % 2 else (tasks, workers)
        if (needed := _search(source, target, task_of, reach)) is not None:
            if needed == np.inf and reach >= longest:
                return Solution(task_of, tasks.dual.astype(np.int64), is_best=False)
            reach = min(needed, longest)
        elif was_settled:
            return Solution(task_of, tasks.dual.astype(np.int64), is_best=True)
        was_settled = needed is None
    return None


def _first_come(graph: Graph, best: Ints, task_of: Ints) -> Ints:
    """Workers keep their task if its arc is among their `best`, and the others take one that has room."""
    worker, task = graph.worker[best], graph.task[best]
    wish = np.full(graph.workers, -1)
    np.maximum.at(wish, worker, task)
    keeps = np.zeros(graph.workers, bool)
    keeps[worker[task == task_of[worker]]] = True
    wish[keeps] = task_of[keeps]
    queue = np.concatenate([np.flatnonzero(keeps), np.flatnonzero(~keeps & (wish >= 0))])
    wish[queue[_turn_among_equals(wish[queue]) >= graph.places[wish[queue]]]] = -1
    return wish


def _turn_among_equals(keys: Ints) -> Ints:
    order, turn = keys.argsort(kind="stable"), np.empty_like(keys)
    turn[order] = np.arange(len(keys)) - keys[order].searchsorted(keys[order])
    return turn


def _search(source: _Side, target: _Side, task_of: Ints, reach: float) -> float | None:
    """Changes the duals and `task_of`. Gives the reach for the next search, or None if nothing is amiss.

    The nodes are the sources, the targets and a hub, from which a target may give up a partner for its dual.
    """
    sources, targets = source.gains.shape
    hub, busy = sources + targets, np.flatnonzero(task_of >= 0)
    giver, taker = (busy, task_of[busy]) if source.has_workers else (task_of[busy], busy)
    taken = np.bincount(taker, minlength=targets)
    goals = sources + np.flatnonzero((taken < target.places) & (target.dual > 0))
    if not len(goals):
        return None
    room = source.places - np.bincount(giver, minlength=sources)
    # A fraction for each step spreads the searches evenly over arcs that tie.
    step, gains = 1 / (8 * hub), source.gains
    slack = source.dual.repeat(np.diff(gains.indptr)) + target.dual.take(gains.indices) - gains.data
    lengths = np.concatenate([slack, np.zeros(len(busy)), target.dual]) + step
    heads = gains.indices + sources, giver[taker.argsort(kind="stable")], np.arange(sources, hub)
    starts = gains.indptr, len(slack) + taken.cumsum(), [len(lengths)]
    network = csr_array(
        (lengths, np.concatenate(heads, dtype=np.int32), np.concatenate(starts, dtype=np.int32)),
        shape=(hub + 1, hub + 1),
    )
    roots = np.append(np.flatnonzero(room), hub)
    distance, before, _ = dijkstra(
        network, indices=roots, min_only=True, limit=reach + 0.5, return_predecessors=True
    )
    found = goals[np.isfinite(distance[goals])]
    found = found[distance[found].argsort(kind="stable")]
    furthest = np.floor(distance[found[-1]]) if len(found) == len(goals) else reach
    moved = np.floor(np.minimum(distance, furthest))
    source.dual += moved[:sources]
    target.dual -= moved[sources:hub]
    # A goal that hangs on the hub is settled by its dual's fall to 0.
    if len(ends := found[before[found] != hub]):
        _switch(ends, before.astype(np.int64), room, task_of, source.has_workers)
    if not len(found):
        return np.inf
    return float(2 * furthest + 1 if len(found) < len(goals) else 2 * moved[found[len(found) * 3 // 4]] + 1)


def _switch(ends: Ints, before: Ints, room: Ints, task_of: Ints, from_workers: bool) -> None:
    """Follows the paths back from `ends`, nearest first. Two that meet have the same first worker."""
    sources, hub = len(room), len(before) - 1
    path, target, steps = np.arange(len(ends)), ends, []
    first_target = np.empty_like(ends)
    while len(path):
        source = before[target]
        steps.append((path, source, target - sources))
        first_target[path], target = target, before[source]
        goes_on = (target >= 0) & (before[target.clip(0)] != hub)
        path, target = path[goes_on], target[goes_on]
    first_source = before[first_target]
    given_up = before[first_source]
    first_worker = first_source if from_workers else np.where(given_up >= 0, given_up, first_target)
    is_used = _turn_among_equals(first_worker) == 0
    if not from_workers:
        rooted = np.flatnonzero(is_used & (given_up < 0))
        is_used[rooted] = _turn_among_equals(first_source[rooted]) < room[first_source[rooted]]
        task_of[given_up[is_used & (given_up >= 0)] - sources] = -1
    path, source, target = map(np.concatenate, zip(*steps, strict=True))
    worker, task = (source, target) if from_workers else (target, source)
    task_of[worker[is_used[path]]] = task[is_used[path]]
