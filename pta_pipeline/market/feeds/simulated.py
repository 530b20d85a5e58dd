"""The source of answers for a what-if: a simulator answers every offer, and completes what it accepts."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from pta_pipeline.assignment.given_preferences import BoundModel
from pta_pipeline.assignment.problem import ByPair
from pta_pipeline.base.clock import MINUTE_US, local_time
from pta_pipeline.market.feeds.market import FeedMarket
from pta_pipeline.market.offers.outcomes import STEPS, LiveAnswers, Outcome, outcomes_in
from pta_pipeline.market.offers.record import Job, Record
from pta_pipeline.preferences.acceptance.simulator import ANSWERS, Simulator


class SimulatedAnswers(LiveAnswers):
    """The events of the market's tables are not the real ones, but those left over from the day before."""

    def __init__(self, market: FeedMarket, simulator: Simulator) -> None:
        super().__init__(outcomes_in(market.tables.events))
        self._market, self._simulator = market, simulator
        self._chances = BoundModel(simulator.model, market.worker_ids, market.tasks, market.categories)

    def before(self, now_us: int, record: Record) -> list[Outcome]:
        self.pending = self.unheard()
        return super().before(now_us, record)

    def unheard(self) -> list[Outcome]:
        """A simulated worker drops an offer that was revoked, and ends a job at its latest planned end."""
        jobs, outcomes = self._market.record.jobs, []
        for each in self.pending:
            if (job := jobs.get(int(each.offer_id))) and job.stands and job.now.terms:
                is_timed = each.status == "completed" and job.now.answer_us
                ends_us = max(job.now.terms.ends_us, (job.now.answer_us or 0) + 1)
                outcomes.append(each._replace(at_us=ends_us) if is_timed else each)
        return sorted(outcomes)

    def answer(self, jobs: Sequence[Job]) -> None:
        if not (offers := [job.offer for job in jobs if job.offer]):
            return
        market, each = self._market, np.arange(len(offers))
        start_us, now_us = offers[0].start_us, offers[0].decision_us
        worker_ids, task_ids = (
            pl.Series([o.worker_id for o in offers]),
            pl.Series([o.task_id for o in offers]),
        )
        workers = np.searchsorted(market.worker_ids, worker_ids.to_numpy())
        tasks = np.array([market.publications.row(task_id, now_us) for task_id in task_ids])
        chances = self._chances.among(workers, tasks, start_us, local_time(start_us, market.timezone).hour)
        assert isinstance(chances, ByPair)
        distance_km = np.array([offer.terms.distance_km for offer in offers])
        answers, minutes = self._simulator.answer(
            worker_ids, task_ids, chances.score(each, each, distance_km)
        )
        for job, offer, answer, delay_minutes in zip(jobs, offers, answers, minutes, strict=True):
            status, at_us = ANSWERS[answer], now_us + round(delay_minutes * MINUTE_US)
            if offer.answer_by_us and (status == "ignored" or at_us >= offer.answer_by_us):
                continue
            ending = [(max(offer.terms.ends_us, at_us + 1), "completed")] if status == "accepted" else []
            for event_us, event in [(at_us, status), *ending]:
                if not market.publications.is_cancelled(job.task_id, event_us):
                    # A replay's offers have no ids, so the job's number stands in.
                    pair = job.worker_id, job.task_id
                    self._expect(Outcome(event_us, STEPS.get(event, 0), *pair, event, str(job.number)))
