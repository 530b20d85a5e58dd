"""Where each kind of market gets its day from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cache, cached_property, lru_cache
from math import ceil
from operator import attrgetter

import polars as pl

from pta_pipeline.base.clock import MINUTE_US, ONE_DAY, local_time, midnight_us
from pta_pipeline.ingest.kinds import OPEN_SHIFT
from pta_pipeline.ingest.rows.forgotten import is_forgotten
from pta_pipeline.market.checkins import CheckinMarket, checkin_tables
from pta_pipeline.market.feed_tables import feed_tables
from pta_pipeline.market.feeds import FeedMarket
from pta_pipeline.market.life import last_outcome_day
from pta_pipeline.market.offers import Offer
from pta_pipeline.market.scene import Market, MarketTables
from pta_pipeline.settings import Settings
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.derived import Product
from pta_pipeline.store.inputs.snapshot import Kind
from pta_pipeline.store.ledger import Ledger
from pta_pipeline.travel.legs import Travel
from pta_pipeline.travel.roads.graph import Progress
from pta_pipeline.travel.roads.network import Roads, open_roads

# A worker with no position this new is quiet.
_RECENT = timedelta(minutes=10)


class MarketSource(ABC):
    market_class: type[Market]
    # The inputs that make the market. The last gives its tasks.
    kinds: tuple[Kind, ...]

    def __init__(self, sources: Sources, settings: Settings) -> None:
        self._inputs, self._timezone, self._settings = sources.inputs, sources.timezone, settings
        self._root, self.since = sources.root, cache(self._since)
        # Told how far the building of a road graph has come.
        self.progress: Progress = lambda _step, _share: None

    @cached_property
    def roads(self) -> Roads | None:
        """One for the whole run, since it remembers routes."""
        return open_roads(
            self._settings, self._root, self._root / "roads", lambda *told: self.progress(*told)
        )

    def replayed(self, stored: Product, day: date, travel: Travel) -> Market:
        return self.market_class(MarketTables(**stored.frames), day, self._timezone, self._settings, travel)

    def _since(self, day: date) -> date:
        """When the earliest shift or task that reaches into this day began."""
        return day

    @abstractmethod
    def live(
        self, day: date, ledger: Ledger, travel: Travel, from_us: int | None = None
    ) -> tuple[Market, list[Offer]]:
        """The day's market for dispatch, and the ledger's offers that bear on it.

        With `from_us`, it need serve no decision before that moment.
        """

    @abstractmethod
    def tables(self, day: date) -> MarketTables: ...

    @abstractmethod
    def digest(self, day: date) -> list[str]: ...


class CheckinSource(MarketSource):
    market_class, kinds = CheckinMarket, ("checkins",)

    def live(
        self, day: date, ledger: Ledger, travel: Travel, from_us: int | None = None
    ) -> tuple[Market, list[Offer]]:
        market = CheckinMarket(
            _without_forgotten(self.tables(day), ledger), day, self._timezone, self._settings, travel
        )
        return market, ledger.offers(market.day_start_us, market.day_end_us)

    def tables(self, day: date) -> MarketTables:
        return checkin_tables(self._inputs.read("checkins", day, day), day, self._timezone, self._settings)

    def digest(self, day: date) -> list[str]:
        return [self._inputs.digest("checkins", day, day)]


class FeedSource(MarketSource):
    market_class, kinds = FeedMarket, ("workers", "tasks")

    def __init__(self, sources: Sources, settings: Settings) -> None:
        super().__init__(sources, settings)
        self._tasks = lru_cache(2)(self._inputs.publications)
        self._outcome_days = cache(self._days_of_outcomes)
        # The store takes a shift without an end to last OPEN_SHIFT.
        self._longer = timedelta(
            max(ceil((timedelta(hours=settings.max_shift_hours) - OPEN_SHIFT) / ONE_DAY), 0)
        )

    def live(
        self, day: date, ledger: Ledger, travel: Travel, from_us: int | None = None
    ) -> tuple[Market, list[Offer]]:
        since_us = midnight_us(self.since(day), self._timezone) - round(
            self._settings.overrun_minutes * MINUTE_US
        )
        until_us = midnight_us(day + ONE_DAY, self._timezone)
        offers = ledger.running(since_us, until_us)
        first = min(
            [day - ONE_DAY, *(local_time(offer.start_us, self._timezone).date() for offer in offers[:1])]
        )
        tasks = self._tasks(first, day)
        shifts, outcomes = self._shifts(self.since(day), day), self._outcomes(day, first, tasks)
        task_ids = set(tasks["task_id"])
        # A task that is open for long, or published anew, may have been offered long before. Or later.
        offers += ledger.of_tasks(task_ids, {offer.start_us for offer in offers})
        if from_us is None:
            positions = self._positions(day)
        else:
            positions = self._positions_from(day, from_us, shifts, _self_assigned(outcomes, offers))
        tables = feed_tables(shifts, positions, tasks, outcomes, self._settings.instance_minutes)
        tables = _without_forgotten(tables, ledger)
        anonymous = pl.DataFrame(ledger.anonymous_outcomes(task_ids), tables.events.schema, orient="row")
        tables = replace(tables, events=pl.concat([tables.events, anonymous]))
        if (span_us := ledger.span_us()) and span_us[1] >= until_us:
            offers = [*{*offers, *ledger.following(set(tables.workers["worker_id"]), until_us)}]
        market = FeedMarket(tables, day, self._timezone, self._settings, travel, is_live=True)
        return market, sorted(offers, key=lambda offer: (offer.start_us, offer.worker_id))

    def tables(self, day: date) -> MarketTables:
        shifts, tasks = self._shifts(self.since(day), day), self._tasks(day - ONE_DAY, day)
        outcomes = self._outcomes(day, day, tasks)
        return feed_tables(shifts, self._positions(day), tasks, outcomes, self._settings.instance_minutes)

    def digest(self, day: date) -> list[str]:
        earliest, last = self._outcome_days(day)
        spans: dict[Kind, tuple[date, date]] = {
            "workers": (self.since(day) - self._longer, day),
            "positions": (self._shifts_since(day), day),
            "tasks": (day - ONE_DAY, day),
            "outcomes": (min(earliest, self.since(day) - ONE_DAY), last),
        }
        return [self._inputs.digest(kind, *span) for kind, span in spans.items()]

    def _outcomes(self, day: date, first: date, tasks: pl.DataFrame) -> pl.DataFrame:
        """All since `first` or the eve of the day's shifts, whose jobs may be under way, and these tasks'."""
        earliest, last = self._outcome_days(day)
        recent = min(first, self.since(day) - ONE_DAY)
        of_tasks = pl.col("task_id").is_in(tasks["task_id"].implode())
        parts = [
            self._inputs.read("outcomes", earliest, recent - ONE_DAY, of_tasks),
            self._inputs.read("outcomes", recent, day),
            self._inputs.read("outcomes", day + ONE_DAY, last, of_tasks),
        ]
        return pl.concat(parts)

    def _positions(self, day: date, where: pl.Expr | None = None) -> pl.DataFrame:
        return self._inputs.read("positions", self._shifts_since(day), day, where)

    def _positions_from(
        self, day: date, from_us: int, shifts: pl.DataFrame, traced: pl.Series
    ) -> pl.DataFrame:
        """A day has millions. Of old ones it needs log-offs, and those of the quiet and of the `traced`."""
        moment = local_time(from_us, "UTC")
        is_recent = pl.col("at") >= moment - _RECENT
        recent = self._positions(day, is_recent)
        placed = recent.filter(pl.col("at").dt.epoch("us") < from_us).drop_nulls(["lat", "lon"])
        quiet = shifts.filter(pl.col("online_until").dt.epoch("us") >= from_us).join(
            placed, on="worker_id", how="anti"
        )
        is_needed = pl.col("status") == "offline"
        if len(workers := quiet["worker_id"].append(traced).unique()):
            is_needed |= pl.col("worker_id").is_in(workers.implode())
        return pl.concat([self._positions(day, ~is_recent & is_needed), recent])

    def _shifts(self, first: date, last: date) -> pl.DataFrame:
        longest = pl.col("online_from") + timedelta(hours=self._settings.max_shift_hours)
        shifts = self._inputs.read("workers", first - self._longer, last)
        shifts = shifts.with_columns(pl.col("online_until").fill_null(longest))
        return shifts.filter(pl.col("online_until").dt.date() >= first)

    def _shifts_since(self, day: date) -> date:
        return _first_day(self._shifts(day, day)["online_from"], day)

    def _since(self, day: date) -> date:
        return _first_day(self._tasks(day, day)["published_at"], self._shifts_since(day))

    def _days_of_outcomes(self, day: date) -> tuple[date, date]:
        """From when the day's tasks were first published, until their last outcome counts."""
        tasks = self._tasks(day - ONE_DAY, day)
        return _first_day(tasks["first_published_at"], day), last_outcome_day(tasks, day)


def _self_assigned(outcomes: pl.DataFrame, offers: Sequence[Offer]) -> pl.Series:
    """Workers who accepted a task before it was offered to them. Such a job starts where they then were."""
    schema = {"worker_id": pl.String, "task_id": pl.String, "decision_us": pl.Int64}
    offered = pl.DataFrame({name: list(map(attrgetter(name), offers)) for name in schema}, schema)
    accepted = outcomes.filter(status="accepted").join(offered, on=["worker_id", "task_id"], how="left")
    is_early = pl.col("at").dt.epoch("us") < pl.col("decision_us")
    return accepted.filter(is_early.fill_null(True))["worker_id"]


def _first_day(moments: pl.Series, at_the_latest: date) -> date:
    return min([at_the_latest, *moments.dt.date().sort()[:1]])


def _without_forgotten(tables: MarketTables, ledger: Ledger) -> MarketTables:
    """These inputs may be from before a `pta forget` that the ledger has seen."""
    if not (hashes := ledger.forgetting()):
        return tables
    workers, events = (
        rows.filter(~is_forgotten(rows["worker_id"], hashes)) for rows in (tables.workers, tables.events)
    )
    return replace(tables, workers=workers, events=events)
