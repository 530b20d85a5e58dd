"""A platform's market, made from its feeds: jobs take time, workers answer, and state crosses midnight."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from pta_pipeline.assignment.problem import NEVER_US, Problem, Workers
from pta_pipeline.assignment.timing import measured, timeline, work_of
from pta_pipeline.base.arrays import Floats
from pta_pipeline.base.clock import MINUTE_US, Instance
from pta_pipeline.market.board import Board, Job
from pta_pipeline.market.life import STATES, Event, just_before, last_state
from pta_pipeline.market.offers import Offer, job_terms, offers_in
from pta_pipeline.market.scene import Absence, Claims, Crew, Market, MarketTables
from pta_pipeline.market.settings import MarketSettings
from pta_pipeline.travel.legs import Travel

# A phone may go on reporting for a worker who is not looking. Each further ignored offer mutes it this much
# longer.
_MUTED_US = 30 * MINUTE_US


class FeedMarket(Market):
    starts_afresh = False
    knows_every_answer = False

    def __init__(
        self,
        tables: MarketTables,
        day: date,
        timezone: str,
        rules: MarketSettings,
        travel: Travel | None = None,
        *,
        is_live: bool = False,
    ) -> None:
        super().__init__(tables, day, timezone, rules, travel)
        self.is_live, self.overrun_us = is_live, round(rules.overrun_minutes * MINUTE_US)
        tasks = self._task_table
        self.tasks = replace(self.tasks, work=work_of(tasks, rules.service_minutes))
        self._listed_until_us = np.minimum(self.tasks.expires_us, tasks["replaced_us"].to_numpy())
        self._cancelled_us: list[int | None] = tasks["cancelled_us"].to_list()
        self._ever_cancelled = set(tasks.drop_nulls("cancelled_us")["task_id"])
        self._publications: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for row, (task_id, published_us) in enumerate(tasks.select("task_id", "published_us").iter_rows()):
            self._publications[task_id].append((published_us, row))
        self._first_row = np.searchsorted(self._code, np.arange(len(self.worker_ids) + 1))
        self._shift_rows = np.flatnonzero(self._reports["from_us"] < self._reports["until_us"])
        limited = self._worker_table.select("categories").with_row_index().drop_nulls()
        self._allowed = {
            row: np.array([self._code_of[name] for name in names if name in self._code_of], np.int64)
            for row, names in limited.iter_rows()
        }
        self._board = Board(self, (), ())

    def begin(self, offers: Iterable[Offer] = ()) -> None:
        cancelled = self._task_table.select("task_id", "cancelled_us").drop_nulls()
        self._board = Board(self, self.tables.events.iter_rows(), cancelled.iter_rows())
        super().begin(offers)

    def book(self, offers: Sequence[Offer]) -> None:
        super().book(offers)
        self._board.book(offers)

    def answer_by_us(self, decision_us: int) -> int | None:
        minutes = self.rules.offer_timeout_minutes
        return None if minutes is None else decision_us + max(round(minutes * MINUTE_US), 1)

    def new_lapses(self) -> list[Offer]:
        return self._board.new_lapses()

    def own_jobs(self) -> list[Offer]:
        return [
            job.offer for jobs in self._board.of_worker.values() for job in jobs if job.is_own and job.offer
        ]

    def events(self) -> pl.DataFrame:
        return pl.concat(
            [
                self.tables.events,
                pl.DataFrame(self._board.revocations, self.tables.events.schema, orient="row"),
            ]
        )

    def last_state(self, offer: Offer) -> tuple[str, int]:
        events, row = (
            self._answers[offer.worker_id, offer.task_id],
            self._publication(offer.task_id, offer.decision_us),
        )
        if offer.answer_by_us and not self.is_live:
            events = [*events, (just_before(offer.answer_by_us), "timed_out")]
        same_pair = (
            each for each in self.bookings.of_task[offer.task_id] if each.worker_id == offer.worker_id
        )
        again_us = min(
            (each.decision_us for each in same_pair if each.start_us > offer.start_us), default=None
        )
        return last_state(offer, events, None if row is None else self._cancelled_us[row], again_us)

    @cached_property
    def _answers(self) -> defaultdict[tuple[str, str], list[Event]]:
        answers = defaultdict(list)
        for worker_id, task_id, at_us, status in self.tables.events.iter_rows():
            answers[worker_id, task_id].append((at_us, status))
        return answers

    def judged(self, offers: pl.DataFrame) -> pl.DataFrame:
        """Also each offer's last `status`, and since when it has it (`status_us`)."""
        rows = []
        for state, since_us in map(self.last_state, offers_in(offers)):
            # Nobody saw a replay's offer, so its timing out says nothing of the worker.
            is_unknown = state == "timed_out" and not (self.is_live or self.knows_every_answer)
            rows.append((None if is_unknown else STATES[state].is_yes, STATES[state].status, since_us))
        schema = {"success": pl.Boolean, "status": pl.String, "status_us": pl.Int64}
        return offers.hstack(pl.DataFrame(rows, schema, orient="row"))

    def places(self, task_id: str, at_us: int) -> int:
        row = self._publication(task_id, at_us)
        return NEVER_US if row is None else int(self.tasks.places[row])

    def is_cancelled(self, task_id: str, at_us: int) -> bool:
        row = self._publication(task_id, at_us) if task_id in self._ever_cancelled else None
        return row is not None and (self._cancelled_us[row] or NEVER_US) <= at_us

    def own_job(self, worker_id: str, task_id: str, at_us: int, before: Iterable[Job]) -> Offer | None:
        """As if it had been offered when it was accepted. None for a task or worker that the feeds lack."""
        row, code = self._publication(task_id, at_us), int(np.searchsorted(self.worker_ids, worker_id))
        if row is None or code == len(self.worker_ids) or self.worker_ids[code] != worker_id:
            return None
        reports = {
            name: column[slice(*self._first_row[code : code + 2])] for name, column in self._reports.items()
        }
        newest = max(int(np.searchsorted(reports["from_us"], at_us)) - 1, 0)
        position, placed_us = (reports["lat"][newest], reports["lon"][newest]), reports["from_us"][newest]
        last = _last_job(before)
        if last and last.offer and last.left_us > placed_us:
            position, placed_us = last.offer.end_position, last.left_us
        stated_kmh = reports["speed_kmh"][: newest + 1][~np.isnan(reports["speed_kmh"][: newest + 1])]
        speed_kmh = stated_kmh[-1] if len(stated_kmh) else self.rules.speed_kmh
        departs_us, tasks, first = (
            int(max(at_us, placed_us)),
            self.tasks[np.array([row])],
            np.zeros(1, np.int64),
        )
        lat, lon, radius_km, speeds_kmh = (np.array([each]) for each in (*position, np.inf, speed_kmh))
        is_stated = np.array([len(stated_kmh) > 0])
        worker = Workers(self.worker_ids[[code]], lat, lon, radius_km, speeds_kmh, is_speed_stated=is_stated)
        problem = Problem(worker, tasks, departs_us, travel=self.travel)
        pair = measured(problem, first, first)
        # Where we know of no way, the dispatcher does.
        arrives, starts, ends = (
            departs_us + int(np.nan_to_num(each[0], posinf=0)) for each in timeline(problem, pair)
        )
        terms = worker_id, task_id, None, 0.0, float(pair.distance_km[0]), arrives, tasks.lat[0], tasks.lon[0]
        return Offer(
            at_us,
            at_us,
            *terms,
            *position,
            int(placed_us),
            departs_us,
            starts,
            ends,
            *job_terms(tasks, first)[0],
        )

    def _publication(self, task_id: str, at_us: int) -> int | None:
        """The task's row as it stood just before then, or else its first."""
        rows = self._publications.get(task_id)
        return (
            next((row for since_us, row in reversed(rows) if since_us < at_us), rows[0][1]) if rows else None
        )

    def _claims(self, task_id: str, instance: Instance) -> Claims:
        states = {
            who: job.state for who, job in self._board.of_task[task_id].items() if STATES[job.state].bars
        }
        if self.bookings.last_start_us > instance.start_us:
            later = (each for each in self.bookings.of_task[task_id] if each.start_us > instance.start_us)
            states = {offer.worker_id: "offered" for offer in later} | states
        taken = sum(STATES[state].stands for state in states.values())
        return Claims(taken, states, self.is_cancelled(task_id, instance.decision_us))

    def _crew(self, instance: Instance, looks_ahead_us: int) -> Crew:
        now_us, reports, shifts = instance.decision_us, self._reports, self._shift_rows
        self._board.advance(now_us)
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
        for row, worker_id in enumerate(ids):
            jobs = [job for job in self._board.of_worker[worker_id] if STATES[job.state].stands]
            queues_until_us = min(now_us + looks_ahead_us, shift_until_us[row])
            if absence := self._absence(jobs, now_us, queues_until_us) or self._rest(
                worker_id, placed_us[row]
            ):
                absent[worker_id] = absence
                continue
            if (last := _last_job(jobs)) and last.offer and last.left_us > placed_us[row]:
                (lat[row], lon[row]), placed_us[row] = last.offer.end_position, last.left_us
                free_us[row] = max(now_us, last.left_us)
            workload[row] = sum(job.offer.start_us >= self.day_start_us for job in jobs if job.offer)
            # An instance filled in late must leave true what the later ones took for granted.
            if following := self.bookings.following(worker_id, instance.start_us):
                done_by_us[row] = min(following.placed_us, following.decision_us)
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
        )
        return Crew(workers, codes[free], placed_us[free], absent)

    def _absence(self, jobs: Iterable[Job], now_us: int, queues_until_us: int) -> Absence | None:
        """What keeps a worker from a new job, now or behind one that ends by `queues_until_us`."""
        for job in jobs:
            if (held_us := job.held_until_us(self.overrun_us)) <= now_us or not job.offer:
                continue
            if job.is_own:
                return Absence("own assignment", held_us, job.task_id)
            if job.state == "offered" and job.offer.answer_by_us and not job.has_said_yes:
                return Absence("unanswered", job.offer.answer_by_us, job.task_id)
            if job.offer.ends_us <= now_us:
                return Absence("overrunning", held_us, job.task_id)
            if job.offer.ends_us > queues_until_us:
                return Absence("busy", job.offer.ends_us, job.task_id)
        return None

    def _rest(self, worker_id: str, reported_us: int) -> Absence | None:
        ignored, last_us = self._board.silence.get(worker_id, (0, 0))
        excess = ignored - self.rules.rest_after_ignored
        return (
            Absence("rested", last_us + 1)
            if excess >= 0 and reported_us <= last_us + excess * _MUTED_US
            else None
        )


def _last_job(jobs: Iterable[Job]) -> Job | None:
    standing = (job for job in jobs if job.offer and STATES[job.state].stands)
    return max(standing, key=lambda job: job.left_us, default=None)
