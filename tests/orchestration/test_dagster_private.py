"""Each use of Dagster's private modules. A release that changes one fails here, by name."""

import inspect
import re
import subprocess
import sys
import threading
from pathlib import Path

import dagster as dg
import pytest
import uvicorn
from dagster._daemon import backfill
from dagster._daemon.run_coordinator import QueuedRunCoordinatorDaemon
from dagster._grpc.server import DagsterApiServer

from pta_pipeline import orchestration
from pta_pipeline.orchestration import dagster_private as private
from pta_pipeline.orchestration import history
from pta_pipeline.orchestration.instance import open_instance
from pta_pipeline.store.folder import Folder


def test_two_files_hold_every_use():
    files = Path(orchestration.__file__).parents[1].rglob("*.py")
    users = {file.name for file in files if re.search(r"\bdagster\w*(\.\w+)*\._", file.read_text())}
    assert users == {"dagster_private.py", "history.py"}


def test_a_reference_takes_overrides_and_refuses_what_is_no_mapping(tmp_path):
    ref = private.InstanceRef.from_dir(str(tmp_path), overrides={"telemetry": {"enabled": False}})
    assert ref.settings["telemetry"] == {"enabled": False}
    with pytest.raises(private.CheckError):
        private.InstanceRef.from_dir(str(tmp_path), overrides="a sentence")


def test_a_blocking_check_raises_its_own_error():
    @dg.asset(check_specs=[dg.AssetCheckSpec("sound", asset="rows", blocking=True)])
    def rows():
        return dg.MaterializeResult(check_results=[dg.AssetCheckResult(passed=False)])

    with pytest.raises(private.DagsterAssetCheckFailedError):
        dg.materialize([rows])


def test_the_client_reports_a_code_server_that_is_not_there(tmp_path):
    client = private.DagsterGrpcClient(socket=str(tmp_path / "code"))
    assert "timeout" in inspect.signature(client.reload_code).parameters
    with pytest.raises(private.DagsterUserCodeUnreachableError):
        client.get_server_id(timeout=1)


def test_the_daemon_takes_our_flags():
    command = [
        sys.executable,
        "-m",
        "pta_pipeline.orchestration.server.daemon",
        "run",
        "--instance-ref",
        "{}",
        "--help",
    ]
    usage = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert {"--workspace", "--log-level"} <= set(usage.split())


def test_what_we_replace_in_the_code_server_and_the_daemon_is_still_there():
    assert "self._mp_ctx.Process(" in inspect.getsource(DagsterApiServer.StartRun)
    assert "controller import DEFAULT_DAEMON_INTERVAL_SECONDS" in inspect.getsource(
        backfill.execute_backfill_iteration_loop
    )
    assert len(inspect.signature(QueuedRunCoordinatorDaemon.core_loop).parameters) == 3


def test_the_environment_is_put_back(monkeypatch):
    monkeypatch.setenv("PTA_WORKSPACE", "before")
    with private.environ({"PTA_WORKSPACE": "during"}):
        assert Folder().root.name == "during"
    assert Folder().root.name == "before"


@pytest.mark.parametrize("storage", [history.Runs, history.Schedules, history.Events])
def test_our_storage_replaces_methods_that_dagsters_still_has(storage):
    theirs = storage.__bases__[-1]
    replaced = {"from_config_value", "dispose", "_connect" if storage is history.Events else "connect"}
    replaced |= {name for name, value in vars(storage).items() if inspect.isfunction(value)}
    assert [name for name in replaced if not hasattr(theirs, name)] == []


def test_our_storage_keeps_runs_and_tells_watchers(tmp_path):
    @dg.asset
    def rows():
        return None

    with open_instance(Folder(tmp_path)) as instance:
        run_id, told = dg.materialize([rows], instance=instance).run_id, threading.Event()
        instance.watch_event_logs(run_id, None, lambda *_: told.set())
        assert told.wait(30)
        instance.run_storage.upgrade()
    with open_instance(Folder(tmp_path)) as instance:
        assert instance.get_run_by_id(run_id).is_success
        assert instance.get_latest_materialization_event(dg.AssetKey("rows")).run_id == run_id
        assert instance.all_instigator_state() == []


def test_the_webserver_serves_the_wrapped_application(tmp_path, monkeypatch):
    served = []
    monkeypatch.setattr(uvicorn, "run", lambda app, **_: served.append(app))
    # These two would outlast the test.
    monkeypatch.setattr("dagster_webserver.cli.configure_loggers", lambda **_: None)
    monkeypatch.setattr("dagster_webserver.cli.setup_interrupt_handlers", lambda: None)
    with open_instance(Folder(tmp_path)), pytest.raises(SystemExit, match="0"):
        private.run_webserver(
            lambda app: ("wrapped", type(app).__name__), ["--empty-workspace", "--port", "1"]
        )
    assert served == [("wrapped", "Starlette")]
