"""Under `soonest`, priority decides who waits."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from pta_pipeline.assignment.problem import ByPair, Problem
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solve import solve
from pta_pipeline.assignment.solvers import ranked
from pta_pipeline.assignment.solvers.graph import Graph
from tests.assignment.cases import DEGREES_PER_KM, NOW_US, tasks_at, with_jobs, workers_at
from tests.town import at, outcome, task, worker


@pytest.mark.parametrize(
    ("urgent", "taken"),
    [
        ({"priority": 9}, "urgent"),
        ({"priority": 0}, "routine"),
        ({"priority": 9, "ready_at": at("09:45")}, "routine"),
    ],
)
def test_the_only_free_worker_takes_the_urgent_task_unless_a_busy_one_is_as_soon(town, urgent, taken):
    town.ingest(
        workers=[worker("busy", 3), worker("free", 0, since="09:11")],
        tasks=[
            task("first", 3, service_minutes=25),
            task("routine", 0, "09:15"),
            task("urgent", 2, "09:15", **urgent),
        ],
        outcomes=[outcome("busy", "first", "09:11", "accepted")],
    ).dispatch("09:00", "09:20", algorithm="soonest", instance_minutes=10)
    assert town.offers() == [("09:00", "busy", "first"), ("09:10", "free", taken)]


def test_the_urgent_task_does_not_go_to_a_nearer_worker_who_would_refuse():
    plain = Problem(workers_at(np.array([0, 1]) * DEGREES_PER_KM, 0), tasks_at([0, 0], 0), NOW_US)
    work = with_jobs(plain, np.random.default_rng(0)).tasks.work
    work = replace(
        work, ready_us=np.full(2, NOW_US), due_us=np.full(2, 2 * NOW_US), priority=np.array([9.0, 0.0])
    )
    chances = ByPair(lambda worker, _task, _km: np.array([0.1, 0.9])[worker], is_chance=True)
    problem = replace(plain, tasks=replace(plain.tasks, work=work))
    assert solve(problem, chances, AssignmentSettings(algorithm="soonest")).task.tolist() == [1, 0]


@pytest.mark.parametrize("most_bands", [2, ranked.MOST_BANDS])
def test_equals_brute_force(most_bands, monkeypatch):
    monkeypatch.setattr(ranked, "MOST_BANDS", most_bands)
    for seed in range(60):
        random = np.random.default_rng(seed)
        workers, tasks = np.nonzero(random.random((4, 5)) < 0.6)
        cost, wait = random.integers(4, size=(2, len(tasks)))
        graph = Graph(workers, tasks, cost, 4, random.choice([1, 1, 2], 5), assigns_most=True)
        priority = random.integers(5, size=5)[tasks] / 2 - 1
        every = {arcs: merit(graph, priority, wait, list(arcs), most_bands) for arcs in matchings(graph)}
        assert every[tuple(sorted(ranked.best_in_turn(graph, priority, [], wait)))] == max(every.values())


def matchings(graph):
    for choice in product(*([None, *np.flatnonzero(graph.worker == w)] for w in range(graph.workers))):
        arcs = [arc for arc in choice if arc is not None]
        if (np.bincount(graph.task[arcs], minlength=len(graph.places)) <= graph.places).all():
            yield tuple(arcs)


def merit(graph, priority, wait, arcs, most_bands):
    levels, served = sorted(set(priority.tolist())), priority[arcs].tolist()
    bands, merits = min(most_bands, len(levels)), []
    for band in reversed(range(bands)):
        own = [level for rank, level in enumerate(levels) if rank * bands // len(levels) == band]
        merits += [served.count(level) for level in reversed(own)]
        merits.append(-sum(wait[arc] for arc in arcs if priority[arc] in own) if band else 0)
    return [*merits, -graph.cost[arcs].sum()]
