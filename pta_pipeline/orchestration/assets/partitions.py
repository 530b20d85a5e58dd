"""Daily and per-instance partitions, in the workspace's zone."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Self, get_args

import dagster as dg

from pta_pipeline.base.clock import Instance, local_time, today_in
from pta_pipeline.ingest.kinds import Kind
from pta_pipeline.settings import Settings
from pta_pipeline.stages.sources import Sources

_INSTANCE_FORMAT = "%Y-%m-%d-%H:%M"
# Data this recent means that more is on its way.
_RECENT = timedelta(7)
# How far past the last row's start the days follow a task or a shift that is still open.
_LONGEST_REACH = timedelta(31)
# The UI loads every key of an asset, and copes with a year of ten-minute ones.
_MAX_INSTANCES = 366 * 144


def _days_lived(sources: Sources, today: date) -> tuple[date, date]:
    """The data's span, without rows that begin in the future and ends that stand for "never"."""
    starts = [day for kind in get_args(Kind) for day in sources.inputs.days(kind) if day <= today]
    if not starts:
        return today, today
    ends = [end for kind in get_args(Kind) if (end := sources.inputs.last_day(kind))]
    latest = max(starts)
    return min(starts), max([latest, *(end for end in ends if end <= latest + _LONGEST_REACH)])


@dataclass(frozen=True)
class Calendar:
    timezone: str
    instance_minutes: int
    first: date
    # None for a workspace that is still being fed: its partitions run up to the present.
    last: date | None
    # Where instances begin, if later than the days do.
    first_dispatched: date | None = None

    @classmethod
    def of(cls, sources: Sources, settings: Settings) -> Self:
        """The days that the workspace's data spans."""
        today = today_in(sources.timezone)
        first, last = _days_lived(sources, today)
        is_fed = bool(settings.live) or last >= today - _RECENT
        first, last = (min(first, today), today) if is_fed else (first, last)
        feeds = sources.span("workers", "tasks") if settings.market != "checkins" else None
        listed = timedelta(minutes=_MAX_INSTANCES * settings.instance_minutes)
        dispatched = max(min(feeds[0], last) if feeds and sources.has_tasks else first, last - listed)
        return cls(sources.timezone, settings.instance_minutes, first, None if is_fed else last, dispatched)

    def serves(self, fed: "Calendar") -> bool:
        """Whether a partition of today means the same under both."""
        return (self.timezone, self.instance_minutes, self.last) == (fed.timezone, fed.instance_minutes, None)

    @cached_property
    def _end(self) -> str | None:
        return str(self.last + timedelta(1)) if self.last else None

    @cached_property
    def days(self) -> dg.DailyPartitionsDefinition:
        # Today has a partition before it ends, since its model is needed from midnight.
        ahead = 1 if self.last is None else max(0, (self.last - today_in(self.timezone)).days + 1)
        return dg.DailyPartitionsDefinition(
            start_date=str(self.first), end_date=self._end, timezone=self.timezone, end_offset=ahead
        )

    @property
    def instance_cron(self) -> str:
        return "0 * * * *" if self.instance_minutes == 60 else f"*/{self.instance_minutes} * * * *"

    @cached_property
    def instances(self) -> dg.TimeWindowPartitionsDefinition:
        return dg.TimeWindowPartitionsDefinition(
            start=f"{self.first_dispatched or self.first}-00:00",
            end=self._end and f"{self._end}-00:00",
            fmt=_INSTANCE_FORMAT,
            timezone=self.timezone,
            cron_schedule=self.instance_cron,
        )

    def key_of(self, instance: Instance) -> str:
        """When clocks go back, the second of two like keys carries its offset."""
        start = local_time(instance.start_us, self.timezone)
        return start.strftime(_INSTANCE_FORMAT + ("%z" if start.fold else ""))
