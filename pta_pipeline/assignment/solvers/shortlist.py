"""Solves on a few arcs per worker, and adds arcs until the duals prove the answer best among all."""

from dataclasses import replace

import numpy as np

from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.assignment.solvers.paths import Solution, mended
from pta_pipeline.assignment.solvers.prices import ARCS_AT_ONCE, Guess, guess_duals, is_wide
from pta_pipeline.assignment.solvers.simplex import network_simplex
from pta_pipeline.base.arrays import Flags, Ints

# From this many arcs a shortlist pays. Check-in replays stay below it, and must: which of several best
# matchings comes out depends on the solver, and their stored rows would change.
LARGE_ARCS = 300_000
_ARCS_PER_MATCH = 12
# Past this many searches for paths, the simplex would have been quicker.
_MOST_SEARCHES = 40
# With fewer tasks, their prices stay in the processor's cache in any order.
_TASKS_WORTH_ORDERING = 15_000


def shortlist_flow(graph: Graph, per_match: int = _ARCS_PER_MATCH) -> Ints:
    chosen, _, _ = _solved(graph, per_match)
    return chosen


def arcs_of_best_matchings(graph: Graph) -> Ints:
    """Every arc that is in some best matching, and a few more."""
    _, graph, duals = _solved(graph, _ARCS_PER_MATCH)
    return duals.below(graph, np.ones(ARCS_AT_ONCE, np.int64))


def _solved(graph: Graph, per_match: int) -> tuple[Ints, Graph, Guess]:
    """The chosen arcs, the graph as it was solved, and its exact duals."""
    cost, idle_cost = graph.with_idle_cost()
    graph = replace(graph, cost=cost)
    if len(graph.places) > _TASKS_WORTH_ORDERING:
        graph = _tasks_in_order_of_use(graph)
    guess = guess_duals(graph, idle_cost)
    price = np.rint(np.clip(guess.price, 0, idle_cost)).astype(np.int64)
    task_of, listed = np.full(graph.workers, -1), _at_the_fringe(graph)
    cutoff = guess.cutoff(graph, per_match)
    listed[guess.draw(graph, cutoff)] = True
    # With little to spare the simplex is the quicker, but for a wide city, where its time grows fastest.
    wide = is_wide(graph)
    is_near, searches = wide or graph.has_much_to_spare(), _MOST_SEARCHES * (3 if wide else 1)
    # A path longer than the cut-off may have a short cut among the arcs left out, and would spoil the prices.
    longest = np.ceil(max(cutoff, guess.temperature)) if wide else np.inf
    while True:
        arcs = np.flatnonzero(listed)
        short = graph.only(arcs)
        solved = mended(short, idle_cost, price, task_of, searches, longest) if is_near else None
        task_of, price, is_best = solved or _by_simplex(short, idle_cost, price)
        duals = Guess(_budgets(short, idle_cost, price), price, guess.temperature)
        # Exact, in whole numbers: only an arc of negative reduced cost could improve the matching.
        improving = duals.below(graph, np.zeros(ARCS_AT_ONCE, np.int64))
        if not is_best:
            longest = 2 * longest if len(improving) else np.inf
        elif not len(improving):
            return arcs[short.task == task_of[short.worker]], graph, duals
        listed[improving[:: len(improving) // (per_match * graph.workers) + 1]] = True
        # Arcs that nearly improve it would otherwise each take a round of their own.
        listed[duals.draw(graph, duals.cutoff(graph, per_match * 2 / 3))] = True
        is_near = len(improving) < graph.workers


def _at_the_fringe(graph: Graph) -> Flags:
    """The arcs of workers and tasks that have few. Their prices are the hardest to guess."""
    of_workers, of_tasks = np.bincount(graph.worker), np.bincount(graph.task)
    is_remote: Flags = (of_workers < 0.3 * of_workers.mean()).repeat(of_workers)
    is_remote |= (of_tasks < 0.3 * of_tasks.mean()).take(graph.task)
    return is_remote


def _budgets(graph: Graph, idle_cost: int, price: Ints) -> Ints:
    budget = np.full(graph.workers, idle_cost)
    np.minimum.at(budget, graph.worker, graph.cost + price[graph.task])
    return budget


def _tasks_in_order_of_use(graph: Graph) -> Graph:
    """Neighbouring workers stand together, so this puts their tasks together in memory too."""
    last_worker = np.zeros(len(graph.places), np.int64)
    np.maximum.at(last_worker, graph.task, graph.worker)
    order = last_worker.argsort(kind="stable")
    return replace(graph, task=order.argsort()[graph.task], places=graph.places[order])


def _by_simplex(graph: Graph, idle_cost: int, price: Ints) -> Solution:
    """A hub takes free workers and fills empty places, so every node's flow is fixed.

    Prices then shift the cost of all matchings alike, and good ones lead almost straight to the best.
    """
    workers, tasks = np.arange(graph.workers), graph.workers + np.arange(len(price))
    hub, budget = len(workers) + len(tasks), _budgets(graph, idle_cost, price)
    used, network = network_simplex(
        np.concatenate([np.ones_like(workers), -graph.places, [graph.places.sum() - graph.workers]]),
        (graph.worker, tasks[graph.task], graph.cost + price[graph.task] - budget[graph.worker]),
        (workers, np.full_like(workers, hub), idle_cost - budget),
        (np.full_like(tasks, hub), tasks, price),
    )
    task_of, chosen = np.full(graph.workers, -1), used[used < len(graph.cost)]
    task_of[graph.worker[chosen]] = graph.task[chosen]
    potential = network.potentials()
    return Solution(task_of, price - potential[tasks] + potential[hub], is_best=True)
