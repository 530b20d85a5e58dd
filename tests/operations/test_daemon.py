"""`pta ui` left to itself: the real webserver and daemon, on the real clock."""

import signal
import socket
import subprocess
import time
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import pytest

from pta_pipeline import Workspace
from pta_pipeline.store.folder import Folder
from tests.command import PTA
from tests.operations.city import ZONE, make_city, results, stored_days, tasks_csv, workers_csv
from tests.operations.servers import (
    BACKFILL,
    Ui,
    alive,
    family,
    free_port,
    serving,
    started,
    their_daemon,
    wait_for,
)

pytestmark = pytest.mark.services

_SCHEDULES = """{ repositoriesOrError { ... on RepositoryConnection { nodes {
    schedules { scheduleState { status } } } } } }"""
_REPLAY = """mutation($day: String!) { launchRun(executionParams: {
    selector: {repositoryLocationName: "pta", repositoryName: "__repository__", jobName: "replay"},
    executionMetadata: {tags: [{key: "dagster/partition", value: $day}]} }) { __typename } }"""
_TICKS = """query($name: String!) { sensorOrError(sensorSelector: {
    repositoryLocationName: "pta", repositoryName: "__repository__", sensorName: $name}) {
    ... on Sensor { sensorState { ticks { status } } } } }"""


def schedule_states(ui):
    nodes = ui.graphql(_SCHEDULES)["nodes"]
    return [schedule["scheduleState"]["status"] for node in nodes for schedule in node["schedules"]]


def stop(ui, how):
    members = family(ui.process)
    assert len(members) >= 5
    ui.process.send_signal(how)
    status = ui.process.wait(60)
    if how == signal.SIGKILL:
        wait_for(lambda: not alive(members), "its processes to end", patience_s=30)
    else:
        assert (status, alive(members)) == (0, [])
        assert ui.output.read_text().endswith("\nStopped.\n")


def test_a_dropped_file_and_a_tick_end_in_dispatches(tmp_path):
    root = tmp_path / "platform"
    root.mkdir()
    (root / "pta.toml").write_text(f'timezone = "{ZONE}"\ninstance_minutes = 1\ninbox_quiet_s = 1\n')
    with serving(root) as ui:
        assert schedule_states(ui) == ["STOPPED", "STOPPED"]
        dropped_s = time.time()
        (root / "inbox/workers.csv").write_text(workers_csv("ann", "bo"))
        (root / "inbox/notes.csv").write_text("colour,shape\nred,round\n")
        (root / "inbox/tasks.csv").write_text(tasks_csv("t1", "t2"))

        query = "SELECT task_id, epoch(instance_start) FROM dispatches ORDER BY ALL"
        offers = wait_for(lambda: Workspace(root).sql(query).rows(), "dispatches")
        assert [task for task, _ in offers] == ["t1", "t2"]
        # The tasks have been open for five minutes, but the instances that had passed are not made up for.
        assert all(start_s > dropped_s - 60 for _, start_s in offers)
        succeeded = wait_for(lambda: ui.runs(pipelineName="dispatch", statuses=["SUCCESS"]), "the run to end")
        assert succeeded[0]["tags"]["dagster/schedule_name"] == "dispatch_each_instance"
        (reason,) = root.glob("inbox/failed/*notes.csv.reason.txt")
        assert "notes.csv" in reason.read_text()

        second = subprocess.run(
            [PTA, "ui", "-w", root, "--port", str(free_port())], capture_output=True, text=True
        )
        assert (second.returncode, second.stderr.count("\n")) == (1, 1)
        assert "already running" in second.stderr
        stop(ui, signal.SIGINT)
        assert "dagster" not in ui.output.read_text().lower()


def test_old_data_gets_its_own_days_and_no_schedule(tmp_path):
    root = tmp_path / "study [1] é"
    with serving(root) as ui:
        assert len(ui.asset("metrics", "partitionKeys")["partitionKeys"]) == 1
        make_city(root)
        days = [f"2024-04-{day:02}" for day in range(1, 15)]
        wait_for(lambda: ui.asset("metrics", "partitionKeys").get("partitionKeys") == days, "the data's days")
        assert ui.asset("dispatches", "partitionKeys")["partitionKeys"][-1] == "2024-04-14-23:50"
        counts = "partitionStats { numMaterialized }"
        wait_for(
            lambda: ui.asset("checkins", counts)["partitionStats"]["numMaterialized"] == 14, "the inputs"
        )
        assert schedule_states(ui) == ["STOPPED", "STOPPED"]
        listening = [each for member in family(ui.process) for each in member.net_connections()]
        assert {each.laddr.ip for each in listening} == {"127.0.0.1"}
        stop(ui, signal.SIGTERM)
    assert not (root / "ledger.sqlite").exists()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM], ids=["killed", "stopped"])
def test_a_run_that_was_cut_short_is_finished_after_a_restart(tmp_path, pta, how):
    root, day = make_city(tmp_path / "city"), "2024-04-09"
    # A run takes this lock before its results, so it stops part of the way through.
    with serving(root) as ui, Folder(root).lock("scenarios"):
        launched = ui.graphql(_REPLAY, day=day)
        assert launched == {"__typename": "LaunchRunSuccess"}
        wait_for(lambda: stored_days(root), "the run to store something")
        stop(ui, how)
    with serving(root) as ui:
        wait_for(lambda: [run["status"] for run in ui.runs()] == ["FAILURE", "SUCCESS"], "a retry")
    make_city(pta.workspace)
    pta("run", "--from", day, "--to", day)
    assert results(root) == results(pta.workspace)


def test_their_daemon_dispatches_for_cities_that_were_empty_when_it_loaded_them(tmp_path):
    zoned, bare = roots = [tmp_path / "chicago", tmp_path / "tokyo"]
    settings = "instance_minutes = 1\ninbox_quiet_s = 0\ntimezone = "
    zoned.mkdir()
    (zoned / "pta.toml").write_text(f'{settings}"{ZONE}"')
    with their_daemon(tmp_path, roots):
        wait_for((bare / ".locks/reported_inputs").exists, "the sensors")
        (bare / "pta.toml").write_text(f'{settings}"Asia/Tokyo"')
        for root in roots:
            (root / "inbox").mkdir()
            (root / "inbox/workers.csv").write_text(workers_csv("ann"))
            (root / "inbox/tasks.csv").write_text(tasks_csv(root.name))
        for root in roots:
            offers = wait_for(lambda root=root: Workspace(root).sql("FROM dispatches").to_dicts(), "offers")
            assert [offer["task_id"] for offer in offers] == [root.name]
            assert not (root / "dagster_home/dagster.yaml").exists()


def test_runs_are_forked_and_a_backfill_gives_way_under_an_edited_profile(tmp_path):
    root = make_city(tmp_path / "city", "live = true\ninstance_minutes = 60")
    (root / "dagster_home").mkdir()
    (root / "dagster_home/dagster.yaml").write_text("run_queue: {dequeue_interval_seconds: 3600}")
    params = {"assetSelection": [{"path": ["market"]}, {"path": ["assignments"]}]}
    with serving(root) as ui:
        with Folder(root).lock("scenarios"):
            ui.graphql(BACKFILL, params=params | {"partitionNames": ["2024-04-09"]})
            wait_for(lambda: stored_days(root), "the run to store something")
            # Under this profile the run has children, which capture its output.
            run, *_ = [each for each in family(ui.process) if each.nice() > ui.process.nice()]
            assert "forkserver" in " ".join(run.parent().cmdline())
        assert ui.finished_backfill() == "COMPLETED_SUCCESS"


def test_each_service_that_is_killed_comes_back(tmp_path):
    root = make_city(tmp_path / "city", "inbox_quiet_s = 0")

    def kill(name, module):
        (service,) = [each for each in ui.process.children() if module in " ".join(each.cmdline())]
        service.kill()
        said = f"{name} stopped with status -9, and was started again"
        wait_for(lambda: said in ui.output.read_text(), "a restart", patience_s=30)

    def has_ticked(sensor):
        try:
            ticks = ui.graphql(_TICKS, name=sensor).get("sensorState", {}).get("ticks", [])
        except OSError:  # The new webserver is not listening yet.
            return False
        return {"status": "SKIPPED"} in ticks

    with serving(root) as ui:
        kill("code server", "code-server")
        # Changed while there is no code server to tell.
        with (root / "pta.toml").open("a") as settings:
            settings.write("instance_minutes = 60\n")
        keys = partial(ui.asset, "dispatches", "partitionKeys")
        wait_for(lambda: len(keys().get("partitionKeys", [])) == 14 * 24, "the new partitions")
        kill("daemon", "server.daemon")
        kill("webserver", "server.webserver")
        (root / "inbox/workers.csv").write_text(workers_csv("ann", start=datetime(2024, 4, 9, tzinfo=UTC)))
        wait_for(lambda: Workspace(root).sql("FROM workers").height, "the daemon to run an ingest")
        for sensor in ("old_history", "old_positions"):
            wait_for(partial(has_ticked, sensor), sensor)
        stop(ui, signal.SIGTERM)


def test_a_port_in_use_gets_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        ended = subprocess.run([PTA, "ui", "-w", tmp_path, "--port", port], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr.count("\n")) == (1, 1)
    assert f"{port}: Address already in use" in ended.stderr


def test_dg_dev_serves_a_checkout(tmp_path, monkeypatch):
    checkout, port = Path(__file__).parents[2], free_port()
    monkeypatch.setenv("PTA_WORKSPACE", str(make_city(tmp_path / "city")))
    # Or the killed server would leave its temporary history in the checkout.
    monkeypatch.setenv("DAGSTER_HOME", str(tmp_path))
    (tmp_path / "dagster.yaml").write_bytes((checkout / "dagster.yaml").read_bytes())
    with started([Path(PTA).with_name("dg"), "dev", "--port", port], tmp_path / "dg.txt", cwd=checkout) as dg:
        ui = Ui(dg, port, tmp_path / "dg.txt")

        def days():
            assert dg.poll() is None
            try:
                return ui.asset("metrics", "partitionKeys").get("partitionKeys")
            except OSError:
                return None

        assert len(wait_for(days, "`dg dev`")) == 14
