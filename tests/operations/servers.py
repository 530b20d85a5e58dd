"""Real servers on free loopback ports, each stopped with all that it started."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import contextmanager, suppress

import psutil
import pytest

from tests.command import PTA

PATIENCE_S = 300
BACKFILL = """mutation($params: LaunchBackfillParams!) {
    launchPartitionBackfill(backfillParams: $params) { __typename } }"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition, what, patience_s=PATIENCE_S):
    """Returns the first true value of `condition()`."""
    deadline_s = time.monotonic() + patience_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            pytest.fail(f"Waited {patience_s} s in vain for {what}.")
        time.sleep(0.3)
    return value


def family(process):
    with suppress(psutil.NoSuchProcess):
        return [process, *process.children(recursive=True)]
    return []


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found += [process] if process.is_running() and process.status() != psutil.STATUS_ZOMBIE else []
    return found


def kill_family(process):
    """As a power cut would."""
    members = family(process)
    for member in members:
        with suppress(psutil.NoSuchProcess):
            member.kill()
    wait_for(lambda: not alive(members), "the killed processes to go")


@contextmanager
def started(command, log, **options):
    with log.open("ab") as output:
        process = psutil.Popen(
            list(map(str, command)), stdin=subprocess.DEVNULL, stdout=output, stderr=output, **options
        )
    try:
        yield process
    finally:
        kill_family(process)
        process.wait()
        # Shown if the test fails.
        print(f"--- {log}\n{log.read_text()[-4000:]}")


@contextmanager
def mariadb_server(logs):
    """Gives the URL of an account with all rights to the database `app`. The server's clock is Karachi's."""
    server = shutil.which("mariadbd", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    server or pytest.fail("This test needs `mariadbd`.")
    port, password, log = free_port(), secrets.token_hex(), logs / "mariadb.txt"
    with tempfile.TemporaryDirectory() as place:
        shared = ["--no-defaults", f"--datadir={place}/data", "--innodb-log-file-size=4M"]
        shared += ["--user=root"] if os.geteuid() == 0 else []
        subprocess.run(["mariadb-install-db", *shared, "--skip-test-db"], check=True, capture_output=True)
        (first := logs / "first.sql").write_text(
            "CREATE DATABASE app CHARACTER SET utf8mb4;\n"
            f"GRANT ALL ON app.* TO pta@'127.0.0.1' IDENTIFIED BY '{password}';\n"
        )
        address = ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={place}/socket"]
        options = ["--skip-name-resolve", "--default-time-zone=+05:00", f"--init-file={first}"]
        with started([server, *shared, *address, *options], log):
            wait_for(lambda: "ready for connections" in log.read_text(), "MariaDB", 60)
            yield f"mysql://pta:{password}@127.0.0.1:{port}/app"


class Ui:
    def __init__(self, process, port, output):
        self.process, self.port, self.output = process, port, output
        self.url = f"http://127.0.0.1:{port}"

    def graphql(self, query, **variables):
        body = json.dumps({"query": query, "variables": variables}).encode()
        request = urllib.request.Request(f"{self.url}/graphql", body, {"Content-Type": "application/json"})
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=PATIENCE_S) as response:
            answer = json.load(response)
        assert "errors" not in answer, answer
        (value,) = answer["data"].values()
        return value

    def runs(self, **filters):
        """Oldest first."""
        found = self.graphql(
            """query($filter: RunsFilter) { runsOrError(filter: $filter) { ... on Runs { results {
                id status jobName startTime endTime tags { key value } } } } }""",
            filter=filters,
        )["results"]
        return [run | {"tags": {tag["key"]: tag["value"] for tag in run["tags"]}} for run in reversed(found)]

    def asset(self, name, fields):
        query = f"""query($key: AssetKeyInput!) {{ assetNodeOrError(assetKey: $key) {{
            ... on AssetNode {{ {fields} }} }} }}"""
        return self.graphql(query, key={"path": [name]})

    def finished_backfill(self):
        """Waits until none is under way, and returns the status of the newest."""
        query = "{ partitionBackfillsOrError { ... on PartitionBackfills { results { status } } } }"

        def status():
            found = [backfill["status"] for backfill in self.graphql(query)["results"]]
            return found and "REQUESTED" not in found and found[0]

        return wait_for(status, "the backfill to end")


def day_of(run):
    return run["tags"].get("dagster/partition") or run["tags"].get("dagster/asset_partition_range_start", "")


@contextmanager
def serving(root):
    port = free_port()
    output = root.with_name(f"ui-{port}.txt")
    with started([PTA, "ui", "-w", root, "--port", port], output) as process:
        try:
            wait_for(lambda: "Serving" in output.read_text() or process.poll() is not None, "`pta ui`")
            assert process.poll() is None
            yield Ui(process, port, output)
        finally:
            for log in root.glob("dagster_home/ui.log"):
                print(
                    *[line for line in log.read_text().splitlines() if " DEBUG " not in line][-60:], sep="\n"
                )


_THEIR_CODE = """
import dagster as dg
from pta_pipeline import dagster_definitions

@dg.asset
def revenue():
    return 1

cities = [dagster_definitions(root, prefix=name) for name, root in {cities!r}.items()]
defs = dg.Definitions.merge(*cities, dg.Definitions(assets=[revenue]))
"""


@contextmanager
def their_daemon(place, roots):
    """A team's own Dagster, as it comes but for telemetry, with each city under its folder's name."""
    (home := place / "their_home").mkdir()
    (home / "dagster.yaml").write_text("telemetry: {enabled: false}")
    (code := place / "theirs.py").write_text(_THEIR_CODE.format(cities={r.name: str(r) for r in roots}))
    # With a server of its own, as in production: the daemon would otherwise load the code every minute.
    port = free_port()
    (home / "workspace.yaml").write_text(f"load_from: [{{grpc_server: {{host: 127.0.0.1, port: {port}}}}}]")
    serve = f'"$0" -m dagster api grpc -h 127.0.0.1 -p {port} -f "$1" &'
    wait = f'until "$0" -m dagster api grpc-health-check -h 127.0.0.1 -p {port}; do sleep 2; done'
    command = ["sh", "-c", f'{serve} {wait}; "$0" -m dagster._daemon run', sys.executable, code]
    environment = {name: value for name, value in os.environ.items() if name != "PTA_WORKSPACE"}
    with started(command, place / "daemon.txt", cwd=home, env=environment | {"DAGSTER_HOME": home}) as daemon:
        yield daemon
