"""Who is free and what is open on a platform, by its feeds and the record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.assignment.problem import NEVER_US, Problem, Workers
from pta_pipeline.assignment.routes.problem import Call, RouteProblem
from pta_pipeline.assignment.routes.timing import Nodes
from pta_pipeline.assignment.timing import work_of
from pta_pipeline.base.arrays import Ints
from pta_pipeline.base.clock import MINUTE_US, Instance
from pta_pipeline.market.feeds.presence import Presence
from pta_pipeline.market.feeds.publications import Publications
from pta_pipeline.market.feeds.roster import Roster
from pta_pipeline.market.feeds.tracker import NO_OUTAGES, Outages, Tracker, foresee
from pta_pipeline.market.market import Market, MarketTables
from pta_pipeline.market.offers.offer import TERMS_SCHEMA, Position, Terms, frame_of, terms_row
from pta_pipeline.market.offers.outcomes import LiveAnswers, RecordedAnswers, outcomes_in
from pta_pipeline.market.offers.record import Changed, Job, Record
from pta_pipeline.market.offers.route import RouteStop, route_of
from pta_pipeline.market.offers.states import STATES
from pta_pipeline.market.routing import route_terms
from pta_pipeline.market.settings import MarketSettings
from pta_pipeline.market.snapshot import Availability, Holders, Plan, RoutesSoFar, Snapshot
from pta_pipeline.travel.legs import Travel

AnswerSource = Callable[["FeedMarket"], LiveAnswers]


def live_answers(market: "FeedMarket") -> LiveAnswers:
    return LiveAnswers(outcomes_in(market.tables.events))


def recorded_answers(market: "FeedMarket") -> LiveAnswers:
    return RecordedAnswers(outcomes_in(market.tables.events))


class FeedMarket(Market):
    breaks_ties = True

    def __init__(
        self,
        tables: MarketTables,
        day: date,
        timezone: str,
        rules: MarketSettings,
        travel: Travel | None = None,
        answer_source: AnswerSource = recorded_answers,
        outages: Outages = NO_OUTAGES,
    ) -> None:
        super().__init__(tables, day, timezone, rules, travel)
        assert tables.log_offs is not None
        self._answer_source, self._outages = answer_source, outages
        self.overrun_us, tasks = round(rules.overrun_minutes * MINUTE_US), self._task_table
        self.tasks = replace(self.tasks, work=work_of(tasks, rules.service_minutes))
        self._listed_from_us = np.maximum(self.tasks.published_us, tasks["stands_from_us"].to_numpy())
        self._listed_until_us = np.minimum(self.tasks.expires_us, tasks["replaced_us"].to_numpy())
        self.publications = Publications(tasks)
        first_row = np.searchsorted(self._code, np.arange(len(self.worker_ids) + 1))
        self._presence = Presence(self.worker_ids, first_row, self._reports, tables.log_offs)
        limited = self._worker_table.select("categories").with_row_index().drop_nulls()
        allowed = {
            row: np.array([self._code_of[name] for name in names if name in self._code_of], np.int64)
            for row, names in limited.iter_rows()
        }
        self._roster = Roster(self.worker_ids, self._code, first_row, self._reports, allowed)
        self._algorithm = algorithm(rules.algorithm)

    def begin(self, record: Record | None = None) -> None:
        super().begin(record)
        self.answers = self._answer_source(self)
        facts = self.answers, self.publications, self._presence
        self._tracker = Tracker(self.record, *facts, self, self._outages)

    def learn(self, now_us: int) -> None:
        self._tracker.learn(now_us)

    def book(self, plan: Plan, now_us: int) -> None:
        record = self.record
        jobs = [record.add_offer(each, has_said_yes=self.answers.has_said_yes(each)) for each in plan.offers]
        for number, terms in plan.retimed.items():
            # Just after the decision, which made this change and did not know of it.
            record.amend(record.jobs[number], now_us + 1, terms=terms)
        made, record.days = set(jobs), plan.days
        for each in plan.routes:
            for (before, _), (job, stop) in pairwise(self.route(each.worker_id, now_us)):
                if job in made and job.offer and stop.kind != "dropoff":
                    job.offer = job.offer._replace(after_job=before.number)
        self._tracker.watch(jobs)
        self.answers.answer(jobs)

    def route(self, worker_id: str, now_us: int) -> list[RouteStop]:
        return route_of(self.record.of_worker[worker_id], now_us, self.overrun_us)

    def changed_routes(self, changed: Sequence[Changed], now_us: int) -> dict[str, list[RouteStop]]:
        workers = sorted({each.job.worker_id for each in changed if each.changes_route})
        return {who: self.route(who, now_us) for who in workers if self.max_jobs(who, now_us) > 1}

    def max_jobs(self, worker_id: str, now_us: int) -> int:
        if not self._algorithm.has_routes:
            return 1
        return int(self._presence.stated(worker_id, "max_jobs", now_us) or self.rules.max_jobs)

    def is_for_later(self, job: Job, now_us: int) -> bool:
        """Whether a job in a route is booked for so much later that its worker is not on the way."""
        ahead_us = self.rules.offer_ahead_minutes * MINUTE_US if job.offer else 0
        terms = job.now.terms
        return bool(
            job.now.state == "accepted"
            and terms
            and terms.leave_by_us > max(now_us + ahead_us, terms.departs_us)
        )

    def snapshot(self, instance: Instance, looks_ahead_us: int = 0) -> Snapshot:
        snapshot = super().snapshot(instance, looks_ahead_us)
        if not (held := snapshot.available.routes):
            return snapshot
        tasks, now_us = snapshot.problem.tasks, instance.decision_us
        column = {task_id: column for column, task_id in enumerate(tasks.ids)}
        starts_us, expires_us = np.full((2, len(held.room)), np.nan)
        for row, stops in held.under_way.items():
            if stops[0].stop.kind == "pickup" and now_us <= (
                begins_us := min(each.stop.starts_us for each in stops)
            ):
                starts_us[row] = begins_us
                expires_us[row] = min(tasks.expires_us[column[each.job.task_id]] for each in stops)
        calls = {
            row: [Call(column[job.task_id], stop.kind) for job, stop in stops]
            for row, stops in held.later.items()
        }
        last = {}
        for row, shift in enumerate(snapshot.shifts() if self.record.days else ()):
            planned = (
                Call(column[each], kind) for each, kind in self.record.days.get(shift, ()) if each in column
            )
            is_open = (tasks.places > 0).__getitem__
            mine = {task for task, _ in calls.get(row, ())}
            last[row] = [
                call
                for call in planned
                if call in calls.get(row, ())
                or (
                    is_open(call.task)
                    and call.task not in mine
                    and shift[0] not in snapshot.holders[call.task].barred
                )
            ]
        question = RouteProblem(snapshot.problem, calls, held.room, starts_us, expires_us)
        return replace(snapshot, routes=RoutesSoFar(question, held.under_way, held.later, last))

    def outlook(self) -> Record:
        """For a replay, in which every offer that waits for an answer that never comes will time out."""
        record = self.record.copy()
        foresee(record, self.answers.unheard(), self.publications, NEVER_US)
        for job in record.jobs.values():
            if job.answer_by_us:
                record.move(job, "timed_out", job.answer_by_us, NEVER_US)
        return record

    def judged(self, offers: pl.DataFrame) -> pl.DataFrame:
        return judged_by(self.outlook(), offers, is_silence_an_answer=self.answers.is_silence_an_answer)

    def _answer_by_us(self, decision_us: int) -> int | None:
        minutes = self.rules.offer_timeout_minutes
        return None if minutes is None else decision_us + max(round(minutes * MINUTE_US), 1)

    def estimate(
        self, worker_id: str, row: int, origin: Position | None, departs_us: int, arrived: Terms | None = None
    ) -> Terms:
        """A worker whose position is unknown is taken to stand at the task."""
        origin = origin or Position(self.tasks.lat[row], self.tasks.lon[row], 0)
        nodes = self._alone(worker_id, origin._replace(since_us=departs_us), [row])
        calls = [nodes.call(0), *[Call(0, "dropoff")] * int(nodes.has_dropoff[0])]
        (terms,) = route_terms(nodes, 0, calls, (), 0, self.categories).values()
        if arrived:
            # The same, set out so much earlier or later that it arrives as before.
            earlier_us = terms.arrives_us - arrived.arrives_us
            nodes = self._alone(worker_id, origin._replace(since_us=departs_us - earlier_us), [row])
            (terms,) = route_terms(nodes, 0, calls, (), 0, self.categories).values()
            return terms._replace(
                distance_km=arrived.distance_km, departs_us=min(departs_us, terms.arrives_us)
            )
        return terms

    def chain(
        self, worker_id: str, origin: Position, stops: Sequence[RouteStop], now_us: int
    ) -> Mapping[str, Terms]:
        """Nothing, if one of the tasks is unknown."""
        task_ids = list(dict.fromkeys(job.task_id for job, _ in stops))
        rows = [row for each in task_ids if (row := self.publications.row(each, now_us)) is not None]
        if len(rows) < len(task_ids):
            return {}
        calls = [Call(task_ids.index(job.task_id), stop.kind) for job, stop in stops]
        return route_terms(self._alone(worker_id, origin, rows), 0, calls, stops, 0, self.categories)

    def _alone(self, worker_id: str, origin: Position, rows: Sequence[int]) -> Nodes:
        stated_kmh = self._presence.stated(worker_id, "speed_kmh", origin.since_us + 1)
        columns = worker_id, origin.lat, origin.lon, np.inf, stated_kmh or self.rules.speed_kmh
        ids, lat, lon, radius_km, speed_kmh = (np.array([each]) for each in columns)
        worker = Workers(ids, lat, lon, radius_km, speed_kmh, is_speed_stated=np.array([bool(stated_kmh)]))
        problem = Problem(worker, self.tasks[np.array(rows)], origin.since_us, travel=self.travel)
        return Nodes(RouteProblem.afresh(problem, np.zeros(1, np.int64)))

    def _held_rows(self, available: Availability, now_us: int) -> Ints:
        assert available.routes
        routes = (*available.routes.under_way.values(), *available.routes.later.values())
        return np.array(
            [self.publications.row(job.task_id, now_us) for each in routes for job, _ in each], np.int64
        )

    def _holders(self, task_id: str, instance: Instance) -> Holders:
        now_us, taken, barred = instance.decision_us, 0, {}
        for job in self.record.of_task[task_id]:
            state = "offered" if job.was_held_after(now_us) else job.now.state
            taken += STATES[state].stands
            if STATES[state].bars and job.withdrawn_us is None:
                barred[job.worker_id] = state
        return Holders(taken, barred, self.publications.is_cancelled(task_id, now_us))

    def _available(self, instance: Instance, looks_ahead_us: int) -> Availability:
        return self._roster.available(self, instance.decision_us, looks_ahead_us)


def judged_by(record: Record, offers: pl.DataFrame, *, is_silence_an_answer: bool) -> pl.DataFrame:
    """Each offer on its last terms, with its `success`, its `status`, and since when it has that."""
    rows = []
    for key in offers.select("start_us", "worker_id", "task_id").iter_rows():
        now = record.job_of(*key).now
        assert now.terms
        state, is_unknown = STATES[now.state], now.state == "timed_out" and not is_silence_an_answer
        rows.append(
            (None if is_unknown else state.is_yes, state.status, now.happened_us, *terms_row(now.terms))
        )
    schema = pl.Schema({"success": pl.Boolean, "status": pl.String, "status_us": pl.Int64} | TERMS_SCHEMA)
    return offers.with_columns(frame_of(rows, schema))
