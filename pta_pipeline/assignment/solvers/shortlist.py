"""Solves on a few arcs per worker, and adds arcs until the duals prove the answer best among all."""

from dataclasses import replace

import numpy as np

from pta_pipeline.assignment.solvers.graph import Graph
from pta_pipeline.assignment.solvers.prices import Lottery, guess_duals
from pta_pipeline.assignment.solvers.simplex import network_simplex
from pta_pipeline.base.arrays import Ints


def shortlist_flow(graph: Graph, per_worker: int = 12) -> Ints:
    graph = _tasks_in_order_of_use(graph)
    cost, idle_cost = graph.with_idle_cost()
    lottery = Lottery(graph)
    guess = guess_duals(graph, cost, idle_cost, lottery)
    price = np.rint(np.clip(guess.price, 0, idle_cost)).astype(np.int64)
    listed = np.zeros(len(cost), bool)
    listed[lottery.draw(guess.reduced_cost(graph, cost), guess.temperature, per_worker)[0]] = True
    while True:
        arcs = np.flatnonzero(listed)
        chosen, budget, price = _solve_listed(graph, arcs, cost[arcs], idle_cost, price)
        reduced = cost + price[graph.task] - budget[graph.worker]
        # Exact, in whole numbers: only an arc of negative reduced cost could improve the matching.
        improving = reduced < 0
        if not improving.any():
            return chosen
        listed |= improving
        # Arcs that nearly improve it would otherwise each take a round of their own.
        listed[lottery.draw(reduced, guess.temperature, per_worker * 2 // 3)[0]] = True


def _tasks_in_order_of_use(graph: Graph) -> Graph:
    """Neighbouring workers stand together, so this puts their tasks together in memory too."""
    last_arc = np.zeros(len(graph.places), np.int64)
    np.maximum.at(last_arc, graph.task, np.arange(len(graph.task)))
    order = last_arc.argsort(kind="stable")
    return replace(graph, task=order.argsort()[graph.task], places=graph.places[order])


def _solve_listed(
    graph: Graph, arcs: Ints, cost: Ints, idle_cost: int, price: Ints
) -> tuple[Ints, Ints, Ints]:
    """The best matching within `arcs`, with its duals: workers' budgets and tasks' prices.

    A hub takes free workers and fills empty places, so every node's flow is fixed. Prices then shift the cost
    of all matchings alike, and good ones lead the simplex almost straight to the best.
    """
    worker, task = graph.worker[arcs], graph.task[arcs]
    workers, tasks = np.arange(graph.workers), graph.workers + np.arange(len(price))
    hub = len(workers) + len(tasks)
    priced = cost + price[task]
    budget = np.full(graph.workers, idle_cost)
    np.minimum.at(budget, worker, priced)
    used, network = network_simplex(
        np.concatenate([np.ones_like(workers), -graph.places, [graph.places.sum() - graph.workers]]),
        (worker, tasks[task], priced - budget[worker]),
        (workers, np.full_like(workers, hub), idle_cost - budget),
        (np.full_like(tasks, hub), tasks, price),
    )
    potential = network.potentials()
    potential -= potential[hub]
    return arcs[used[used < len(arcs)]], budget - potential[workers], price - potential[tasks]
