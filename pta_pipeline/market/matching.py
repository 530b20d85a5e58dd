"""The planner that gives each worker one job at a time. It gets a snapshot, and returns offers."""

from pta_pipeline.assignment.problem import Preference
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solve import solve
from pta_pipeline.market.offers.offer import Offer, Position, terms_of
from pta_pipeline.market.snapshot import Plan, Snapshot


def match(snapshot: Snapshot, preference_of: Preference, settings: AssignmentSettings) -> Plan:
    matches = solve(snapshot.problem, preference_of, settings)
    instance, workers, tasks = snapshot.instance, snapshot.problem.workers, snapshot.problem.tasks
    who, what = matches.worker, matches.task
    origins = workers.lat[who], workers.lon[who], snapshot.available.placed_us[who]
    columns = workers.ids[who], tasks.ids[what], matches.preference, tasks.expires_us[what], *origins
    offers = [
        Offer(
            start_us=instance.start_us,
            decision_us=instance.decision_us,
            worker_id=worker_id,
            task_id=task_id,
            preference=preference,
            origin=Position._make(origin),
            terms=terms,
            answer_by_us=snapshot.answer_by_us,
            expires_us=expires_us,
            after_job=snapshot.available.last_job.get(worker_id),
        )
        for terms, worker_id, task_id, preference, expires_us, *origin in zip(
            terms_of(matches, tasks, snapshot.categories), *(each.tolist() for each in columns), strict=True
        )
    ]
    return Plan(offers, {}, [], {})
