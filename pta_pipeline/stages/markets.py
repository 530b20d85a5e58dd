"""Where each kind of market gets its day from."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import cached_property

import polars as pl

from pta_pipeline.base.clock import (
    ONE_DAY,
    day_span_us,
)
from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.rows.forgotten import is_forgotten
from pta_pipeline.market.checkins import CheckinMarket, checkin_tables
from pta_pipeline.market.feeds.market import FeedMarket, live_answers
from pta_pipeline.market.feeds.tables import feed_tables, with_earlier_pay
from pta_pipeline.market.feeds.tracker import NO_OUTAGES, Outages
from pta_pipeline.market.market import Market, MarketTables
from pta_pipeline.market.offers.record import Record
from pta_pipeline.settings import Settings
from pta_pipeline.stages.feed_days import FeedDays
from pta_pipeline.stages.live_day import LiveDay
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.derived import Product
from pta_pipeline.store.inputs.snapshot import Kind
from pta_pipeline.store.inputs.versions import content_digest
from pta_pipeline.store.ledger import Ledger, jobs, reading_ledger
from pta_pipeline.store.ledger.forgetting import being_forgotten
from pta_pipeline.travel.legs import Travel
from pta_pipeline.travel.roads.graph import Progress
from pta_pipeline.travel.roads.network import Roads, open_roads

# Raise this with any change of the feeds' rules, so that their replays turn stale and no others.
_FEED_RULES = "3"


class MarketSource(ABC):
    market_class: type[Market]
    # The inputs that make the market. The last gives its tasks.
    kinds: tuple[Kind, ...]

    def __init__(self, sources: Sources, settings: Settings) -> None:
        self._inputs, self._timezone, self._settings = sources.inputs, sources.timezone, settings
        self._folder = sources.folder
        # Told how far the building of a road graph has come.
        self.progress: Progress = lambda _step, _share: None

    @cached_property
    def roads(self) -> Roads | None:
        """One for the whole run, since it remembers routes."""
        root = self._folder.root
        return open_roads(self._settings, root, root / "roads", lambda *told: self.progress(*told))

    def replayed(self, stored: Product, day: date, travel: Travel) -> Market:
        return self.market_class(MarketTables(**stored.frames), day, self._timezone, self._settings, travel)

    def since(self, day: date) -> date:
        """When the earliest shift or task that reaches into this day began."""
        return day

    @abstractmethod
    def live(
        self,
        day: date,
        ledger: Ledger,
        travel: Travel,
        from_us: int | None = None,
        outages: Outages = NO_OUTAGES,
    ) -> tuple[Market, Record]:
        """The day's market for dispatch, and the ledger's jobs that bear on it.

        With `from_us`, it need serve no decision before that moment.
        """

    @abstractmethod
    def tables(self, day: date) -> MarketTables: ...

    @abstractmethod
    def digest(self, day: date) -> list[str]: ...


class CheckinSource(MarketSource):
    market_class, kinds = CheckinMarket, ("checkins",)

    def live(
        self,
        day: date,
        ledger: Ledger,
        travel: Travel,
        from_us: int | None = None,
        outages: Outages = NO_OUTAGES,
    ) -> tuple[Market, Record]:
        market = CheckinMarket(
            _without_forgotten(self.tables(day), ledger), day, self._timezone, self._settings, travel
        )
        return market, jobs.record_of(
            ledger, jobs.of_instances(ledger, market.day_start_us, market.day_end_us)
        )

    def tables(self, day: date) -> MarketTables:
        return checkin_tables(self._inputs.read("checkins", day, day), day, self._timezone, self._settings)

    def digest(self, day: date) -> list[str]:
        return [self._inputs.digest("checkins", day, day)]


class FeedSource(MarketSource):
    market_class, kinds = FeedMarket, ("workers", "tasks")

    def __init__(self, sources: Sources, settings: Settings) -> None:
        super().__init__(sources, settings)
        self._feeds = FeedDays(self._inputs, settings.max_shift_hours)

    def since(self, day: date) -> date:
        return self._feeds.since(day)

    def live(
        self,
        day: date,
        ledger: Ledger,
        travel: Travel,
        from_us: int | None = None,
        outages: Outages = NO_OUTAGES,
    ) -> tuple[Market, Record]:
        tables, record = LiveDay(self._feeds, ledger, day, self._timezone, from_us).load(self._settings)
        tables = _without_forgotten(tables, ledger)
        return FeedMarket(tables, day, self._timezone, self._settings, travel, live_answers, outages), record

    def tables(self, day: date) -> MarketTables:
        feeds = self._feeds
        shifts, tasks = feeds.shifts(feeds.since(day), day), feeds.tasks(day - ONE_DAY, day)
        outcomes = feeds.outcomes(day, day, tasks)
        tables = feed_tables(shifts, feeds.positions(day), tasks, outcomes, self._settings.instance_minutes)
        return replace(tables, tasks=with_earlier_pay(tables.tasks, self._pay_offered(day)))

    def digest(self, day: date) -> list[str]:
        return [_FEED_RULES, *self._feeds.digests(day), content_digest(self._pay_offered(day))]

    def _pay_offered(self, day: date) -> pl.DataFrame:
        """The day's real offers of the tasks whose pay has been edited since one of them."""
        tasks, rows = self._feeds.tasks(day - ONE_DAY, day), []
        if tasks["pay"].count():
            with suppress(PtaError), reading_ledger(self._folder) as ledger:
                rows = jobs.pay_offered(ledger, *day_span_us(day, self._timezone))
        schema = {"task_id": pl.String, "decision_us": pl.Int64, "pay": pl.Float64}
        offered = pl.DataFrame(rows, schema, orient="row")
        edited = offered.join(tasks, on=["task_id", "pay"], how="anti", nulls_equal=True)
        return offered.join(edited, on="task_id", how="semi").unique().sort(*schema)


def _without_forgotten(tables: MarketTables, ledger: Ledger) -> MarketTables:
    """These inputs may be from before a `pta forget` that the ledger has seen."""
    if not (hashes := being_forgotten(ledger)):
        return tables
    workers, events = (
        rows.filter(~is_forgotten(rows["worker_id"], hashes)) for rows in (tables.workers, tables.events)
    )
    return replace(tables, workers=workers, events=events)
