from datetime import UTC, datetime

import dagster as dg

from pta_pipeline.base.clock import as_moment_us, to_us


def test_dagsters_days_are_ours_where_the_law_has_changed_lately():
    """British Columbia stayed on UTC−7 in the winter of 2026, which older systems do not know."""
    days = dg.DailyPartitionsDefinition(start_date="2026-11-01", timezone="America/Vancouver")
    theirs_us = to_us(days.time_window_for_partition_key("2026-12-22").start)
    ours_us = as_moment_us("2026-12-22 00:00", "America/Vancouver")
    assert theirs_us == ours_us == to_us(datetime(2026, 12, 22, 7, tzinfo=UTC))
