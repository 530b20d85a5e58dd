"""What the UI shows: lineage, metadata, checks and staleness."""

import shutil

import dagster as dg
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver, StaleStatus
from dagster._core.loader import LoadingContextForTest

from pta_pipeline import Workspace
from pta_pipeline.ingest.kinds import SHAPES
from pta_pipeline.stages import replay as replay_stages
from pta_pipeline.stages.audit import Fault
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.run_locks import running
from tests.operations.city import make_city, stored_days, tasks_csv
from tests.orchestration.deployment import definitions_of, deployed

DAYS = ["2024-04-09", "2024-04-10", "2024-04-11"]
_HEADER = "worker_id,venue_id,category,lat,lon,checked_in_at\n"
_LATE = "late,v1,Coffee,41.88,-87.75,2024-04-10 09:00\n"


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return make_city(tmp_path_factory.mktemp("shown") / "city", 'model = "hctd"\ninstance_minutes = 60')


@pytest.fixture(scope="module")
def replayed(city):
    root = shutil.copytree(city, city.with_name("replayed"))
    with deployed(root) as deployment:
        for day in DAYS:
            assert deployment.run("replay", dg.RunRequest(partition_key=day)).success
    return root


def stale_days(deployment, asset):
    graph, instance = deployment.definitions.resolve_asset_graph(), deployment.instance
    resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
    return [day for day in DAYS if resolver.get_status(dg.AssetKey(asset), day) == StaleStatus.STALE]


def last_check(deployment, asset, name):
    key = dg.AssetCheckKey(dg.AssetKey(asset), name)
    return deployment.instance.event_log_storage.get_latest_asset_check_execution_by_key([key])[
        key
    ].evaluation


def test_every_window_starts_at_an_input_so_no_backfill_widens(city):
    graph = definitions_of(city).resolve_asset_graph()
    windowed = {
        (parent.to_user_string(), node.key.to_user_string())
        for node in graph.asset_nodes
        for parent, mapping in node.partition_mappings.items()
        if isinstance(mapping, dg.TimeWindowPartitionMapping)
    }
    assert ("checkins", "historical_tensor") in windowed
    assert all(graph.get(dg.AssetKey(parent)).is_external for parent, _ in windowed)
    assert all(node.description and node.group_name != "default" for node in graph.asset_nodes)


def test_metadata_agrees_with_the_views(replayed):
    sql, day = Workspace(replayed).sql, DAYS[1]
    with deployed(replayed) as deployment:
        shown = {
            name: deployment.metadata(name, day)
            for name in ("checkins", "hctd_model", "assignments", "metrics")
        }
        assert last_check(deployment, "assignments", "feasible").passed
        assert last_check(deployment, "checkins", "reject_rate").passed
        dispatches = deployment.definitions.resolve_asset_graph().get(dg.AssetKey("dispatches"))
    assigned, asr = sql(f"SELECT count(*), avg(success::INT) FROM assignments WHERE day = '{day}'").row(0)
    checkins = sql(f"SELECT count(*) FROM checkins WHERE checked_in_at::DATE = '{day}'").item()
    assert shown["checkins"]["dagster/partition_row_count"] == checkins
    assert shown["assignments"]["dagster/partition_row_count"] == assigned > 0
    assert shown["metrics"]["asr"] == pytest.approx(asr)
    assert shown["metrics"]["solve_ms"] > 0
    assert shown["hctd_model"]["loss"] == min(shown["hctd_model"]["loss_curve"])
    columns = {column.name for column in shown["assignments"]["dagster/column_schema"].columns}
    assert {"worker_id", "task_id", "preference"} <= columns
    declared = [column.name for column in dispatches.metadata["dagster/column_schema"].columns]
    assert declared == sql("FROM dispatches").columns


def test_a_late_check_in_shows_exactly_its_dependents_as_stale(replayed, pta, tmp_path):
    shutil.copytree(replayed, pta.workspace)
    (tmp_path / "late.csv").write_text(_HEADER + _LATE)
    pta("ingest", tmp_path / "late.csv")
    with deployed(pta.workspace) as deployment:
        assert deployment.sense("changed_inputs").skip_message.startswith("1 days")
        assert deployment.sense("changed_inputs").skip_message.startswith("0 days")
        assert stale_days(deployment, "market") == ["2024-04-10"]
        assert stale_days(deployment, "recent_tensor") == ["2024-04-11"]
        assert stale_days(deployment, "historical_tensor") == []
        pta("run", "--from", DAYS[0], "--to", DAYS[-1])
        for asset in ("market", "recent_tensor", "hctd_model", "assignments", "metrics"):
            assert stale_days(deployment, asset) == []


def test_a_changed_setting_shows_its_dependents_as_stale(replayed, tmp_path):
    root = shutil.copytree(replayed, tmp_path / "city")
    with (root / "pta.toml").open("a") as settings:
        settings.write("\nradius_km = 2\n")
    with deployed(root) as deployment:
        assert stale_days(deployment, "metrics") == DAYS
        assert stale_days(deployment, "preference_model") == []


def test_checks_fail_when_they_should(city, pta, tmp_path, monkeypatch):
    shutil.copytree(city, pta.workspace)
    (tmp_path / "poor.csv").write_text(
        _HEADER + _LATE + _LATE.replace("09:", "10:") + _LATE.replace("41.88", "north")
    )
    pta("ingest", tmp_path / "poor.csv")
    monkeypatch.setattr(replay_stages, "infeasible", lambda *_: [Fault(None, "a planted fault")])
    failed = pta("run", "--from", DAYS[0], "--to", DAYS[0], "--set", "max_iterations=1", exit_status=1)
    assert "feasible" in failed.err.splitlines()[-1]
    assert Workspace(pta.workspace).sql("FROM assignments").is_empty()
    with deployed(pta.workspace) as deployment:
        assert "a planted fault" in last_check(deployment, "assignments", "feasible").description
        assert not last_check(deployment, "hctd_model", "converged").passed
        rejects = last_check(deployment, "checkins", "reject_rate")
    assert not rejects.passed
    assert rejects.metadata["reject_share"].value == pytest.approx(1 / 3)


def test_a_fault_in_our_own_code_is_raised(city, pta, monkeypatch):
    shutil.copytree(city, pta.workspace)
    monkeypatch.setattr(replay_stages, "infeasible", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        pta("run", "--from", DAYS[0], "--to", DAYS[0], "--model", "avf")


def test_an_unused_reserve_fits_no_earlier_days(city, tmp_path):
    root = shutil.copytree(city, tmp_path / "city")
    with (root / "pta.toml").open("a") as settings:
        settings.write('\nalgorithm = "selective"\n')
    config = {"resources": {"scenario": {"config": {"set": ["algorithm=pta"]}}}}
    with deployed(root) as deployment:
        assert deployment.run("fit", dg.RunRequest(partition_key=DAYS[0], run_config=config)).success
    assert stored_days(root) == DAYS[:1]


def test_only_a_run_whose_process_is_gone_is_failed(replayed, tmp_path):
    root = shutil.copytree(replayed, tmp_path / "city")
    with deployed(root) as deployment:
        job, instance = deployment.definitions.resolve_job_def("ingest"), deployment.instance
        living, dead = (
            instance.create_run_for_job(job, status=dg.DagsterRunStatus.STARTED) for _ in range(2)
        )
        with running(Folder(root), living.run_id):
            (root / "dagster_home/running" / dead.run_id).touch()
            deployment.sense("crashed_runs")
        assert not instance.get_run_by_id(living.run_id).is_finished
        assert instance.get_run_by_id(dead.run_id).tags["dagster/will_retry"] == "true"


def test_positions_and_trips_go_from_their_folders_into_the_lineage(tmp_path):
    (tmp_path / "pta.toml").write_text('timezone = "America/Chicago"\ninbox_quiet_s = 0')
    dropped = {
        "tasks": tasks_csv("t1"),
        "positions": "worker_id,at,lat,lon\nann,2024-04-10 09:00,41.88,-87.63\n",
        "trips": "from_lat,from_lon,to_lat,to_lon,started_at,ended_at\n"
        "41.88,-87.63,41.89,-87.64,2024-04-10 09:00,2024-04-10 09:08\n",
    }
    for kind, text in dropped.items():
        (tmp_path / "inbox" / kind).mkdir(parents=True)
        (tmp_path / "inbox" / kind / "a.csv").write_text(text)
    with deployed(tmp_path) as deployment:
        assert deployment.run("ingest", dg.RunRequest()).success
        for kind in ("positions", "trips"):
            assert deployment.metadata(kind, "2024-04-10")["dagster/partition_row_count"] == 1
            assert last_check(deployment, kind, "reject_rate").passed
    graph = definitions_of(tmp_path).resolve_asset_graph()
    assert {key.to_user_string() for key in graph.external_asset_keys} == set(SHAPES)
    assert graph.get(dg.AssetKey("positions")).child_keys >= {
        dg.AssetKey("market"),
        dg.AssetKey("dispatches"),
    }
