"""Takes what workers report into the record. It may come late, twice, out of order and corrected."""

from bisect import bisect_left, insort
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import polars as pl

from pta_pipeline.ingest.kinds import ENDINGS, YES_OUTCOMES
from pta_pipeline.market.offers.offer import Offer
from pta_pipeline.market.offers.record import Job, Record

STEPS = {"picked_up": 1} | dict.fromkeys(ENDINGS, 2)


class Outcome(NamedTuple):
    """They sort into the order in which they count."""

    at_us: int
    # An answer, a pickup or an ending.
    step: int
    worker_id: str
    task_id: str
    status: str
    # Empty if the app names none.
    offer_id: str = ""


def outcomes_in(events: pl.DataFrame) -> list[Outcome]:
    """From a market's `events`."""
    named = events.with_columns(
        pl.col("offer_id").fill_null(""),
        step=pl.col("status").replace_strict(STEPS, default=0, return_dtype=pl.Int64),
    )
    return list(map(Outcome._make, named.select(Outcome._fields).sort(Outcome._fields).iter_rows()))


def hear(record: Record, outcomes: Sequence[Outcome], now_us: int) -> list[Job]:
    """Returns the jobs that have news. Hearing the same outcomes again changes nothing."""
    with_news, reported = [], None
    for outcome in outcomes:
        at_us, step, worker_id, task_id, status, offer_id = outcome
        jobs = [job for job in record.of_task[task_id] if job.worker_id == worker_id]
        if offer_id:
            jobs = [job for job in jobs if job.offer_id == offer_id] or jobs
        if any(job.now.state == "completed" for job in jobs):
            continue
        heard = [(job.now.answer_us, STEPS.get(job.now.answer or "", 0), job.now.answer) for job in jobs]
        last = max((each for each in heard if each[0]), default=None)
        if last and (at_us, step) == last[:2]:
            # A row that was corrected in place. If both readings are on file, the recorded one stays.
            reported = reported or {each[:5] for each in outcomes}
            if (*outcome[:4], last[2]) in reported:
                continue
        elif last and (at_us, step) < last[:2] and status != "completed":
            continue
        job = _answered(jobs, at_us) if jobs else record.add_pair(worker_id, task_id, at_us, now_us)
        # A claim that is completed before it is settled was accepted all the same.
        said = {"has_said_yes": True} if (job.now.state, status) == ("claimed", "completed") else {}
        record.move(job, status, at_us, now_us, answer=status, answer_us=at_us, **said)
        with_news.append(job)
    return with_news


def _answered(jobs: Sequence[Job], at_us: int) -> Job:
    """Of a pair's jobs, the one that the worker then held, or else had been given last."""
    return max(
        jobs,
        key=lambda job: (
            job.opened_us <= at_us,
            job.stands or job.now.state == "claimed",
            job.withdrawn_us is None,
            job.number,
        ),
    )


class LiveAnswers:
    """A source of outcomes. In dispatch all count, whoever reports them and whatever we offered."""

    # Whether a worker saw the offer that timed out.
    is_silence_an_answer = True

    def __init__(self, outcomes: Iterable[Outcome]) -> None:
        # Not given out yet, in order.
        self.pending = list(outcomes)

    def before(self, now_us: int, record: Record) -> list[Outcome]:
        """Those that a decision at this moment is the first to see."""
        past = bisect_left(self.pending, (now_us,))
        due, self.pending = self.pending[:past], self.pending[past:]
        return due

    def has_said_yes(self, offer: Offer) -> bool:
        return False

    def answer(self, jobs: Sequence[Job]) -> None:
        """Told of each decision's offers."""

    def unheard(self) -> list[Outcome]:
        return self.pending

    def _expect(self, outcome: Outcome) -> None:
        insort(self.pending, outcome)


class RecordedAnswers(LiveAnswers):
    """For a replay: a real yes counts only for a pair that the replay offers too."""

    is_silence_an_answer = False

    def __init__(self, outcomes: Iterable[Outcome]) -> None:
        super().__init__(outcomes)
        self._unasked: dict[tuple[str, str], list[Outcome]] = {}

    def before(self, now_us: int, record: Record) -> list[Outcome]:
        due = []
        for outcome in super().before(now_us, record):
            if outcome.status not in YES_OUTCOMES or any(
                job.offer and job.worker_id == outcome.worker_id and job.opened_us <= outcome.at_us
                for job in record.of_task[outcome.task_id]
            ):
                due.append(outcome)
            else:
                self._unasked.setdefault((outcome.worker_id, outcome.task_id), []).append(outcome)
                record.note_answer(outcome.worker_id, outcome.status, outcome.at_us)
        return due

    def has_said_yes(self, offer: Offer) -> bool:
        return (offer.worker_id, offer.task_id) in self._unasked

    def unheard(self) -> list[Outcome]:
        return sorted([*(each for pair in self._unasked.values() for each in pair), *self.pending])
