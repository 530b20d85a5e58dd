"""Who is free and what is open on a platform, by its feeds and the record."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from pta_pipeline.assignment.problem import NEVER_US, Matches, NextStops, Problem, Workers
from pta_pipeline.assignment.timing import measured, work_of
from pta_pipeline.base.arrays import Floats
from pta_pipeline.base.clock import MINUTE_US, Instance
from pta_pipeline.market.feeds.presence import Presence
from pta_pipeline.market.feeds.publications import Publications
from pta_pipeline.market.feeds.tracker import NO_OUTAGES, Outages, Tracker, foresee
from pta_pipeline.market.feeds.workday import Workday
from pta_pipeline.market.market import Market, MarketTables
from pta_pipeline.market.offers.offer import (
    TERMS_SCHEMA,
    Offer,
    Position,
    Terms,
    frame_of,
    terms_of,
    terms_row,
)
from pta_pipeline.market.offers.outcomes import LiveAnswers, RecordedAnswers, outcomes_in
from pta_pipeline.market.offers.record import Job, Record
from pta_pipeline.market.offers.states import STATES
from pta_pipeline.market.settings import MarketSettings
from pta_pipeline.market.snapshot import Absence, Availability, Holders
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
        self._overrun_us, tasks = round(rules.overrun_minutes * MINUTE_US), self._task_table
        self.tasks = replace(self.tasks, work=work_of(tasks, rules.service_minutes))
        self._listed_from_us = np.maximum(self.tasks.published_us, tasks["stands_from_us"].to_numpy())
        self._listed_until_us = np.minimum(self.tasks.expires_us, tasks["replaced_us"].to_numpy())
        self.publications = Publications(tasks)
        self._first_row = np.searchsorted(self._code, np.arange(len(self.worker_ids) + 1))
        self._presence = Presence(self.worker_ids, self._first_row, self._reports, tables.log_offs)
        self._shift_rows = np.flatnonzero(self._reports["from_us"] < self._reports["until_us"])
        limited = self._worker_table.select("categories").with_row_index().drop_nulls()
        self._allowed = {
            row: np.array([self._code_of[name] for name in names if name in self._code_of], np.int64)
            for row, names in limited.iter_rows()
        }

    def begin(self, record: Record | None = None) -> None:
        super().begin(record)
        self.answers = self._answer_source(self)
        facts = self.answers, self.publications, self._presence
        self._tracker = Tracker(self.record, *facts, self._estimate, self._overrun_us, self._outages)

    def learn(self, now_us: int) -> None:
        self._tracker.learn(now_us)

    def book(self, offers: Sequence[Offer]) -> list[Job]:
        jobs = [self.record.add_offer(each, has_said_yes=self.answers.has_said_yes(each)) for each in offers]
        self._tracker.watch(jobs)
        self.answers.answer(jobs)
        return jobs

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

    def _estimate(
        self, worker_id: str, row: int, origin: Position | None, departs_us: int, arrived: Terms | None = None
    ) -> Terms:
        """A worker whose position is unknown is taken to stand at the task."""
        task, first = self.tasks[np.array([row])], np.zeros(1, np.int64)
        assert task.work
        lat, lon = (np.array([origin.lat]), np.array([origin.lon])) if origin else (task.lat, task.lon)
        stated_kmh = self._presence.stated_speed_kmh(worker_id, departs_us + 1)
        limits = np.array([np.inf]), np.array([stated_kmh or self.rules.speed_kmh])
        worker = Workers(
            np.array([worker_id]), lat, lon, *limits, is_speed_stated=np.array([bool(stated_kmh)])
        )
        problem = Problem(worker, task, departs_us, travel=self.travel)
        pair = measured(problem, first, first)
        # Where we know of no way, the dispatcher or the worker does.
        way_us = np.nan_to_num(pair.approach.expected_us, posinf=0).astype(np.int64)
        carriage_us = (
            np.nan_to_num(pair.carriage.expected_us, posinf=0).astype(np.int64) if pair.carriage else 0
        )
        distance_km = np.array([arrived.distance_km]) if arrived else pair.distance_km
        arrives_us = np.array([arrived.arrives_us]) if arrived else departs_us + way_us
        starts_us = np.maximum(arrives_us, task.work.ready_us)
        ends_us = starts_us + task.work.service_us + carriage_us + task.work.dropoff_us
        times_us = np.array([departs_us]), arrives_us, starts_us, ends_us
        return terms_of(Matches(first, first, np.zeros(1), distance_km, *times_us), task, self.categories)[0]

    def _holders(self, task_id: str, instance: Instance) -> Holders:
        now_us, taken, barred = instance.decision_us, 0, {}
        for job in self.record.of_task[task_id]:
            state = "offered" if job.was_held_after(now_us) else job.now.state
            taken += STATES[state].stands
            if STATES[state].bars and job.withdrawn_us is None:
                barred[job.worker_id] = state
        return Holders(taken, barred, self.publications.is_cancelled(task_id, now_us))

    def _available(self, instance: Instance, looks_ahead_us: int) -> Availability:
        now_us, reports, shifts = instance.decision_us, self._reports, self._shift_rows
        on_shift = shifts[(reports["from_us"][shifts] < now_us) & (now_us <= reports["until_us"][shifts])]
        is_ended = reports["off_us"][on_shift] <= now_us
        covering, ended = on_shift[~is_ended], on_shift[is_ended]
        codes, owner = np.unique(self._code[covering], return_inverse=True)
        absent = {
            self.worker_ids[self._code[row]]: Absence("logged off", int(reports["off_us"][row]))
            for row in ended[~np.isin(self._code[ended], codes)]
        }
        # The newest position counts even if the row that gave it has ended.
        begun_rows = np.flatnonzero(reports["from_us"] < now_us)
        newest = begun_rows[np.searchsorted(begun_rows, self._first_row[codes + 1]) - 1]
        lat, lon, placed_us = reports["lat"][newest], reports["lon"][newest], reports["from_us"][newest]
        ids, shift_until_us = self.worker_ids[codes], np.zeros(len(codes), np.int64)
        np.maximum.at(shift_until_us, owner, reports["until_us"][covering])
        free_us, done_by_us, workload = (np.full(len(ids), each) for each in (now_us, NEVER_US, 0))
        next_stops, last_job = NextStops(np.zeros(len(ids)), np.zeros(len(ids)), done_by_us.copy()), {}
        for row, worker_id in enumerate(ids):
            if not self.record.of_worker[worker_id]:
                continue
            queues_until_us = min(now_us + looks_ahead_us, shift_until_us[row])
            day = Workday(self.record, worker_id, now_us, queues_until_us, self._overrun_us)
            if absence := day.absence() or day.rest(placed_us[row], self.rules.rest_after_ignored):
                absent[worker_id] = absence
                continue
            if (last := day.last_job) and (end := last.end).since_us > placed_us[row]:
                lat[row], lon[row], placed_us[row] = end
                if end.since_us > now_us:
                    free_us[row], last_job[worker_id] = end.since_us, last.number
            if stop := day.next_stop:
                next_stops.lat[row], next_stops.lon[row] = stop.lat, stop.lon
                next_stops.starts_us[row] = stop.starts_us
            workload[row], done_by_us[row] = day.workload(self.day_start_us), day.done_by_us
        free = np.array([worker_id not in absent for worker_id in ids], bool)

        def stated(name: str) -> Floats:
            """The newest covering row that states it wins, so a bare position report lifts no limit."""
            values, given = np.full(len(ids), np.nan), reports[name][covering]
            values[owner[~np.isnan(given)]] = given[~np.isnan(given)]
            return np.compress(free, values)

        free_row, speed_kmh = np.cumsum(free) - 1, stated("speed_kmh")
        allowed = {
            int(free_row[who]): self._allowed[row]
            for row, who in (zip(covering.tolist(), owner.tolist(), strict=True) if self._allowed else ())
            if row in self._allowed and free[who]
        }
        is_booked = (next_stops.starts_us < NEVER_US).any()
        workers = Workers(
            ids[free],
            lat[free],
            lon[free],
            np.nan_to_num(stated("radius_km"), nan=self.rules.radius_km),
            np.nan_to_num(speed_kmh, nan=self.rules.speed_kmh),
            workload[free],
            done_by_us[free] if (done_by_us < NEVER_US).any() else None,
            allowed,
            free_us[free],
            shift_until_us[free],
            ~np.isnan(speed_kmh),
            NextStops._make(column[free] for column in next_stops) if is_booked else None,
        )
        return Availability(workers, codes[free], placed_us[free], absent, last_job)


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
