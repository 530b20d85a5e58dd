"""Ticks of a platform whose feeds are in a database, and whose app is a webhook."""

import asyncio
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import dagster as dg
import pytest
from dagster._core.loader import LoadingContextForTest

from pta_pipeline.orchestration.instance import open_instance
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.webhook_cursor import WebhookCursor
from pta_pipeline.workflows.platform import delivery
from pta_pipeline.workflows.platform.health import CHECKS
from tests.orchestration.deployment import deployed
from tests.receiver import SECRET, receiving
from tests.town import task, worker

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


def shown(platform):
    """The verdicts that the UI has, by its own query. It lists any other check as not evaluated."""

    async def verdict(name):
        key = dg.AssetCheckKey(dg.AssetKey("dispatches"), name)
        record = platform.instance.get_latest_asset_check_evaluation_record(key)
        is_shown = record and await record.targets_latest_materialization(
            LoadingContextForTest(platform.instance)
        )
        return record.evaluation.passed if is_shown else None

    return {name: asyncio.run(verdict(name)) for name in CHECKS}


def all_but(*failing):
    return {name: name not in failing for name in CHECKS}


def sense_health(platform):
    """Returns the names of the checks that it recorded."""
    evaluations = platform.sense("health").asset_events
    for evaluation in evaluations:
        platform.instance.report_runless_asset_event(evaluation)
    return [evaluation.check_name for evaluation in evaluations]


def failure_of(result):
    return result.get_step_failure_events()[0].step_failure_data.error.message


def test_a_tick_polls_decides_and_posts(platform, receiver):
    sense_health(platform)
    assert shown(platform) == all_but("decisions", "feeds")
    assert tick(platform).success
    assert receiver.taken() == [["offered t"]]
    assert shown(platform) == all_but()
    assert sense_health(platform) == []
    platform.instance.report_runless_asset_event(dg.AssetMaterialization("dispatches"))
    assert sense_health(platform) == list(CHECKS)


def test_what_the_receiver_missed_fails_a_run_and_a_check_until_it_is_sent(platform, receiver, monkeypatch):
    receiver.status = 503
    assert "The decision stands. The webhook at" in failure_of(tick(platform))
    assert len(platform.instance.get_materialized_partitions(dg.AssetKey("dispatches"))) == 1
    assert shown(platform) == all_but("delivery")
    checks = dg.AssetSelection.checks(dg.AssetCheckKey(dg.AssetKey("dispatches"), "delivery"))
    asked = dg.Definitions.merge(
        platform.definitions, dg.Definitions(jobs=[dg.define_asset_job("ask", checks)])
    )
    (evaluation,) = asked.resolve_job_def("ask").execute_in_process().get_asset_check_evaluations()
    assert not evaluation.passed
    receiver.status = 204
    failed_us = WebhookCursor.load(Folder(platform.root)).outage.since_us
    for waited_s, told in [(3, "The next try is in"), (5, "Posted 1 event.")]:
        monkeypatch.setattr(delivery, "now_us", lambda at_us=failed_us + waited_s * 10**6: at_us)
        assert told in platform.sense("undelivered_offers").skip_message
    assert (receiver.taken(), sense_health(platform)) == ([["offered t"]], ["delivery"])


@pytest.mark.slow
def test_a_database_that_is_away_fails_the_run_of_a_command_that_succeeds(town, pta, tmp_path, monkeypatch):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)])
    source = '[sources.answers]\nkind = "outcomes"\nquery = "SELECT 1"\nchanged_column = "n"'
    town.folder.settings_file.write_text(f'model = "avf"\n{source}')
    monkeypatch.setenv("PTA_DATABASE_URL", f"sqlite:///{tmp_path / 'absent.db'}")
    told = pta("dispatch", "--from", "2024-04-10 09:00", "--to", "2024-04-10 09:10")
    assert "Dispatched 1 offer" in told.out
    assert "Source answers was not read" in told.err
    with open_instance(town.folder) as instance:
        assert instance.get_runs(dg.RunsFilter(job_name="dispatch"))[0].is_failure
        assert len(instance.get_materialized_partitions(dg.AssetKey("dispatches"))) == 1


@pytest.mark.slow
def test_a_run_from_the_lineage_graph_may_include_the_checks(platform):
    everything = dg.Definitions(jobs=[dg.define_asset_job("graph", dg.AssetSelection.assets("dispatches"))])
    assert tick(platform).success
    (key,) = platform.instance.get_materialized_partitions(dg.AssetKey("dispatches"))
    job = dg.Definitions.merge(platform.definitions, everything).resolve_job_def("graph")
    result = job.execute_in_process(instance=platform.instance, partition_key=key)
    assert "check_health" in {event.step_key for event in result.get_step_success_events()}
    assert shown(platform) == all_but()


def test_a_database_that_is_gone_for_too_long_fails_the_run(platform, tmp_path):
    (tmp_path / "app.db").unlink()
    result = tick(platform)
    assert not result.success
    assert "shifts" in failure_of(result)
