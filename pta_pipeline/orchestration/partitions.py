"""Daily and per-instance partitions, in the workspace's zone."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import dagster as dg

from pta_pipeline.clock import Instance, local_time

_INSTANCE_FORMAT = "%Y-%m-%d-%H:%M"


@dataclass(frozen=True)
class Calendar:
    timezone: str
    instance_minutes: int
    first: date
    # None for a workspace that is still being fed: its partitions run up to the present.
    last: date | None

    @cached_property
    def _end(self) -> str | None:
        return str(self.last + timedelta(1)) if self.last else None

    @cached_property
    def days(self) -> dg.DailyPartitionsDefinition:
        # Today has a partition before it ends, since its model is needed from midnight.
        ahead = 1 if self.last is None else max(0, (self.last - date.today()).days + 3)
        return dg.DailyPartitionsDefinition(
            start_date=str(self.first),
            end_date=self._end,
            timezone=self.timezone,
            end_offset=ahead,
        )

    @cached_property
    def instances(self) -> dg.TimeWindowPartitionsDefinition:
        return dg.TimeWindowPartitionsDefinition(
            start=f"{self.first}-00:00",
            end=self._end and f"{self._end}-00:00",
            fmt=_INSTANCE_FORMAT,
            timezone=self.timezone,
            cron_schedule="0 * * * *"
            if self.instance_minutes == 60
            else f"*/{self.instance_minutes} * * * *",
        )

    def key_of(self, instance: Instance) -> str:
        """When clocks go back, the second of two like keys carries its offset."""
        start = local_time(instance.start_us, self.timezone)
        return start.strftime(_INSTANCE_FORMAT + ("%z" if start.fold else ""))
