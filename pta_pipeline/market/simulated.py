"""A replay of the feeds in which a simulator answers every offer, and the job's life runs on from that."""

from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np
import polars as pl

from pta_pipeline.assignment.given_preferences import BoundModel
from pta_pipeline.assignment.problem import ByPair
from pta_pipeline.base.clock import MINUTE_US, local_time
from pta_pipeline.market.feeds import FeedMarket
from pta_pipeline.market.offers import Offer
from pta_pipeline.market.scene import MarketTables
from pta_pipeline.market.settings import MarketSettings
from pta_pipeline.preferences.acceptance.simulator import ANSWERS, Simulator
from pta_pipeline.travel.legs import Travel


class SimulatedMarket(FeedMarket):
    """The events of its tables are not the real ones, but those simulated on the days before."""

    knows_every_answer = True

    def __init__(
        self,
        tables: MarketTables,
        day: date,
        timezone: str,
        rules: MarketSettings,
        travel: Travel,
        simulator: Simulator,
    ) -> None:
        super().__init__(tables, day, timezone, rules, travel)
        self._simulator = simulator
        self._chances = BoundModel(simulator.model, self.worker_ids, self.tasks, self.categories)
        self._said: list[tuple[str, str, int, str]] = []

    def begin(self, offers: Iterable[Offer] = ()) -> None:
        self._said = []
        vars(self).pop("_answers", None)
        super().begin(offers)

    def book(self, offers: Sequence[Offer]) -> None:
        super().book(offers)
        if offers and offers[0].start_us >= self.day_start_us:
            self._answer(offers)

    def said(self) -> pl.DataFrame:
        """The day's simulated outcomes."""
        return pl.DataFrame(self._said, self.tables.events.schema, orient="row")

    def events(self) -> pl.DataFrame:
        return pl.concat([super().events(), self.said()])

    def _answer(self, offers: Sequence[Offer]) -> None:
        """The offers of one instance."""
        start_us, now_us, each = offers[0].start_us, offers[0].decision_us, np.arange(len(offers))
        worker_ids, task_ids = (
            pl.Series([o.worker_id for o in offers]),
            pl.Series([o.task_id for o in offers]),
        )
        workers = np.searchsorted(self.worker_ids, worker_ids.to_numpy())
        tasks = np.array([self._publication(task_id, now_us) for task_id in task_ids])
        chances = self._chances.among(workers, tasks, start_us, local_time(start_us, self.timezone).hour)
        assert isinstance(chances, ByPair)
        distance_km = np.array([offer.distance_km for offer in offers])
        answers, minutes = self._simulator.answer(
            worker_ids, task_ids, chances.score(each, each, distance_km)
        )
        for offer, answer, delay_minutes in zip(offers, answers, minutes, strict=True):
            status, at_us = ANSWERS[answer], now_us + round(delay_minutes * MINUTE_US)
            if offer.answer_by_us and (status == "ignored" or at_us >= offer.answer_by_us):
                continue
            ending = [(max(offer.ends_us, at_us + 1), "completed")] if status == "accepted" else []
            for event_us, event in [(at_us, status), *ending]:
                if not self.is_cancelled(offer.task_id, event_us):
                    self._said.append((offer.worker_id, offer.task_id, event_us, event))
                    self._board.expect(event_us, event, offer.worker_id, offer.task_id)
                    self._answers[offer.worker_id, offer.task_id].append((event_us, event))
