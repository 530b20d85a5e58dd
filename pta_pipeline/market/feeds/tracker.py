"""Turns facts into changes of the record: the one place where a job's life is worked out.

It compares each job with the facts as they now stand, and does not replay their history. So it makes no
difference how late a fact comes, nor how often.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from itertools import takewhile
from typing import Protocol

from pta_pipeline.market.feeds.presence import Presence
from pta_pipeline.market.feeds.publications import Publications
from pta_pipeline.market.feeds.retiming import after_first_call, interruption
from pta_pipeline.market.offers.offer import Position, Terms
from pta_pipeline.market.offers.outcomes import LiveAnswers, Outcome, hear
from pta_pipeline.market.offers.record import Job, Record
from pta_pipeline.market.offers.route import RouteStop, route_of


@dataclass(frozen=True)
class Outages:
    """What a live decision knows of the ways to and from the workers."""

    are_answers_unreadable: bool = False
    # Numbers of jobs: whose offers the webhook has yet to deliver, and whose it has given up.
    waiting: Collection[int] = frozenset()
    left_out: Collection[int] = frozenset()


NO_OUTAGES = Outages()


class Timing(Protocol):
    """What the tracker needs of the market."""

    overrun_us: int

    def max_jobs(self, worker_id: str, now_us: int) -> int: ...

    def is_for_later(self, job: Job, now_us: int) -> bool: ...

    def estimate(
        self, worker_id: str, row: int, origin: Position | None, departs_us: int, arrived: Terms | None = None
    ) -> Terms:
        """A task's terms for a worker who sets out then, or whose way there stays that of `arrived`."""

    def chain(
        self, worker_id: str, origin: Position, stops: Sequence[RouteStop], now_us: int
    ) -> Mapping[str, Terms]:
        """By task, the terms of the jobs whose worker makes these stops from there."""


class Tracker:
    def __init__(
        self,
        record: Record,
        answers: LiveAnswers,
        tasks: Publications,
        workers: Presence,
        timing: Timing,
        outages: Outages,
    ) -> None:
        self._record, self._answers, self._tasks, self._workers = record, answers, tasks, workers
        self._timing, self._overrun_us, self._outages = timing, timing.overrun_us, outages
        self._now_us = 0
        # These come last in a decision, since an offer may turn out to have been displaced before.
        self._time_outs: dict[Job, tuple[str, int]] = {}
        # From when on the jobs of a task or of a worker need another look.
        self._agenda = [(at_us, "task", task_id) for at_us, task_id in tasks.changes()]
        self._agenda += [(at_us, "worker", worker_id) for at_us, worker_id in workers.log_offs()]
        heapify(self._agenda)
        self._unseen = list(record.jobs.values())
        # Workers with a route: those whose jobs have changed at this decision, those who are to set out
        # anew from where they are, and those with a job that can overrun.
        self._touched: set[str] = set()
        self._turned: set[str] = set()
        self._may_overrun = {job.worker_id for job in self._unseen if job.is_unfinished}

    def watch(self, jobs: Iterable[Job]) -> None:
        for job in jobs:
            if job.answer_by_us:
                self._may_overrun.add(job.worker_id)
                heappush(self._agenda, (job.answer_by_us, "task", job.task_id))

    def learn(self, now_us: int) -> None:
        """Answers come first, so that an offer which was taken in good faith beats a claim that came late."""
        self._now_us, self._time_outs = now_us, {}
        heard = hear(self._record, self._answers.before(now_us, self._record), now_us)
        jobs = sorted({*heard, *self._due()}, key=lambda job: job.number)
        for job in jobs:
            self._review(job)
        claims = [job for job in jobs if job.now.state == "claimed"]
        # A dispatcher's own assignments, then late acceptances in their order.
        for job in sorted(claims, key=lambda job: (job.offer is not None, job.now.happened_us)):
            self._settle(job)
        for task_id in dict.fromkeys(job.task_id for job in jobs):
            self._make_room(task_id)
        for job, time_out in self._time_outs.items():
            self._move(job, *time_out)
        self._touched.update(job.worker_id for job in heard)
        for worker_id in sorted(self._touched | self._may_overrun):
            self._may_overrun.discard(worker_id)
            if self._is_routed(worker_id):
                self._retime_route(worker_id)
        self._touched, self._turned = set(), set()

    def _is_routed(self, worker_id: str) -> bool:
        return self._timing.max_jobs(worker_id, self._now_us) > 1

    def _is_described(self, row: int, job: Job) -> bool:
        return self._tasks.describes(row, job, is_routed=self._is_routed(job.worker_id))

    def _route(self, worker_id: str) -> list[RouteStop]:
        return route_of(self._record.of_worker[worker_id], self._now_us, self._overrun_us)

    def _retime_route(self, worker_id: str) -> None:
        now_us, jobs = self._now_us, self._record.of_worker[worker_id]
        if any(job.now.learned_us > now_us for job in jobs):
            self._may_overrun.add(worker_id)
            return
        is_touched = worker_id in self._touched
        goes_on = interruption(jobs, now_us, self._overrun_us) if is_touched else None
        if worker_id in self._turned:
            goes_on = None, self._route(worker_id)
        if goes_on:
            here = self._origin(worker_id, now_us)
            self._chain(worker_id, goes_on[0] or (here and here._replace(since_us=now_us)), goes_on[1])
        rest = after_first_call(jobs, now_us, self._overrun_us)
        if rest and (is_touched or rest[0].since_us == now_us):
            self._chain(worker_id, *rest)
        if any(each.job.now.state == "accepted" or each.job.answer_by_us for each in self._route(worker_id)):
            self._may_overrun.add(worker_id)

    def _chain(self, worker_id: str, origin: Position | None, stops: Sequence[RouteStop]) -> None:
        terms = self._timing.chain(worker_id, origin, stops, self._now_us) if origin and stops else {}
        for job, _ in stops:
            if terms.get(job.task_id, job.now.terms) != job.now.terms:
                self._record.amend(job, self._now_us, terms=terms[job.task_id])

    def _due(self) -> list[Job]:
        jobs = [job for job in self._unseen if job.is_unfinished]
        self._unseen = []
        self.watch(job for job in jobs if (job.answer_by_us or 0) > self._now_us)
        while self._agenda and self._agenda[0][0] <= self._now_us:
            _, kind, name = heappop(self._agenda)
            jobs += (self._record.of_task if kind == "task" else self._record.of_worker)[name]
        # When a gap is filled in, the record is ahead of the decision.
        self._unseen = [job for job in jobs if job.is_unfinished and job.now.learned_us > self._now_us]
        return [job for job in jobs if job.is_unfinished and job.now.learned_us <= self._now_us]

    def _review(self, job: Job) -> None:
        row, terms = self._tasks.row(job.task_id, self._now_us), job.now.terms
        if job.is_unfinished and (lapse := self._lapse(job, terms)):
            if lapse[0] == "timed_out":
                self._time_outs[job] = lapse
            else:
                self._move(job, *lapse)
        elif row is None or not (job.stands and job.now.has_said_yes):
            return
        elif terms is None:
            # A dispatcher's own assignment that came before its task, or together with its completion.
            self._retime(job, self._afresh(job, row, min(job.now.happened_us, job.opened_us)))
        elif job.now.state == "accepted" and self._matters(job) and not self._is_described(row, job):
            self._retime(job, self._updated(job, row, terms))

    def _lapse(self, job: Job, terms: Terms | None) -> tuple[str, int] | None:
        """The first thing that has ended a job or a claim, and when."""
        now_us, ends = self._now_us, []
        if cancelled_us := self._tasks.cancelled_us(job, now_us):
            ends.append(("cancelled", cancelled_us))
        if terms and (left_us := self._workers.left_us(job, terms, now_us)) and self._matters(job, left_us):
            ends.append(("worker_left", left_us))
        if terms and job.now.state == "offered":
            outages, answer_by_us = self._outages, job.answer_by_us
            if job.number in outages.left_out:
                ends.append(("undelivered", min(answer_by_us or now_us, now_us)))
            elif answer_by_us and answer_by_us <= now_us and not outages.are_answers_unreadable:
                ends.append(("undelivered" if job.number in outages.waiting else "timed_out", answer_by_us))
            if (row := self._tasks.row(job.task_id, now_us)) is not None and self._matters(job):
                is_right = self._is_described(row, job) and self._tasks.is_in_time(row, terms)
                ends += [] if is_right else [("changed", now_us)]
        return min(ends, key=lambda end: end[1], default=None)

    def _matters(self, job: Job, at_us: int | None = None) -> bool:
        """A job that should be over, on a task that nobody else could take up, is taken to be done."""
        if job.now.state == "claimed" or job.held_until_us(self._overrun_us) > (at_us or self._now_us):
            return True
        row = self._tasks.row(job.task_id, self._now_us)
        return row is not None and self._tasks.expires_us[row] >= self._now_us

    def _settle(self, claim: Job) -> None:
        at_us, row = claim.now.happened_us, self._tasks.row(claim.task_id, self._now_us)
        terms = claim.now.terms
        if row is not None and self._is_routed(claim.worker_id):
            terms = self._at_the_end(claim, row)
        elif row is not None and terms and claim.offer and not self._is_described(row, claim):
            terms = self._afresh(claim, row, self._now_us)
        elif row is not None and not (terms and claim.offer and at_us <= claim.before_claim.happened_us):
            # It was not accepted while the offer stood, so the job begins only now.
            terms = self._afresh(claim, row, at_us)
        if refusal := self._lapse(claim, terms) or self._conflict(claim, row, terms):
            self._move(claim, refusal[0], max(refusal[1], at_us))
        else:
            self._record.move(claim, "granted", at_us, self._now_us)
            if terms:
                self._record.update(claim, self._now_us, terms)
            self._clear_the_way(claim, at_us)

    def _conflict(self, claim: Job, row: int | None, terms: Terms | None) -> tuple[str, int] | None:
        """A dispatcher's own assignment gives way to nothing but the task's being done."""
        firm = ("accepted", "completed") if claim.offer else ("completed",)
        holders = {job.worker_id for job in self._record.of_task[claim.task_id] if job.now.state in firm}
        is_full = row is not None and len(holders) >= self._tasks.places[row]
        if is_full or claim.worker_id in holders:
            return "taken" if claim.offer else "done", 0
        if (max_jobs := self._timing.max_jobs(claim.worker_id, self._now_us)) > 1:
            is_busy = claim.offer and len(self._holding(claim.worker_id, "accepted")) >= max_jobs
            return ("busy", 0) if is_busy else None
        if claim.offer and terms:
            span_us = self._span_us(terms.leave_by_us, terms.ends_us)
            if any(self._overlaps(job, span_us) for job in self._holding(claim.worker_id, "accepted")):
                return "busy", 0
        return None

    def _retime(self, job: Job, terms: Terms) -> None:
        self._record.update(job, self._now_us, terms)
        if job.now.state == "accepted":
            self._clear_the_way(job, self._now_us)

    def _clear_the_way(self, job: Job, at_us: int) -> None:
        """Accepted jobs that now overlap follow one another, and unanswered offers in their way go."""
        if (max_jobs := self._timing.max_jobs(job.worker_id, self._now_us)) > 1:
            self._touched.add(job.worker_id)
            room = max(max_jobs - len(self._holding(job.worker_id, "accepted")), 0)
            for offered in self._holding(job.worker_id, "offered")[room:]:
                self._move(offered, "displaced", at_us)
            return
        accepted = [(each.now.terms, each) for each in self._holding(job.worker_id, "accepted")]
        queue = sorted(
            ((t.leave_by_us, each.number, t, each) for t, each in accepted if t), key=lambda e: e[:2]
        )
        last: Job | None = None
        for _, _, terms, each in queue:
            row, has_moved = self._tasks.row(each.task_id, self._now_us), each is job
            if last and row is not None and terms.leave_by_us < last.end.since_us:
                terms, has_moved = (
                    self._timing.estimate(each.worker_id, row, last.end, last.end.since_us),
                    True,
                )
                self._record.update(each, self._now_us, _with_pay(terms, each))
            for offered in self._holding(job.worker_id, "offered") if has_moved else ():
                if self._overlaps(offered, self._span_us(terms.leave_by_us, terms.ends_us)):
                    self._move(offered, "displaced", at_us)
            last = each

    def _make_room(self, task_id: str) -> None:
        """Takes a task from the weakest holders for whom it has no place."""
        holders = [job for job in self._record.of_task[task_id] if job.stands]
        if not holders or (row := self._tasks.row(task_id, self._now_us)) is None:
            return
        places = self._tasks.places[row]
        if len(holders) <= min(places, 1):
            return
        kept: dict[str, Job] = {}
        for job in sorted(holders, key=lambda job: (job in self._time_outs, _strength(job))):
            if job.now.state == "completed" or (len(kept) < places and job.worker_id not in kept):
                kept[job.worker_id] = job
            else:
                self._move(job, *self._crowding(list(kept.values()), places))

    def _crowding(self, kept: Sequence[Job], places: int) -> tuple[str, int]:
        """Why these holders leave no place, and since when."""
        done_us = [job.now.happened_us for job in kept if job.now.state == "completed"]
        if len(done_us) >= max(places, 1):
            return "done", max(done_us)
        newcomers = [job for job in kept if job.now.learned_us == self._now_us and self._came_in(job)]
        if not newcomers:
            return "changed", self._now_us
        newest = max(newcomers, key=lambda job: job.now.happened_us).now
        return "done" if newest.state == "completed" else "displaced", newest.happened_us

    def _came_in(self, job: Job) -> bool:
        """Whether it got its place at this decision, without holding an offer."""
        before = job.before(self._now_us)
        return before is None or not before.is_unfinished

    def _origin(self, worker_id: str, at_us: int, but_for: Job | None = None) -> Position | None:
        """Where the worker last reported, or has since ended a job."""
        origin = self._workers.position(worker_id, self._now_us)
        for job in self._record.of_worker[worker_id]:
            is_over = job is not but_for and job.stands and job.now.terms and job.end.since_us <= at_us
            if is_over and (origin is None or job.end.since_us > origin.since_us):
                origin = job.end
        return origin

    def _afresh(self, job: Job, row: int, departs_us: int) -> Terms:
        origin = self._origin(job.worker_id, departs_us, job)
        return _with_pay(self._timing.estimate(job.worker_id, row, origin, departs_us), job)

    def _at_the_end(self, job: Job, row: int) -> Terms:
        """Behind its worker's route, but before what is booked for later."""
        stops = list(
            takewhile(
                lambda each: not self._timing.is_for_later(each.job, self._now_us), self._route(job.worker_id)
            )
        )
        if not stops:
            return self._afresh(job, row, self._now_us)
        end = Position(*stops[-1].stop[1:3], max(stops[-1].stop.ends_us, self._now_us) + 1)
        return _with_pay(self._timing.estimate(job.worker_id, row, end, end.since_us), job)

    def _updated(self, job: Job, row: int, old: Terms) -> Terms:
        """A worker who is on the way to a place that has not moved goes on."""
        terms = self._afresh(job, row, self._now_us)
        keeps_its_way = old.leave_by_us <= self._now_us and terms.stops[0][1:3] == old.stops[0][1:3]
        if self._is_routed(job.worker_id):
            # It keeps its place in the route, which is then timed anew.
            is_first = any(each.job is job for each in self._route(job.worker_id)[:1])
            if is_first and not (keeps_its_way and terms.starts_us == terms.arrives_us):
                self._turned.add(job.worker_id)
            keeps_its_way = keeps_its_way or not is_first
        if keeps_its_way:
            return _with_pay(self._timing.estimate(job.worker_id, row, None, old.departs_us, old), job)
        return terms

    def _holding(self, worker_id: str, state: str) -> list[Job]:
        jobs = (job for job in self._record.of_worker[worker_id] if job.now.state == state)
        return [job for job in jobs if job.held_until_us(self._overrun_us) > self._now_us]

    def _span_us(self, from_us: int, until_us: int) -> tuple[int, int]:
        """What is left of a job. One that should have ended keeps its worker for the present."""
        return max(from_us, self._now_us), max(until_us, from_us + 1, self._now_us + 1)

    def _overlaps(self, job: Job, span_us: tuple[int, int]) -> bool:
        terms = job.now.terms
        assert terms
        from_us = terms.leave_by_us if job.now.state == "accepted" else terms.departs_us
        own_us = self._span_us(from_us, terms.ends_us)
        return own_us[0] < span_us[1] and span_us[0] < own_us[1]

    def _move(self, job: Job, event: str, at_us: int) -> None:
        if (time_out := self._time_outs.get(job)) and time_out[1] <= at_us:
            event, at_us = time_out
        self._touched.add(job.worker_id)
        self._record.move(job, event, max(at_us, job.opened_us), self._now_us)


def _with_pay(terms: Terms, job: Job) -> Terms:
    return terms._replace(pay=job.now.terms.pay) if job.now.terms else terms


def _strength(job: Job) -> tuple[int, int, str]:
    """Completions, then a dispatcher's latest word, then acceptances and offers by age."""
    state, since_us = job.now.state, job.now.happened_us
    if state == "accepted" and job.offer is None:
        return 1, -since_us, job.worker_id
    return {"completed": 0, "accepted": 2, "offered": 3}[state], since_us, job.worker_id


def foresee(record: Record, outcomes: Sequence[Outcome], tasks: Publications, cancelled_by_us: int) -> None:
    """Adds to a record that is not kept what no decision has learned yet, where it concerns one job alone.

    A claim needs a decision to settle it, and leaves its job as it was. Format 2 granted them all.
    """
    for job in hear(record, outcomes, cancelled_by_us):
        if job.now.state == "claimed" and not job.is_upgraded:
            record.restore(job, job.before_claim)
    for job in record.jobs.values():
        if at_us := tasks.cancelled_us(job, cancelled_by_us):
            record.move(job, "cancelled", max(at_us, job.opened_us), cancelled_by_us)
