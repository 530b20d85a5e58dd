"""Who holds what, as offers, answers, time-outs and cancellations happen in turn."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count
from typing import Protocol

from pta_pipeline.market.life import LAPSES, ORDER, STATES, after, just_before, own_events
from pta_pipeline.market.offers import Offer


@dataclass(slots=True)
class Job:
    """One worker and one task."""

    worker_id: str
    task_id: str
    state: str = "new"
    since_us: int = 0
    # None if the pair is known only from an outcome.
    offer: Offer | None = None
    # A dispatcher's own assignment. Its `offer` is our estimate of the job.
    is_own: bool = False
    has_said_yes: bool = False

    def held_until_us(self, overrun_us: int) -> int:
        offer = self.offer
        if offer is None or not STATES[self.state].stands:
            return 0
        if self.state == "accepted":
            return offer.ends_us + overrun_us
        if self.state == "offered":
            return max(offer.ends_us, 0 if self.has_said_yes else offer.answer_by_us or 0)
        # A bare visit that was never accepted keeps its worker until they would have arrived.
        return 0 if self.has_said_yes or offer.ends_us > offer.arrives_us else offer.ends_us

    @property
    def left_us(self) -> int:
        """Since when the worker stands where a finished job ended."""
        assert self.offer
        if self.state != "completed":
            return self.offer.ends_us
        return (
            self.since_us
            if self.has_said_yes
            else max(min(self.since_us, self.offer.ends_us), self.held_until_us(0))
        )


class Facts(Protocol):
    """What the board needs to know of the market."""

    # In a replay, a real yes counts only for a pair that the replay has offered too.
    is_live: bool
    overrun_us: int

    def places(self, task_id: str, at_us: int) -> int: ...

    def is_cancelled(self, task_id: str, at_us: int) -> bool: ...

    def own_job(self, worker_id: str, task_id: str, at_us: int, before: Iterable[Job]) -> Offer | None: ...


class Board:
    def __init__(
        self,
        facts: Facts,
        outcomes: Iterable[tuple[str, str, int, str]],
        cancelled: Iterable[tuple[str, int]],
    ) -> None:
        """`outcomes` are (worker, task, moment, status)."""
        self._facts, self._arrival = facts, count()
        self.of_task: defaultdict[str, dict[str, Job]] = defaultdict(dict)
        self.of_worker: defaultdict[str, list[Job]] = defaultdict(list)
        # For each worker who has ignored offers since their last answer: how many, and when the last.
        self.silence: dict[str, tuple[int, int]] = {}
        # As outcomes, for the audit.
        self.revocations: list[tuple[str, str, int, str]] = []
        self._lapsed: list[Job] = []
        self._due: list[tuple[int, int, int, str, str, str, Offer | None]] = []
        for worker_id, task_id, at_us, status in outcomes:
            self.expect(at_us, status, worker_id, task_id)
        for task_id, at_us in cancelled:
            self.expect(just_before(at_us), "cancelled", "", task_id)

    def expect(
        self, at_us: int, event: str, worker_id: str, task_id: str, offer: Offer | None = None
    ) -> None:
        """With an offer, the event is about that one alone."""
        self._due.append((at_us, ORDER[event], next(self._arrival), event, worker_id, task_id, offer))

    def book(self, offers: Iterable[Offer]) -> None:
        for offer in offers:
            time_out = [(just_before(offer.answer_by_us), "timed_out")] if offer.answer_by_us else []
            for at_us, event in (*own_events(offer), *time_out):
                self.expect(at_us, event, offer.worker_id, offer.task_id, offer)

    def advance(self, now_us: int) -> None:
        """Take in all that happened before this moment."""
        # One sort takes a day's events in half the time of a heap.
        self._due.sort()
        past = bisect_left(self._due, (now_us,))
        happened, self._due = self._due[:past], self._due[past:]
        for at_us, _, _, event, worker_id, task_id, offer in happened:
            jobs = self.of_task[task_id]
            if not worker_id:
                for job in jobs.values():
                    self._move(job, event, at_us)
                continue
            job = jobs.get(worker_id) or jobs.setdefault(worker_id, Job(worker_id, task_id))
            if offer is None:
                self._answer(job, event, at_us)
            elif event == "offered":
                self._offer(job, offer)
            elif job.offer is offer and not (event == "timed_out" and job.has_said_yes):
                self._move(job, event, at_us)

    def new_lapses(self) -> list[Offer]:
        """The offers that have lapsed since the last call, and do not say so yet."""
        jobs, self._lapsed = self._lapsed, []
        offers = {
            job.offer._replace(lapse=job.state, lapsed_us=job.since_us)
            for job in jobs
            if job.offer and job.state in LAPSES and job.offer.lapse != job.state
        }
        return sorted(offers, key=lambda offer: (offer.lapsed_us, offer.start_us, offer.worker_id))

    def _move(self, job: Job, event: str, at_us: int) -> bool:
        before = job.state
        if after(before, event) == before:
            return False
        job.state, job.since_us = event, at_us
        job.has_said_yes = event == "accepted" or (job.has_said_yes and STATES[event].stands)
        if STATES[event].status == "revoked":
            self.revocations.append((job.worker_id, job.task_id, at_us, event))
        if event in LAPSES and not job.is_own:
            self._lapsed.append(job)
        if STATES[event].status == "ignored" and STATES[before].status != "ignored":
            self.silence[job.worker_id] = self.silence.get(job.worker_id, (0, 0))[0] + 1, at_us
        return True

    def _take_on(self, job: Job, offer: Offer, *, is_own: bool) -> None:
        if job.offer is None:
            self.of_worker[job.worker_id].append(job)
        job.offer, job.is_own = offer, is_own

    def _offer(self, job: Job, offer: Offer) -> None:
        now_us = offer.decision_us
        self._take_on(job, offer, is_own=False)
        if not (self._move(job, "offered", now_us) and self._facts.is_live):
            return
        # What the decision did not know yet may have been reported since.
        own = (other for other in self.of_worker[job.worker_id] if other.is_own)
        taken = sum(other.state in ("accepted", "completed") for other in self.of_task[job.task_id].values())
        if self._facts.is_cancelled(job.task_id, now_us):
            self._move(job, "cancelled", now_us)
        elif (taken and taken >= self._facts.places(job.task_id, now_us)) or any(
            other.held_until_us(self._facts.overrun_us) > now_us for other in own
        ):
            self._move(job, "displaced", now_us)

    def _answer(self, job: Job, status: str, at_us: int) -> None:
        if status != "ignored":
            self.silence.pop(job.worker_id, None)
        if STATES[status].is_yes and job.offer is None and not self._facts.is_live:
            job.has_said_yes = True
            return
        if (
            not STATES[job.state].stands
            and status == "accepted"
            and self._facts.is_cancelled(job.task_id, at_us)
        ):
            return
        stood = STATES[job.state].stands
        if not self._move(job, status, at_us) or status != "accepted" or stood:
            return
        is_own = job.offer is None or job.is_own
        others = [other for other in self.of_worker[job.worker_id] if other is not job]
        for other in others:
            if other.state == "offered" and other.held_until_us(0) > at_us:
                self._move(other, "displaced", at_us)
        if is_own and (estimate := self._facts.own_job(job.worker_id, job.task_id, at_us, others)):
            self._take_on(job, estimate, is_own=True)
        self._make_room(job, at_us, ("offered", "accepted") if is_own else ("offered",))

    def _make_room(self, job: Job, at_us: int, giving_way: tuple[str, ...]) -> None:
        """Unanswered offers give way first, and the newest of them first."""
        rivals = [each for each in self.of_task[job.task_id].values() if STATES[each.state].stands]
        excess = len(rivals) - self._facts.places(job.task_id, at_us)
        weakest = [each for each in rivals if each.state in giving_way and each is not job]
        weakest.sort(key=lambda each: (giving_way.index(each.state), -each.since_us, each.worker_id))
        for each in weakest[: max(excess, 0)]:
            self._move(each, "displaced", at_us)
