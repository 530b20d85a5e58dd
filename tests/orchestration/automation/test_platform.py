"""Ticks of a platform whose feeds are in a database, and whose app is a webhook."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import dagster as dg
import pytest

from tests.orchestration.deployment import deployed
from tests.receiver import SECRET, receiving

SETTINGS = """timezone = "UTC"
live = true
instance_minutes = 1
max_dispatch_delay_s = 3600
max_delivery_lag_minutes = 0
max_source_age_minutes = 0
webhook_url = "{url}"
[sources.shifts]
kind = "workers"
query = "SELECT 1 AS n, 'ann' AS worker_id, lat, lon, since AS online_from, until AS online_until FROM rows"
changed_column = "n"
[sources.orders]
kind = "tasks"
query = '''SELECT 1 AS n, 't' AS task_id, 'Tea' AS category, lat, lon,
    since AS published_at, until AS expires_at FROM rows'''
changed_column = "n"
"""


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setenv("PTA_WEBHOOK_SECRET", SECRET)
    with receiving() as server:
        yield server


@pytest.fixture
def platform(tmp_path, monkeypatch, receiver):
    """Nothing has been ingested yet."""
    since, until = (str(datetime.now(UTC) + timedelta(hours=hours)) for hours in (-0.2, 1))
    with closing(sqlite3.connect(tmp_path / "app.db")) as database:
        database.execute(
            "CREATE TABLE rows AS SELECT 41.9 AS lat, -87.6 AS lon, ? AS since, ? AS until", (since, until)
        )
    monkeypatch.setenv("PTA_DATABASE_URL", f"sqlite:///{tmp_path / 'app.db'}")
    (root := tmp_path / "city").mkdir()
    (root / "pta.toml").write_text(SETTINGS.format(url=receiver.url))
    with deployed(root) as deployment:
        yield deployment


def tick(platform):
    now = datetime.now(UTC).replace(second=0, microsecond=0)
    if (now.hour, now.minute) == (0, 0):
        pytest.skip("The instance that has just ended is of the day before the workspace's first.")
    (request,) = platform.tick("dispatch_each_instance", now).run_requests
    return platform.run("dispatch", request)


def failing(platform):
    return {each.check_name for each in platform.sense("health").asset_events if not each.passed}


def test_a_tick_polls_decides_and_posts(platform, receiver):
    assert failing(platform) == {"decisions", "feeds"}
    result = tick(platform)
    assert receiver.taken() == [["offered t"]]
    assert [each.check_name for each in result.get_asset_check_evaluations()] == ["feasible"]
    assert failing(platform) == set()
    assert platform.sense("health", platform.sense("health").cursor).asset_events == []


def test_what_the_receiver_missed_fails_a_check_until_the_sensor_has_sent_it(platform, receiver):
    receiver.status = 503
    assert tick(platform).success
    assert failing(platform) == {"delivery"}
    checks = dg.AssetSelection.checks(dg.AssetCheckKey(dg.AssetKey("dispatches"), "delivery"))
    asked = dg.Definitions.merge(
        platform.definitions, dg.Definitions(jobs=[dg.define_asset_job("ask", checks)])
    )
    (evaluation,) = asked.resolve_job_def("ask").execute_in_process().get_asset_check_evaluations()
    assert not evaluation.passed
    receiver.status = 204
    assert platform.sense("undelivered_offers").skip_message == "Posted 1 event."
    assert (receiver.taken(), failing(platform)) == ([["offered t"]], set())


def test_a_database_that_is_gone_for_too_long_fails_the_run(platform, tmp_path):
    (tmp_path / "app.db").unlink()
    result = tick(platform)
    assert not result.success
    assert "shifts" in result.get_step_failure_events()[0].step_failure_data.error.message
