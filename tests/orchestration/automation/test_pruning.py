"""On each kind of storage, with stand-ins for our jobs that leave the same kinds of events."""

import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime, timedelta

import dagster as dg
import pytest
from dagster._core.definitions.run_request import InstigatorType
from dagster._core.remote_origin import (
    RegisteredCodeLocationOrigin,
    RemoteInstigatorOrigin,
    RemoteRepositoryOrigin,
)
from dagster._core.scheduler.instigation import InstigatorState, InstigatorStatus, TickData, TickStatus
from dagster._utils.error import SerializableErrorInfo

from pta_pipeline import dagster_definitions
from pta_pipeline.orchestration.assets.names import PLAIN
from pta_pipeline.orchestration.automation.housekeeping import keep_house
from pta_pipeline.orchestration.automation.pruning import prune_runs, prune_ticks
from pta_pipeline.orchestration.automation.run_tags import workspace_tag
from pta_pipeline.orchestration.instance import open_instance
from pta_pipeline.store.folder import Folder
from tests.ingest.samples import ROWS, Desk, table
from tests.operations.servers import free_port
from tests.operations.test_cluster import postgres_server
from tests.orchestration.deployment import Deployment

DAYS = dg.DailyPartitionsDefinition("2024-04-01", end_date="2024-04-06")
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@dg.asset(partitions_def=DAYS, check_specs=[dg.AssetCheckSpec("feasible", asset="dispatches")])
def dispatches(context):
    assert "fails" not in context.run.tags
    return dg.MaterializeResult(check_results=[dg.AssetCheckResult(passed=True)])


JOB = dg.Definitions([dispatches], jobs=[dg.define_asset_job("dispatch")]).resolve_job_def("dispatch")


def run(instance, day, tags):
    options = {"partition_key": f"2024-04-0{day}", "tags": tags, "raise_on_error": False}
    return JOB.execute_in_process(QUIET, instance, **options).run_id


def prune(instance, folder, days_on, first_listed=1):
    now = datetime.now(UTC) + timedelta(days_on)
    return prune_runs(instance, folder, PLAIN, date(2024, 4, first_listed), now)


def statuses(instance):
    """As the UI works them out when it has no cache to go by."""
    instance.wipe_asset_cached_status([dispatches.key])
    found = instance.get_status_by_partition(dispatches.key, DAYS.get_partition_keys(), DAYS)
    return [status and status.name for status in found.values()]


def check_pruning(instance, folder, tags):
    fails = tags | {"fails": "yes"}
    order = [
        (1, tags),
        (2, fails),
        (2, tags),
        (2, tags),
        (3, fails),
        (4, tags | {"dagster/backfill": "b"}),
        (1, tags),
    ]
    _, mended, _, _, failed, backfilled, latest = every = [run(instance, *each) for each in order]
    for version in "123":
        for key in ("tasks", "theirs"):
            made = dg.AssetMaterialization(
                key, partition="2024-04-01", tags={"dagster/data_version": version}
            )
            instance.report_runless_asset_event(made)
            instance.report_runless_asset_event(dg.AssetCheckEvaluation(dg.AssetKey(key), "rate", True))
    shown = ["MATERIALIZED", "MATERIALIZED", "FAILED", "MATERIALIZED", None]

    def left(key):
        events = instance.fetch_materializations(dg.AssetKey(key), 99).records
        check = dg.AssetCheckKey(dg.AssetKey(key), "rate")
        checks = instance.event_log_storage.get_asset_check_execution_history(check, 99)
        return [each.asset_materialization.tags["dagster/data_version"] for each in events], len(checks)

    assert (prune(instance, folder, 2.9), set(instance.get_run_ids())) == (0, set(every))
    prune(instance, folder, 3.1)
    assert (set(instance.get_run_ids()), statuses(instance)) == ({mended, failed, backfilled, latest}, shown)
    assert (left("tasks"), left("theirs")) == ((["3"], 1), (["3", "2", "1"], 3))
    assert len(left("dispatches")[0]) == 3
    prune(instance, folder, 31)
    assert (set(instance.get_run_ids()), statuses(instance)) == ({failed, backfilled, latest}, shown)
    assert prune(instance, folder, 31) == 0
    prune(instance, folder, 31, first_listed=4)
    assert (set(instance.get_run_ids()), len(left("dispatches")[0])) == ({backfilled, latest}, 2)
    return backfilled, latest


def test_in_the_workspaces_own_instance_even_runs_without_a_tag_go(tmp_path):
    with open_instance(folder := Folder(tmp_path)) as instance:
        kept = check_pruning(instance, folder, {})
    with closing(sqlite3.connect(folder.dagster_home / "history/event_log.db")) as database:
        assert {run_id for (run_id,) in database.execute("SELECT run_id FROM event_logs")} == {"", *kept}
        orphans = "SELECT count(*) FROM asset_event_tags WHERE event_id NOT IN (SELECT id FROM event_logs)"
        runless = "SELECT count(*) FROM event_logs WHERE run_id = ''"
        assert [database.execute(query).fetchone()[0] for query in (orphans, runless)] == [0, 2 + 6]


@pytest.mark.slow
def test_in_a_stock_instance_only_our_runs_go_and_their_files_with_them(tmp_path):
    folder, home = Folder(tmp_path / "city"), tmp_path / "home"
    home.mkdir()
    with dg.DagsterInstance.local_temp(str(home), overrides={"telemetry": {"enabled": False}}) as instance:
        kept = check_pruning(instance, folder, workspace_tag(folder))
        assert {file.name for file in home.glob("history/runs/*.db")} == {
            f"{name}.db" for name in ("", "index", *kept)
        }
        assert {path.parent.name for path in home.glob("storage/*/compute_logs")} == set(kept)
        assert len(instance.all_logs("")) == 6
        theirs = [run(instance, 1, tags) for tags in ({}, workspace_tag(Folder(tmp_path / "other")), {})]
        logs = list(map(instance.all_logs, theirs))
        prune(instance, folder, 999, first_listed=5)
        assert (set(instance.get_run_ids()), list(map(instance.all_logs, theirs))) == ({*theirs, *kept}, logs)
        assert len(instance.fetch_materializations(dispatches.key, 99).records) == 5


@pytest.mark.cluster
def test_in_postgres(tmp_path, monkeypatch):
    (tmp_path / "pta.toml").write_text("cluster = true")
    with postgres_server(tmp_path) as postgres:
        monkeypatch.setenv("PTA_POSTGRES_URL", postgres.url)
        monkeypatch.setenv("PTA_REDIS_URL", f"redis://127.0.0.1:{free_port()}")
        with open_instance(folder := Folder(tmp_path)) as instance:
            check_pruning(instance, folder, {})


def test_only_our_ticks_go_and_failed_ones_last(tmp_path):
    now, states = datetime.now(UTC), {}
    with open_instance(Folder(tmp_path)) as instance:
        for location, name in [("pta", "inbox"), ("pta", "theirs"), ("other", "inbox")]:
            origin = RemoteInstigatorOrigin(
                RemoteRepositoryOrigin(RegisteredCodeLocationOrigin(location), "r"), name
            )
            state = InstigatorState(origin, InstigatorType.SENSOR, InstigatorStatus.RUNNING)
            ids = states[location, name] = (
                instance.add_instigator_state(state).instigator_origin_id,
                state.selector_id,
            )
            for status in (TickStatus.SKIPPED, TickStatus.SUCCESS, TickStatus.FAILURE):
                error = SerializableErrorInfo("", [], None) if status == TickStatus.FAILURE else None
                details = {"run_ids": [], "error": error}
                at_s = now.timestamp()
                instance.create_tick(
                    TickData(ids[0], name, state.instigator_type, status, at_s, selector_id=ids[1], **details)
                )
        for days_on, count in [(0.9, 3), (1.1, 2), (3.1, 1), (31, 0)]:
            prune_ticks(instance, "pta", {"inbox"}, now + timedelta(days_on))
            assert [len(instance.get_ticks(*ids)) for ids in states.values()] == [count, 3, 3]


@pytest.mark.parametrize("by", ["sensor", "command"])
def test_positions_go_by_the_sensor_or_without_a_daemon(tmp_path, by):
    desk = Desk(tmp_path)
    desk.ingest(table([("ann", ROWS[0][-1], 40.7, -74)], "worker_id,at,lat,lon"), kind="positions")
    with desk.folder.settings_file.open("a") as settings:
        settings.write("\nkeep_positions_days = 30\n")
    with open_instance(desk.folder) as instance:
        if by == "command":
            keep_house(desk.folder, instance)
        else:
            theirs = Deployment(desk.folder.root, instance, dagster_definitions(desk.folder.root, "rio"))
            assert theirs.sense("rio_old_positions").skip_message == "Deleted 1 position."
            assert theirs.sense("rio_old_history").skip_message == "Deleted 0 old records."
            for job in ("dispatch", "dispatch_latest", "ingest", "fit", "check_settings"):
                tags = theirs.definitions.resolve_job_def(f"rio_{job}").run_tags
                assert workspace_tag(desk.folder).items() <= tags.items()
    assert desk.rows("positions") == []
