"""Real Redis, Postgres and two workers, on loopback."""

import os
import secrets
import shutil
import signal
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import pytest

from pta_pipeline.store.folder import Folder
from tests.command import PTA
from tests.operations.city import make_city, results, stored_days, tasks_csv
from tests.operations.servers import (
    BACKFILL,
    day_of,
    family,
    free_port,
    kill_family,
    serving,
    started,
    wait_for,
)

pytestmark = pytest.mark.cluster

DAYS = [f"2024-04-{day:02}" for day in range(8, 13)]
ASSETS = ["market", "preference_model", "assignments", "metrics", "prediction_quality"]


def program(name):
    """Debian keeps Postgres's servers off the PATH."""
    found = shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)
    return found or pytest.fail(f"This test needs `{name}`.")


class Postgres:
    def __init__(self, place, logs):
        self._place, self._log, self._port, self._running = (
            place,
            logs / "postgres.txt",
            free_port(),
            ExitStack(),
        )
        (Path(place) / "password").write_text(password := secrets.token_hex())
        self.url = f"postgresql://pta:{password}@127.0.0.1:{self._port}/postgres"
        # Postgres refuses to run as root.
        self._owner = {"user": "nobody"} if os.geteuid() == 0 else {}
        if self._owner:
            shutil.chown(place, **self._owner)
        create = [program("initdb"), "data", "--username=pta", "--pwfile=password", "--auth=scram-sha-256"]
        subprocess.run([*create, "--encoding=UTF8", "--no-sync"], check=True, cwd=place, **self._owner)

    def start(self):
        address = ["-h", "127.0.0.1", "-p", str(self._port)]
        serve = [program("postgres"), "-D", "data", *address, "-k", self._place, "-F"]
        server = self._running.enter_context(started(serve, self._log, cwd=self._place, **self._owner))
        self._running.callback(server.wait, 60)
        # As a crash, but for its shared memory, which SIGKILL would leave behind.
        self._running.callback(server.send_signal, signal.SIGQUIT)
        wait_for(
            lambda: subprocess.run([program("pg_isready"), "--quiet", *address]).returncode == 0, "Postgres"
        )

    def kill(self):
        self._running.close()


@contextmanager
def postgres_server(logs):
    with tempfile.TemporaryDirectory() as place:
        server = Postgres(place, logs)
        try:
            server.start()
            yield server
        finally:
            server.kill()


@contextmanager
def redis(logs):
    port, password, log = free_port(), secrets.token_hex(), logs / "redis.txt"
    options = ["--bind", "127.0.0.1", "--port", port, "--requirepass", password, "--save", ""]
    with started([program("redis-server"), *options], log, cwd=logs):
        wait_for(lambda: "Ready to accept" in log.read_text(), "Redis")
        yield f"redis://:{password}@127.0.0.1:{port}"


def run_processes(ui, run):
    query = """query($id: ID!) { logsForRun(runId: $id) { ... on EventConnection { events {
        ... on EngineEvent { metadataEntries { label ... on TextMetadataEntry { text } } } } } } }"""
    entries = [
        e for event in ui.graphql(query, id=run["id"])["events"] for e in event.get("metadataEntries", [])
    ]
    return {int(entry["text"]) for entry in entries if entry["label"] == "pid"}


def test_a_backfill_over_two_workers_equals_the_local_run_though_one_is_killed(tmp_path, monkeypatch, pta):
    make_city(pta.workspace)
    pta("run", "--from", DAYS[0], "--to", DAYS[-1])
    root = make_city(tmp_path / "shared", "cluster = true\ninbox_quiet_s = 0")
    with ExitStack() as stack:
        monkeypatch.setenv("PTA_POSTGRES_URL", stack.enter_context(postgres_server(tmp_path)).url)
        monkeypatch.setenv("PTA_REDIS_URL", stack.enter_context(redis(tmp_path)))
        doomed, survivor = (
            stack.enter_context(started([PTA, "worker", "-w", root, "--runs", 1], tmp_path / f"{name}.txt"))
            for name in ("doomed", "survivor")
        )
        ui = stack.enter_context(serving(root))

        def one_run_on_each_worker():
            running = [(run, run_processes(ui, run)) for run in ui.runs(statuses=["STARTED"])]
            on_each = [
                next((run for run, pids in running if pids & {each.pid for each in family(worker)}), None)
                for worker in (doomed, survivor)
            ]
            return all(on_each) and len(list(root.glob("dagster_home/running/*"))) == 2 and on_each

        # A run takes this lock before its results, so each stops part of the way through its day.
        with Folder(root).lock("scenarios"):
            params = {"assetSelection": [{"path": [name]} for name in ASSETS], "partitionNames": DAYS}
            assert ui.graphql(BACKFILL, params=params) == {"__typename": "LaunchBackfillSuccess"}
            lost, _ = wait_for(one_run_on_each_worker, "a run on each worker")
            wait_for(lambda: len(stored_days(root)) == 2, "both to store something")
            kill_family(doomed)
        stack.enter_context(started([PTA, "worker", "-w", root, "--runs", 1], tmp_path / "new.txt"))

        assert ui.finished_backfill() == "COMPLETED_SUCCESS"
        runs = ui.runs()
        assert [run["id"] for run in runs if run["status"] != "SUCCESS"] == [lost["id"]]
        assert sorted(day_of(run) for run in runs if run["status"] == "SUCCESS") == DAYS
        (retry,) = [run for run in runs if "dagster/retry_number" in run["tags"]]
        assert day_of(retry) == day_of(lost)
        assert stored_days(root) == DAYS
        assert results(root) == results(pta.workspace)
        assert len(results(root)["assignments"]) > 50

        (root / "inbox/tasks.csv").write_text(tasks_csv("t1", start=datetime(2024, 4, 14, 12, tzinfo=UTC)))
        wait_for(lambda: ui.runs(pipelineName="ingest", statuses=["SUCCESS"]), "a run from the urgent queue")
        survivor.terminate()
        assert survivor.wait(60) == 0
