"""What the feeds say of where one worker is, and whether they are still there."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pta_pipeline.base.arrays import Ints, Texts
from pta_pipeline.market.offers.offer import Position, Terms
from pta_pipeline.market.offers.record import STRANGERS_NAME, Job


class Presence:
    def __init__(
        self, worker_ids: Texts, first_row: Ints, reports: Mapping[str, NDArray[Any]], log_offs: pl.DataFrame
    ) -> None:
        """`reports` are the market's workers by id and time, and `first_row` is where each one's begin."""
        self._reports = reports
        self._stated = {name for name in ("speed_kmh", "max_jobs") if not np.isnan(reports[name]).all()}
        self._rows = dict(zip(worker_ids.tolist(), map(slice, first_row[:-1], first_row[1:]), strict=True))
        self._log_offs_us: defaultdict[str, list[int]] = defaultdict(list)
        for worker_id, off_us in log_offs.sort("off_us").iter_rows():
            self._log_offs_us[worker_id].append(off_us)

    def log_offs(self) -> Iterator[tuple[int, str]]:
        return ((off_us, worker_id) for worker_id, every in self._log_offs_us.items() for off_us in every)

    def position(self, worker_id: str, now_us: int) -> Position | None:
        """The newest that was reported, or else the first."""
        if not len(times_us := self._of(worker_id, "from_us")):
            return None
        newest = max(int(np.searchsorted(times_us, now_us)) - 1, 0)
        return Position._make(self._of(worker_id, name)[newest].item() for name in ("lat", "lon", "from_us"))

    def stated(self, worker_id: str, column: str, now_us: int) -> float | None:
        """By the newest shift that has begun and states it."""
        if column not in self._stated:
            return None
        values = self._of(worker_id, column)
        stated = values[(self._of(worker_id, "from_us") < now_us) & ~np.isnan(values)]
        return float(stated[-1]) if len(stated) else None

    def left_us(self, job: Job, terms: Terms, now_us: int) -> int | None:
        """When the worker was forgotten, or logged off without answering or before starting the job."""
        if STRANGERS_NAME.fullmatch(job.worker_id):
            return now_us
        if job.now.answer == "picked_up":
            return None
        if not (log_offs_us := [each for each in self._log_offs_us.get(job.worker_id, ()) if each <= now_us]):
            return None
        from_us, until_us = self._of(job.worker_id, "from_us"), self._of(job.worker_id, "until_us")
        if job.now.answer_us is None:
            on_us = from_us[(from_us < until_us) & (from_us < job.opened_us)].max(initial=0)
            return next((off_us for off_us in log_offs_us if off_us > on_us), None)
        covers_start = (from_us < terms.starts_us) & (terms.starts_us <= until_us)
        for off_us in log_offs_us:
            # A break before the shift for which the job is booked is no leaving.
            is_a_break = off_us < terms.leave_by_us and (covers_start & (from_us >= off_us)).any()
            if job.now.answer_us <= off_us < terms.starts_us and not is_a_break:
                return off_us
        return None

    def _of(self, worker_id: str, column: str) -> NDArray[Any]:
        return self._reports[column][self._rows.get(worker_id, slice(0))]
