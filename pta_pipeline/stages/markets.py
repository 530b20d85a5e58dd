"""Where each kind of market gets its day from."""

from abc import ABC, abstractmethod
from datetime import date
from functools import cache

from pta_pipeline.base.clock import local_time
from pta_pipeline.market.checkins import CheckinMarket, checkin_tables
from pta_pipeline.market.feeds import FeedMarket, feed_tables
from pta_pipeline.market.offers import Bookings
from pta_pipeline.market.scene import Market, MarketTables
from pta_pipeline.settings import Settings
from pta_pipeline.stages.sources import ONE_DAY, Sources
from pta_pipeline.store.derived import Product
from pta_pipeline.store.inputs.snapshot import Kind


class MarketSource(ABC):
    market_class: type[Market]
    # The inputs that make the market. The last gives its tasks.
    kinds: tuple[Kind, ...]

    def __init__(self, sources: Sources, settings: Settings) -> None:
        self._inputs, self._timezone, self._settings = sources.inputs, sources.timezone, settings
        self.since = cache(self._since)

    def replayed(self, stored: Product, day: date) -> Market:
        return self.market_class(MarketTables(**stored.frames), day, self._timezone)

    def live(self, day: date, bookings: Bookings) -> Market:
        return self.market_class(self.tables(day), day, self._timezone)

    def _since(self, day: date) -> date:
        """When the earliest shift or task that reaches into this day began."""
        return day

    @abstractmethod
    def tables(self, day: date) -> MarketTables: ...

    @abstractmethod
    def digest(self, day: date) -> list[str]: ...


class CheckinSource(MarketSource):
    market_class, kinds = CheckinMarket, ("checkins",)

    def tables(self, day: date) -> MarketTables:
        return checkin_tables(self._inputs.read("checkins", day, day), day, self._timezone, self._settings)

    def digest(self, day: date) -> list[str]:
        return [self._inputs.digest("checkins", day, day)]


class FeedSource(MarketSource):
    market_class, kinds = FeedMarket, ("workers", "tasks")

    def live(self, day: date, bookings: Bookings) -> Market:
        # A task published anew may have been offered, and declined, long before.
        task_ids = self._inputs.read("tasks", day, day)["task_id"]
        first_us = min(
            (offer.start_us for task in task_ids for offer in bookings.of_task(task)), default=None
        )
        since = None if first_us is None else local_time(first_us, self._timezone).date()
        return FeedMarket(self.tables(day, since), day, self._timezone, live=True)

    def tables(self, day: date, outcomes_since: date | None = None) -> MarketTables:
        spans = self._spans(day, outcomes_since)
        return feed_tables(*(self._inputs.read(kind, *span) for kind, span in spans.items()))

    def digest(self, day: date) -> list[str]:
        return [self._inputs.digest(kind, *span) for kind, span in self._spans(day, None).items()]

    def _since(self, day: date) -> date:
        shifts, tasks = self._inputs.read("workers", day, day), self._inputs.read("tasks", day, day)
        starts = shifts["online_from"], tasks["published_at"]
        return min([day, *(start.dt.date().sort()[0] for start in starts if len(start))])

    def _spans(self, day: date, outcomes_since: date | None) -> dict[Kind, tuple[date, date]]:
        since = self.since(day)
        # An offer from the eve of a shift may still be under way, and a late one is answered the next day.
        outcomes = min(since - ONE_DAY, outcomes_since or since), day + ONE_DAY
        return {"workers": (since, day), "tasks": (day, day), "outcomes": outcomes}
