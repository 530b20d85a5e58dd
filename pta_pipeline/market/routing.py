"""The planners that give a worker several jobs. They get a snapshot, and return offers and routes."""

from collections.abc import Mapping, Sequence
from math import isnan

from pta_pipeline.assignment.problem import Preference
from pta_pipeline.assignment.routes.offers import routes_to_offer
from pta_pipeline.assignment.routes.problem import Call
from pta_pipeline.assignment.routes.timing import Nodes, timed_calls
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.market.offers.offer import Offer, Position, Stop, Terms
from pta_pipeline.market.offers.route import RouteStop
from pta_pipeline.market.snapshot import NewRoute, Plan, Snapshot


def route(snapshot: Snapshot, preference: Preference, settings: AssignmentSettings) -> Plan:
    assert snapshot.routes
    question, under_way, later, last = snapshot.routes
    instance, workers, tasks = snapshot.instance, snapshot.problem.workers, snapshot.problem.tasks
    offered = routes_to_offer(question, preference, settings, last)
    shifts = snapshot.shifts()
    days = {
        shifts[row]: [(tasks.ids[task], kind) for task, kind in calls] for row, calls in offered.days.items()
    }
    plan, nodes = Plan([], {}, [], days, offered.warning), Nodes(question, settings)
    for row, calls in offered.routes.items():
        worker_id, first, held = workers.ids[row], under_way.get(row, ()), later.get(row, ())
        terms = route_terms(nodes, row, calls, [*first, *held], len(first), snapshot.categories)
        jobs = {each.job.task_id: each.job for each in (*first, *held)}
        origin = Position(
            float(workers.lat[row]), float(workers.lon[row]), int(snapshot.available.placed_us[row])
        )
        stops = [(each.job.task_id, _stop(terms[each.job.task_id], each.stop.kind)) for each in first]
        for task, kind in calls:
            task_id = tasks.ids[task]
            if task_id not in jobs and kind != "dropoff":
                offer = Offer(
                    start_us=instance.start_us,
                    decision_us=instance.decision_us,
                    worker_id=worker_id,
                    task_id=task_id,
                    preference=offered.preferences[row, task],
                    origin=origin,
                    terms=terms[task_id],
                    answer_by_us=snapshot.answer_by_us,
                    expires_us=int(tasks.expires_us[task]),
                )
                plan.offers.append(offer)
            stops.append((task_id, stop := _stop(terms[task_id], kind)))
            origin = Position(stop.lat, stop.lon, stop.ends_us)
        plan.retimed.update(
            {job.number: terms[each] for each, job in jobs.items() if terms[each] != job.now.terms}
        )
        start = None if first else (float(workers.lat[row]), float(workers.lon[row]))
        plan.routes.append(NewRoute(instance.decision_us, worker_id, start, stops))
    return plan


def route_terms(
    nodes: Nodes,
    row: int,
    calls: Sequence[Call],
    held: Sequence[RouteStop],
    under_way: int,
    categories: Sequence[str | None],
) -> Mapping[str, Terms]:
    """By task, the terms of a row's jobs if it makes these calls after the first `under_way` held stops."""
    tasks, work = nodes.problem.tasks, nodes.problem.tasks.work
    assert work
    terms = {each.job.task_id: each.job.now.terms for each in held if each.job.now.terms}
    start, *timed = timed_calls(nodes, row, calls)
    for job, stop in held[:under_way]:
        # Another pickup may have joined it.
        if stop.kind == "pickup" and len(timed) and timed[0].ends_us == start.ends_us != stop.ends_us:
            longer = stop._replace(
                starts_us=start.ends_us - (stop.ends_us - stop.starts_us), ends_us=start.ends_us
            )
            terms[job.task_id] = terms[job.task_id]._replace(stops=(longer, *terms[job.task_id].stops[1:]))
    for (task, kind), times in zip(calls, timed, strict=True):
        task_id, stop = tasks.ids[task], Stop(kind, *times[2:])
        if kind == "dropoff":
            terms[task_id] = terms[task_id]._replace(stops=(terms[task_id].stops[0], stop))
        else:
            stated = None if isnan(work.pay[task]) else float(work.pay[task])
            pay = terms[task_id].pay if task_id in terms else stated
            terms[task_id] = Terms(categories[tasks.category[task]], pay, *times[:2], (stop,))
    return terms


def _stop(terms: Terms, kind: str) -> Stop:
    return terms.stops[kind == "dropoff"]
