import pytest

from pta_pipeline.workflows.report.gather import gather_report
from tests.town import at, outcome, task, worker


def test_one_job_done_in_four_is_told_as_that(town, pta):
    town.ingest(
        workers=[
            worker("a", 0, until="11:00"),
            worker("a", 0, "09:30", "10:00"),
            worker("b", 20, until="11:00"),
        ],
        tasks=[
            task("done", 1, service_minutes=20, due_at=at("09:40")),
            task("silent", 20, service_minutes=30),
            task("remote", 60),
            task("dropped", 60, cancelled_at=at("09:30")),
        ],
        outcomes=[outcome("a", "done", "09:11", "accepted"), outcome("a", "done", "09:41", "completed")],
    ).dispatch("00:00", "24:00")
    (totals,) = gather_report(town.folder).jobs.values()
    assert totals[:7] == (4, 1, 1, 1, 1, 0, 1)
    # Starts at 09:12 and 09:10; busy for 31 and 30 of twice 120 minutes.
    assert totals[7:] == pytest.approx((10, 40, 2, 1 - 61 / 240))
    assert "1 of 4 tasks completed, from 2 offers" in pta("report").out
