"""Carries out `keep_positions_days`."""

from pta_pipeline.base.clock import DAY_US, local_time, now_us
from pta_pipeline.settings import Settings
from pta_pipeline.stages.feed_days import FeedDays
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.removal import delete_positions
from pta_pipeline.store.inputs.snapshot import Inputs


def delete_old_positions(folder: Folder, settings: Settings) -> int:
    """By whole hours. Returns how many."""
    if settings.keep_positions_days is None:
        return 0
    with folder.reading():
        inputs, at_us = Inputs(folder), now_us()
        if not (inputs.timezone and inputs.row_count("positions")):
            return 0
        oldest_us = int(max(at_us - settings.keep_positions_days * DAY_US, 0))
        today, oldest = local_time(at_us, inputs.timezone).date(), local_time(oldest_us, inputs.timezone)
        # Without their log-off, a worker whose shift is still on would be taken for online again.
        starts = FeedDays(inputs, settings.max_shift_hours).shifts(today, today)["online_from"]
    return delete_positions(folder, f"{oldest:%Y-%m-%dT%H}", f"{min([oldest, *starts]):%Y-%m-%dT%H}")
