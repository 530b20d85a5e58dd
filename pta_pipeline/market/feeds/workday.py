"""What one worker's jobs leave them free for at a decision."""

from pta_pipeline.assignment.problem import NEVER_US
from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.market.offers.record import Job, Record
from pta_pipeline.market.offers.route import planned_stops
from pta_pipeline.market.offers.states import STATES
from pta_pipeline.market.snapshot import Absence

# A phone may go on reporting for a worker who is not looking. Each further ignored offer mutes it this much
# longer.
_MUTED_US = 30 * MINUTE_US


class Workday:
    def __init__(
        self, record: Record, worker_id: str, now_us: int, queues_until_us: int, overrun_us: int
    ) -> None:
        """A new job may queue behind one that ends by `queues_until_us`."""
        self.jobs = record.of_worker[worker_id]
        self._now_us, self._queues_until_us, self._overrun_us = now_us, queues_until_us, overrun_us
        # Jobs that a new one would follow, and those booked for later, which it would precede.
        self._before: list[Job] = []
        self._booked: list[Job] = []
        # Offers that were made together, and ignored together, count as one.
        self._ignored_us: set[int] = set()
        self._held_then: Job | None = None
        # An instance filled in late must leave true what the later ones took for granted.
        self.done_by_us = NEVER_US
        self._done_before = record.done_before[worker_id]
        answered_us = record.answered_us.get(worker_id, 0)
        for job in self.jobs:
            state, happened_us, _, _, _, _, terms = job.now
            if job.withdrawn_us is not None:
                continue
            if terms and job.opened_us > now_us:
                placed_us = job.offer.origin.since_us if job.offer else NEVER_US
                self.done_by_us = min(self.done_by_us, placed_us, job.opened_us)
            elif happened_us >= now_us and job.was_held_after(now_us):
                self._held_then = job
            elif terms and STATES[state].stands:
                is_later = (
                    state == "accepted" and now_us < terms.leave_by_us and queues_until_us < terms.ends_us
                )
                (self._booked if is_later else self._before).append(job)
            elif STATES[state].status == "ignored" and answered_us < happened_us <= now_us:
                self._ignored_us.add(happened_us)
        self.last_job = max(self._before, key=lambda job: job.end.since_us, default=None)
        self.next_stop = planned_stops(self._booked)[0].stop if self._booked else None

    def held_then(self) -> Absence | None:
        """When a gap is filled in: by a job that has ended since."""
        job = self._held_then
        return Absence("busy", job.now.happened_us, job.task_id) if job else None

    def absence(self) -> Absence | None:
        """For a worker who holds one job at a time."""
        for job in self._before:
            if (held_us := job.held_until_us(self._overrun_us)) <= self._now_us or not job.now.terms:
                continue
            if job.offer is None:
                return Absence("own assignment", held_us, job.task_id)
            if job.answer_by_us:
                return Absence("unanswered", job.answer_by_us, job.task_id)
            if job.now.terms.ends_us <= self._now_us:
                return Absence("overrunning", held_us, job.task_id)
            if job.now.terms.ends_us > self._queues_until_us:
                return Absence("busy", job.now.terms.ends_us, job.task_id)
        for job in self._booked:
            if self.last_job and job.now.terms and job.now.terms.leave_by_us <= self.last_job.end.since_us:
                return Absence("busy", job.now.terms.ends_us, job.task_id)
        return None

    def rest(self, reported_us: int, rest_after_ignored: int) -> Absence | None:
        excess = len(self._ignored_us) - rest_after_ignored
        if excess >= 0 and reported_us < max(self._ignored_us) + excess * _MUTED_US:
            return Absence("rested", max(self._ignored_us))
        return None

    def workload(self, day_start_us: int) -> int:
        jobs = (*self._before, *self._booked)
        begun_us = (job.offer.start_us if job.offer else job.opened_us for job in jobs)
        return self._done_before + sum(each >= day_start_us for each in begun_us)
