"""A zone whose law has changed in our rules alone, so that Polars and DuckDB have it wrong at any version."""

import zoneinfo
from contextlib import contextmanager
from importlib.resources import files

from pta_pipeline.base import clock, wall_time

CHANGED = "Antarctica/Rothera"
LIKE = "America/Chicago"


@contextmanager
def changed_clocks(place):
    """Within it, `CHANGED` has the clocks of `LIKE`."""
    (file := place / "zones" / CHANGED).parent.mkdir(parents=True)
    file.write_bytes((files("tzdata") / "zoneinfo" / LIKE).read_bytes())
    before = zoneinfo.TZPATH
    try:
        _use([place / "zones"])
        yield
    finally:
        _use(before)


def _use(path):
    zoneinfo.reset_tzpath(path)
    zoneinfo.ZoneInfo.clear_cache(only_keys=[CHANGED])
    clock.zone.cache_clear()
    wall_time._offsets_of_day.cache_clear()
