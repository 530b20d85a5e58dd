"""Which rows of the feeds bear on a day."""

from datetime import date, timedelta
from functools import cache, lru_cache
from math import ceil

import polars as pl

from pta_pipeline.base.clock import ONE_DAY, local_time
from pta_pipeline.base.wall_time import wall_date
from pta_pipeline.ingest.kinds import OPEN_SHIFT
from pta_pipeline.market.offers.states import last_outcome_day
from pta_pipeline.store.inputs.snapshot import Inputs, Kind

# A worker with no position this new is quiet.
_RECENT = timedelta(minutes=10)


class FeedDays:
    def __init__(self, inputs: Inputs, max_shift_hours: float) -> None:
        self.inputs, self._longest_shift = inputs, timedelta(hours=max_shift_hours)
        self.tasks = lru_cache(2)(inputs.publications)
        self.since, self._outcome_days = cache(self._since), cache(self._days_of_outcomes)
        # The store takes a shift without an end to last OPEN_SHIFT.
        self._longer = timedelta(max(ceil((self._longest_shift - OPEN_SHIFT) / ONE_DAY), 0))

    def digests(self, day: date) -> list[str]:
        earliest, last = self._outcome_days(day)
        spans: dict[Kind, tuple[date, date]] = {
            "workers": (self.since(day) - self._longer, day),
            "positions": (self._shifts_since(day), day),
            "tasks": (day - ONE_DAY, day),
            "outcomes": (min(earliest, self.since(day) - ONE_DAY), last),
        }
        return [self.inputs.digest(kind, *span) for kind, span in spans.items()]

    def outcomes(
        self, day: date, first: date, tasks: pl.DataFrame, is_news: pl.Expr | None = None
    ) -> pl.DataFrame:
        """All since `first` or the eve of the day's shifts, whose jobs may be under way, and these tasks'."""
        earliest, last = self._outcome_days(day)
        recent = min(first, self.since(day) - ONE_DAY)
        of_tasks = pl.col("task_id").is_in(tasks["task_id"].implode())
        parts = [
            self.inputs.read("outcomes", earliest, recent - ONE_DAY, of_tasks),
            self.inputs.read("outcomes", recent, day, is_news),
            self.inputs.read("outcomes", day + ONE_DAY, last, of_tasks),
        ]
        return pl.concat(parts)

    def positions(self, day: date, where: pl.Expr | None = None) -> pl.DataFrame:
        return self.inputs.read("positions", self._shifts_since(day), day, where)

    def positions_from(self, day: date, from_us: int, shifts: pl.DataFrame) -> pl.DataFrame:
        """A day has millions. Of old ones it needs log-offs, and those of the quiet."""
        is_recent = pl.col("at") >= local_time(from_us, "UTC") - _RECENT
        recent = self.positions(day, is_recent)
        placed = recent.filter(pl.col("at").dt.epoch("us") < from_us).drop_nulls(["lat", "lon"])
        quiet = shifts.filter(pl.col("online_until").dt.epoch("us") >= from_us).join(
            placed, on="worker_id", how="anti"
        )
        is_needed = pl.col("status") == "offline"
        if len(workers := quiet["worker_id"].unique()):
            is_needed |= pl.col("worker_id").is_in(workers.implode())
        return pl.concat([self.positions(day, ~is_recent & is_needed), recent])

    def shifts(self, first: date, last: date) -> pl.DataFrame:
        shifts = self.inputs.read("workers", first - self._longer, last)
        longest = pl.col("online_from") + self._longest_shift
        shifts = shifts.with_columns(pl.col("online_until").fill_null(longest))
        return shifts.filter(wall_date(pl.col("online_until")) >= first)

    def _shifts_since(self, day: date) -> date:
        return _first_day(self.shifts(day, day)["online_from"], day)

    def _since(self, day: date) -> date:
        """When the earliest shift or task that reaches into this day began."""
        return _first_day(self.tasks(day, day)["published_at"], self._shifts_since(day))

    def _days_of_outcomes(self, day: date) -> tuple[date, date]:
        """From when the day's tasks were first published, until their last outcome counts."""
        tasks = self.tasks(day - ONE_DAY, day)
        return _first_day(tasks["first_published_at"], day), last_outcome_day(tasks, day)


def _first_day(moments: pl.Series, at_the_latest: date) -> date:
    return min([at_the_latest, *wall_date(moments).sort()[:1]])
