"""Cities beside a team's own definitions, on an instance that has no settings of ours."""

import subprocess
import sys
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

from pta_pipeline import PtaError, Workspace, dagster_definitions
from pta_pipeline.base.clock import to_us
from pta_pipeline.orchestration.assets import dispatches
from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files
from tests.operations.city import ZONE, make_city, stored_days, tasks_csv, workers_csv
from tests.orchestration.deployment import Deployment, definitions_of

NOON = datetime.combine(date.today() - timedelta(2), time(12), ZoneInfo(ZONE))


class TheirStore(dg.IOManager):
    def handle_output(self, context, obj):
        assert context.asset_key == dg.AssetKey("market")

    def load_input(self, context):
        raise AssertionError("None of ours is loaded from here.")


def their_own():
    """With names that we use too."""

    @dg.asset
    def market():
        return 1

    return dg.Definitions(
        assets=[market],
        jobs=[dg.define_asset_job("dispatch", [market])],
        resources={"io_manager": TheirStore(), "workspace": "theirs", "scenario": "theirs"},
        executor=dg.multiprocess_executor,
    )


def names_in(definitions):
    repository = definitions.get_repository_def()
    graph, jobs = repository.asset_graph, repository.get_all_jobs()
    named = [*jobs, *repository.schedule_defs, *repository.sensor_defs]
    named += [node for job in jobs for node in job.nodes]
    return {
        *(each.name for each in named if not each.name.startswith("__")),
        *(key.to_user_string() for key in (*graph.get_all_asset_keys(), *graph.asset_check_keys)),
        *graph.all_group_names,
        *definitions.resources,
    }


def feed(root, start):
    files = [root.with_name("workers.csv"), root.with_name("tasks.csv")]
    files[0].write_text(workers_csv("ann", start=start))
    files[1].write_text(tasks_csv("t1", start=start))
    ingest_files(Folder(root), files, IngestOptions(timezone=ZONE))


@pytest.fixture
def stock():
    with dg.DagsterInstance.ephemeral() as instance:
        yield instance


def test_every_name_bears_the_prefix_and_none_changes_without(tmp_path):
    assert [name for name in names_in(dagster_definitions(tmp_path, "rio")) if name[:3] != "rio"] == []
    plain = names_in(definitions_of(tmp_path))
    assert {"ingest", "replay", "fit", "dispatch", "reproduce", "nightly_fit", "inbox", "scenario"} < plain
    assert plain < names_in(dagster_definitions(tmp_path))


@pytest.mark.parametrize("prefix", ["", "new york", "são_paulo", "a/b", "9th", "rio\n", ["rio"]])
def test_a_wrong_prefix_is_named(tmp_path, prefix):
    with pytest.raises(PtaError, match=r"prefix .* Begin with a letter"):
        dagster_definitions(tmp_path, prefix=prefix)


def test_importing_the_package_leaves_dagster_alone():
    code = "import sys, pta_pipeline; sys.exit('dagster' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_two_cities_in_two_zones_run_beside_their_own(tmp_path, stock):
    chicago, tokyo, day = make_city(tmp_path / "chicago", days=9), tmp_path / "tokyo", "2024-04-09"
    tokyo.mkdir()
    (tokyo / "pta.toml").write_text('timezone = "Asia/Tokyo"')
    cities = [dagster_definitions(root, prefix=root.name) for root in (chicago, tokyo)]
    merged = dg.Definitions.merge(*cities, their_own())
    dg.Definitions.validate_loadable(merged)
    assert merged.resolve_job_def("dispatch").executor_def.name == "multiprocess"
    assert merged.resolve_job_def("chicago_replay").executor_def.name == "in_process"

    theirs = Deployment(chicago, stock, merged)
    config = {"resources": {"chicago_scenario": {"config": {"name": "mine"}}}}
    assert theirs.run("chicago_replay", dg.RunRequest(partition_key=day, run_config=config)).success
    assert Workspace(chicago).sql("SELECT DISTINCT scenario FROM metrics").item() == "mine"
    # What the lineage graph launches.
    request = dg.RunRequest(
        partition_key=f"{day}-12:00", asset_selection=[dg.AssetKey(["chicago", "dispatches"])]
    )
    assert theirs.run("__ASSET_JOB", request).success
    decided = Workspace(chicago).sql("SELECT strftime(instance_start, '%H:%M') FROM dispatch_instances")
    assert decided.item() == "12:00"
    assert theirs.metadata("chicago/checkins", day)["dagster/partition_row_count"] > 0
    assert {key.path[0] for key in stock.all_asset_keys()} == {"chicago"}
    assert stored_days(tokyo) == []


@pytest.mark.parametrize("at_first", ["empty", "old", "live"])
def test_offers_go_out_however_the_workspace_stood_when_it_was_loaded(tmp_path, stock, monkeypatch, at_first):
    root, start = tmp_path / "city", NOON - timedelta(hours=1)
    if at_first != "empty":
        feed(root, start - timedelta(400) if at_first == "old" else start)
    theirs = Deployment(root, stock, dagster_definitions(root, prefix="rio"))
    monkeypatch.setattr(dispatches, "now_us", lambda: to_us(NOON + timedelta(seconds=5)))
    jobs = {
        "rio_dispatch_each_instance": "rio_dispatch",
        "rio_dispatch_until_reloaded": "rio_dispatch_latest",
    }

    def requests(at=NOON):
        return [(job, each) for name, job in jobs.items() for each in theirs.tick(name, at).run_requests]

    assert {each.default_status.name for each in theirs.definitions.schedules} == {"RUNNING"}
    if at_first != "live":
        assert requests() == []
        feed(root, start)
        assert requests(NOON + timedelta(minutes=1)) == []
    ((job, request),) = requests()
    assert (job == "rio_dispatch") == (at_first == "live")
    assert theirs.run(job, request).success
    offers = Workspace(root).sql("SELECT strftime(instance_start, '%H:%M'), task_id FROM dispatches")
    assert offers.rows() == [("11:50", "t1")]
    with (root / "pta.toml").open("a") as settings:
        settings.write("\nlive = false\n")
    assert requests() == []


def test_the_steps_of_one_run_do_not_wait_for_one_another(tmp_path, stock):
    """Under the default executor each has a process, and so a resource, of its own."""
    definitions = dagster_definitions(tmp_path)
    run = stock.create_run_for_job(definitions.resolve_job_def("ingest"), status=dg.DagsterRunStatus.STARTED)
    workspace = {"workspace": definitions.resources["workspace"]}
    theirs, locks = Deployment(tmp_path, stock, definitions), tmp_path / "dagster_home/running"
    with (
        dg.build_resources(workspace, stock, dagster_run=run),
        dg.build_resources(workspace, stock, dagster_run=run),
    ):
        theirs.sense("crashed_runs")
        held = list(locks.iterdir())
    assert (len(held), stock.get_run_by_id(run.run_id).is_finished) == (2, False)
    held[0].touch()
    theirs.sense("crashed_runs")
    assert stock.get_run_by_id(run.run_id).is_failure
