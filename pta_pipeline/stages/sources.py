"""The inputs as the stages need them, each reading beside a digest of what it reads."""

from datetime import date
from functools import lru_cache

import polars as pl

from pta_pipeline.base.clock import days_between
from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.market.feeds.tables import completions_as_checkins
from pta_pipeline.market.offers.states import OUTCOME_LAG
from pta_pipeline.stages.answers import Answers
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.snapshot import Inputs, Kind

KINDS: tuple[Kind, ...] = ("checkins", "workers", "tasks", "outcomes", "positions", "trips")


class Sources:
    """A snapshot. Hold `folder.reading()` while using it."""

    def __init__(self, folder: Folder, days_cached: int = 0) -> None:
        self.inputs = Inputs(folder)
        stated = folder.settings().timezone
        if stated and self.inputs.timezone and stated != self.inputs.timezone:
            raise UsageError(
                f"{folder.settings_file} says {stated}, but days were cut in {self.inputs.timezone}. "
                "Put that zone back, or ingest the files into a new workspace."
            )
        self.timezone = self.inputs.timezone or stated or "UTC"
        self.has_tasks = self.inputs.row_count("tasks") > 0
        self.folder, self.root = folder, folder.root
        self.answers = Answers(folder, self.inputs, self.timezone, days_cached)
        self._history_of = lru_cache(days_cached)(self._read_history)
        self._history_digest_of = lru_cache(None)(self._digest_history)

    def span(self, *kinds: Kind) -> tuple[date, date] | None:
        """The first and the last day that these kinds of input reach; all kinds if none is named."""
        days = [
            day
            for kind in kinds or KINDS
            for day in (*self.inputs.days(kind)[:1], self.inputs.last_day(kind))
            if day
        ]
        return (min(days), max(days)) if days else None

    def require_data(self) -> tuple[date, date]:
        if not (span := self.span()):
            raise PtaError(
                f"{self.root} has no data yet. Start with `pta ingest FILE --timezone ZONE`, or `pta demo`."
            )
        return span

    def history(self, first: date, last: date) -> pl.DataFrame:
        """What workers did on these days: check-ins and completed tasks."""
        return pl.concat([self._history_of(day) for day in days_between(min(first, last), last)])

    def history_digest(self, first: date, last: date) -> list[str]:
        return [self._history_digest_of(day) for day in days_between(first, last)]

    def _read_history(self, day: date) -> pl.DataFrame:
        checkins = self.inputs.read("checkins", day, day)
        if not self.inputs.row_count("outcomes", day):
            return checkins
        tasks = self.inputs.publications(day - OUTCOME_LAG, day)
        completed = completions_as_checkins(self.inputs.read("outcomes", day, day), tasks)
        return pl.concat([checkins, completed.select(checkins.columns)])

    def _digest_history(self, day: date) -> str:
        outcomes = self.inputs.digest("outcomes", day, day)
        tasks = outcomes and self.inputs.digest("tasks", day - OUTCOME_LAG, day)
        return f"{self.inputs.digest('checkins', day, day)}/{outcomes}/{tasks}"
