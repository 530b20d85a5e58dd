"""The record: every job, and each change of its state. It is a market's only state."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from pta_pipeline.assignment.problem import NEVER_US
from pta_pipeline.market.offers.offer import (
    HEADING_SCHEMA,
    TERMS_SCHEMA,
    Offer,
    Position,
    Terms,
    frame_of,
    heading_row,
    offer_in,
    terms_in,
    terms_row,
)
from pta_pipeline.market.offers.states import STATES, after

# How the names begin that a forgotten worker's jobs get.
STRANGER = "forgotten-"
STRANGERS_NAME = re.compile(STRANGER + "[0-9a-f]{12}")


# By worker and end of shift, the task and kind of each stop.
PlannedDays = Mapping[tuple[str, int], Sequence[tuple[str, str]]]


class Change(NamedTuple):
    """How a job stood after something happened to it."""

    state: str
    # When the state came about, and the decision at which we learned of this change.
    happened_us: int
    learned_us: int
    # The worker's latest outcome.
    answer: str | None = None
    answer_us: int | None = None
    has_said_yes: bool = False
    # None for a pair that is known only from outcomes, and was never timed.
    terms: Terms | None = None

    @property
    def is_unfinished(self) -> bool:
        return self.state in ("offered", "accepted")


@dataclass(slots=True, eq=False)
class Job:
    """An offer and what became of it. Without an offer: what a worker reported of a task all the same."""

    number: int
    worker_id: str
    task_id: str
    # The offer's decision, or else the first outcome.
    opened_us: int
    now: Change
    offer: Offer | None = None
    offer_id: str | None = None
    # Taken out of its instance by a redo.
    withdrawn_us: int | None = None
    # Made before format 3, which recorded neither answers nor the time spent at a pickup.
    is_upgraded: bool = False
    # What `now` has replaced since the job was made or loaded, oldest first.
    earlier: tuple[Change, ...] = ()

    @property
    def stands(self) -> bool:
        return STATES[self.now.state].stands

    @property
    def is_unfinished(self) -> bool:
        return self.now.is_unfinished

    def before(self, decision_us: int) -> Change | None:
        """How it stood until that decision."""
        return next(
            (each for each in reversed((*self.earlier, self.now)) if each.learned_us < decision_us), None
        )

    @property
    def before_claim(self) -> Change:
        return next(each for each in reversed(self.earlier) if each.state != "claimed")

    @property
    def answer_by_us(self) -> int | None:
        """None unless an answer is being waited for."""
        is_awaited = self.now.state == "offered" and not self.now.has_said_yes
        return self.offer.answer_by_us if self.offer and is_awaited else None

    def was_held_after(self, moment_us: int) -> bool:
        """Whether it has ended, but later than that. Only a decision that fills a gap meets such a job."""
        now = self.now
        is_over = now.terms is not None and not self.is_unfinished
        # A decision sees a lapse of its very moment, but not an outcome.
        is_later = now.happened_us > moment_us or now.answer_us == moment_us
        return is_over and is_later and self.withdrawn_us is None

    def held_until_us(self, overrun_us: int) -> int:
        """When its worker is free of it, if nothing more is heard."""
        state, terms = self.now.state, self.now.terms
        if terms is None or not self.stands:
            return 0
        if state == "accepted":
            return terms.ends_us + overrun_us
        if state == "offered":
            return NEVER_US if self.answer_by_us else terms.ends_us
        # A bare visit that was never accepted keeps its worker until they would have arrived.
        return 0 if self.now.has_said_yes or terms.ends_us > terms.arrives_us else terms.ends_us

    @property
    def end(self) -> Position:
        """Where a job that stands leaves its worker."""
        assert self.now.terms
        stop = self.now.terms.stops[-1]
        if self.now.state != "completed":
            return Position(stop.lat, stop.lon, stop.ends_us)
        if self.now.has_said_yes:
            return Position(stop.lat, stop.lon, self.now.happened_us)
        left_us = max(min(self.now.happened_us, stop.ends_us), self.held_until_us(0))
        return Position(stop.lat, stop.lon, left_us)


class Changed(NamedTuple):
    """What one decision did to one job."""

    job: Job
    # None if the job is new.
    before: Change | None
    changes: Sequence[Change]
    # Its terms changed, and not just by the re-timing of a route.
    is_updated: bool

    @property
    def changes_route(self) -> bool:
        before, now = self.before, self.changes[-1]
        if not (before and before.is_unfinished):
            return now.is_unfinished and now.terms is not None
        has_left = not now.is_unfinished or now.answer == "picked_up" != before.answer
        return has_left or now.terms != before.terms

    def event(self) -> tuple[str, str | None] | None:
        """What apps are told, as `event` and `reason`. A worker's own word is no news to them."""
        before, now = self.before, self.changes[-1]
        if self.job.offer is None:
            return None
        if before is None:
            return "offered", None
        state, stood = STATES[now.state], STATES[before.state].stands
        if state.group == "lapsed" and (stood or any(each.state == "claimed" for each in self.changes)):
            return "revoked", now.state
        if state.stands and not stood:
            return "offered", "restored"
        return ("offered", "updated") if now.state == "accepted" and self.is_updated else None


class Record:
    """The jobs that bear on a day. In a ledger, some may lie after the instance being decided."""

    def __init__(self, jobs: Iterable[Job] = (), next_number: int = 1) -> None:
        self.jobs: dict[int, Job] = {}
        self.of_worker: defaultdict[str, list[Job]] = defaultdict(list)
        self.of_task: defaultdict[str, list[Job]] = defaultdict(list)
        # When each worker last gave any answer but silence.
        self.answered_us: dict[str, int] = {}
        # By worker, how many of the day's completed jobs were too long past to be included.
        self.done_before: Counter[str] = Counter()
        # The last plan of `routes`. It is no promise, and only tells the next plan where to start.
        self.days: PlannedDays = {}
        self._next_number = next_number
        # For each job that has changed: how many changes it had before.
        self._changed: dict[Job, int] = {}
        self._updated: set[Job] = set()
        for job in jobs:
            self.include(job)

    def include(self, job: Job) -> None:
        self.jobs[job.number] = job
        self.of_worker[job.worker_id].append(job)
        self.of_task[job.task_id].append(job)
        self._next_number = max(self._next_number, job.number + 1)
        self.note_answer(job.worker_id, job.now.answer, job.now.answer_us)

    def job_of(self, start_us: int, worker_id: str, task_id: str) -> Job:
        """That of an instance's offer."""
        return next(
            job
            for job in self.of_task[task_id]
            if job.worker_id == worker_id and job.offer and job.offer.start_us == start_us
            if job.withdrawn_us is None
        )

    def note_answer(self, worker_id: str, status: str | None, at_us: int | None) -> None:
        if at_us and status != "ignored" and at_us > self.answered_us.get(worker_id, 0):
            self.answered_us[worker_id] = at_us

    def add_offer(self, offer: Offer, *, has_said_yes: bool = False) -> Job:
        at_us = offer.decision_us
        made = Change(after("new", "offered"), at_us, at_us, None, None, has_said_yes, offer.terms)
        return self._add(Job(self._next_number, offer.worker_id, offer.task_id, at_us, made, offer))

    def add_pair(self, worker_id: str, task_id: str, at_us: int, learned_us: int) -> Job:
        job = self._add(Job(self._next_number, worker_id, task_id, at_us, Change("new", at_us, learned_us)))
        # `new` is no change worth keeping.
        self._changed[job] = 1
        return job

    def move(self, job: Job, event: str, happened_us: int, learned_us: int, **also: Any) -> None:
        """Apply an event, and set the other fields of `Change` that are named."""
        now = job.now
        if (state := after(now.state, event)) != now.state:
            has_said_yes = state == "accepted" or (now.has_said_yes and STATES[state].stands)
            also = {"state": state, "happened_us": happened_us, "has_said_yes": has_said_yes} | also
        if also:
            self.amend(job, learned_us, **also)

    def update(self, job: Job, learned_us: int, terms: Terms) -> None:
        """Give a job new terms, of which its worker is to be told."""
        if terms != job.now.terms:
            self._updated.add(job)
            self.amend(job, learned_us, terms=terms)

    def amend(self, job: Job, learned_us: int, **fields: Any) -> None:
        self._changed.setdefault(job, len(job.earlier) + 1)
        self.restore(job, job.now._replace(learned_us=learned_us, **fields))

    def restore(self, job: Job, change: Change) -> None:
        """Take over a change that was made before."""
        job.earlier, job.now = (*job.earlier, job.now), change
        self.note_answer(job.worker_id, change.answer, change.answer_us)
        if change.state in ("accepted", "completed"):
            job.withdrawn_us = None

    def take_changed(self) -> list[Changed]:
        """All that has changed since the last call."""
        changed = []
        for job, count in self._changed.items():
            changes = (*job.earlier, job.now)
            before = changes[count - 1] if count and changes[count - 1].state != "new" else None
            changed.append(Changed(job, before, changes[count:], job in self._updated))
        self._changed, self._updated = {}, set()
        return changed

    def copy(self) -> "Record":
        copy = Record(map(replace, self.jobs.values()), self._next_number)
        copy.done_before, copy.days = self.done_before, self.days
        return copy

    def _add(self, job: Job) -> Job:
        self.include(job)
        self._changed[job] = 0
        return job


CHANGE_SCHEMA = pl.Schema(
    {"state": pl.String, "happened_us": pl.Int64, "learned_us": pl.Int64}
    | {"answer": pl.String, "answer_us": pl.Int64, "has_said_yes": pl.Boolean}
)
_JOB_SCHEMA = pl.Schema({"number": pl.Int64} | HEADING_SCHEMA | CHANGE_SCHEMA | TERMS_SCHEMA)
_CHANGE_AT, _TERMS_AT = 1 + len(HEADING_SCHEMA), 1 + len(HEADING_SCHEMA) + len(CHANGE_SCHEMA)


def job_heading(job: Job) -> tuple[Any, ...]:
    """As `heading_row`. A job without an offer has no `start_us`."""
    if job.offer:
        return heading_row(job.offer)
    return (None, job.opened_us, job.worker_id, job.task_id, *[None] * (len(HEADING_SCHEMA) - 4))


def change_in(row: Sequence[Any], terms: Sequence[Any]) -> Change:
    return Change._make((*row[:-1], bool(row[-1]), None if terms[3] is None else terms_in(terms)))


def job_in(row: Sequence[Any]) -> Job:
    """From a number, a heading, a change and its terms. The offer gets those terms too."""
    now = change_in(row[_CHANGE_AT:_TERMS_AT], row[_TERMS_AT : len(_JOB_SCHEMA)])
    offer = offer_in(row[1:_CHANGE_AT], now.terms) if now.terms and row[1] is not None else None
    return Job(row[0], row[3], row[4], row[2], now, offer)


def change_row(change: Change) -> tuple[Any, ...]:
    """With its terms."""
    return (*change[:-1], *(terms_row(change.terms) if change.terms else [None] * len(TERMS_SCHEMA)))


def jobs_frame(jobs: Iterable[Job]) -> pl.DataFrame:
    """As they stand, for a replay to carry into the next day."""
    return frame_of([(job.number, *job_heading(job), *change_row(job.now)) for job in jobs], _JOB_SCHEMA)


def jobs_in(frame: pl.DataFrame) -> list[Job]:
    return list(map(job_in, frame.iter_rows()))
