"""What the feeds say of each task, and what that means for a job on it."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import polars as pl

from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.market.offers.offer import Stop, Terms
from pta_pipeline.market.offers.record import Job

# Times are rounded up to a microsecond at several steps.
_ROUNDING_US = 1000
_STATED = ("category", "lat", "lon", "dropoff_lat", "dropoff_lon", "service_minutes", "dropoff_minutes")


class Publications:
    """Made from a `task_table` in order of task and time. Rows are positions in it."""

    def __init__(self, tasks: pl.DataFrame) -> None:
        self._table = tasks
        self._since_us: list[int] = tasks["stands_from_us"].to_list()
        self._cancelled_us: list[int | None] = tasks["cancelled_us"].to_list()
        self._ever_cancelled = set(tasks["task_id"].filter(tasks["cancelled_us"].is_not_null()))
        self.places: list[int] = tasks["max_workers"].to_list()
        self.expires_us: list[int] = tasks["expires_us"].to_list()
        self._rows: defaultdict[str, list[int]] = defaultdict(list)
        for row, task_id in enumerate(tasks["task_id"].to_list()):
            self._rows[task_id].append(row)

    def row(self, task_id: str, at_us: int) -> int | None:
        """The task's row as it stood just before then, or else its first."""
        rows = self._rows.get(task_id)
        if not rows or len(rows) == 1:
            return rows[0] if rows else None
        return next((row for row in reversed(rows) if self._since_us[row] < at_us), rows[0])

    def changes(self) -> Iterator[tuple[int, str]]:
        """The first moment at which a decision sees each cancellation, and each later row of a task."""
        for task_id, rows in self._rows.items():
            if len(rows) > 1 or task_id in self._ever_cancelled:
                yield from ((self._since_us[row] + 1, task_id) for row in rows[1:])
                yield from ((at_us, task_id) for row in rows if (at_us := self._cancelled_us[row]))

    def is_cancelled(self, task_id: str, at_us: int) -> bool:
        row = self.row(task_id, at_us) if task_id in self._ever_cancelled else None
        return row is not None and (self._cancelled_us[row] or at_us + 1) <= at_us

    def cancelled_us(self, job: Job, now_us: int) -> int | None:
        """When a cancellation ended the job. One that is over does not end a job taken up since."""
        if job.task_id not in self._ever_cancelled:
            return None
        current, taken_up_us = self.row(job.task_id, now_us), max(job.opened_us, job.now.answer_us or 0)
        ends_us = (
            at_us
            for row in self._rows[job.task_id]
            if (at_us := self._cancelled_us[row]) and (row == current or at_us >= taken_up_us)
        )
        return min((at_us for at_us in ends_us if at_us <= now_us), default=None)

    def describes(self, row: int, job: Job, *, is_routed: bool) -> bool:
        """Whether the job's terms are still those of the task. Pay stays as it was offered."""
        assert job.now.terms
        terms, (first, *others) = job.now.terms, job.now.terms.stops
        (
            category,
            lat,
            lon,
            to_lat,
            to_lon,
            minutes,
            dropoff_minutes,
            published_us,
            ready_us,
            dropoff_ready_us,
            _,
        ) = self._stated[row]
        dropoffs = [] if to_lat is None or to_lon is None else [(to_lat, to_lon)]
        if (terms.category, first.lat, first.lon) != (category, lat, lon):
            return False
        if [(stop.lat, stop.lon) for stop in others] != dropoffs:
            return False
        # A job that was put off starts when its task is published anew.
        earliest_us = max(first.arrives_us, ready_us or 0)
        is_when_ready = first.starts_us in (earliest_us, max(earliest_us, published_us))
        # In a route, a pickup may wait for another.
        if not (is_when_ready or (is_routed and first.starts_us > earliest_us)):
            return False
        if others and others[0].starts_us < (dropoff_ready_us or 0) - _ROUNDING_US:
            return False
        if not others:
            return _lasts(first, minutes)
        return job.is_upgraded or (_lasts(first, minutes) and _lasts(others[0], dropoff_minutes or 0))

    def is_in_time(self, row: int, terms: Terms) -> bool:
        due_us = self._stated[row][-1] or terms.ends_us
        return max(terms.starts_us - self.expires_us[row], terms.ends_us - due_us) <= _ROUNDING_US

    @cached_property
    def _stated(self) -> list[tuple[Any, ...]]:
        return self._table.select(
            *_STATED, "published_us", pl.col("ready_at", "dropoff_ready_at", "due_at").dt.epoch("us")
        ).rows()


def _lasts(stop: Stop, minutes: float | None) -> bool:
    """A task that states no time took it from the settings of its decision."""
    return minutes is None or abs(stop.ends_us - stop.starts_us - minutes * MINUTE_US) <= _ROUNDING_US
