"""Postgres, the real daemon and an app on loopback, each of which is killed in turn."""

import os
import subprocess
from collections import Counter
from contextlib import closing
from threading import Thread

import pytest

from pta_pipeline import Workspace
from tests.command import PTA
from tests.operations.servers import kill_family, serving, wait_for
from tests.operations.test_cluster import postgres_server
from tests.receiver import SECRET, Receiver

pytestmark = pytest.mark.cluster

TABLES = """
CREATE TABLE shifts AS SELECT n, 'w' || n AS worker_id, 41.88 AS lat, -87.63 AS lon,
    now() - interval '1 hour' AS online_from, now() + interval '3 hours' AS online_until
    FROM generate_series(1, 4) n;
CREATE TABLE orders (n serial, task_id text, category text DEFAULT 'Parcels', lat float8 DEFAULT 41.881,
    lon float8 DEFAULT -87.631, published_at timestamptz DEFAULT now() - interval '2 minutes',
    expires_at timestamptz DEFAULT now() + interval '1 hour', service_minutes float8 DEFAULT 90);
CREATE TABLE answers (n serial, worker_id text, task_id text, at timestamptz DEFAULT now(), status text);
"""
SETTINGS = """timezone = "UTC"
live = true
algorithm = "nearest"
instance_minutes = 1
webhook_url = "{url}"
""" + "".join(
    f'[sources.{table}]\nkind = "{kind}"\nquery = "SELECT * FROM {table}"\nchanged_column = "n"\n'
    for table, kind in [("shifts", "workers"), ("orders", "tasks"), ("answers", "outcomes")]
)


class App:
    """A receiver that can be taken down, and comes back on its port."""

    def __init__(self):
        self._posts, self._port = [], 0
        self.start()

    def start(self):
        self._server = Receiver(self._port)
        self._server.posts, self._port, self.url = self._posts, self._server.server_port, self._server.url
        Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def events(self):
        """Each once, in the order of their first coming."""
        return list(
            {
                event["event_id"]: event
                for post in self._posts
                if post.status == 204
                for event in post.events
            }.values()
        )

    def offered(self, task_id):
        return [event["worker_id"] for event in self.events() if event["task_id"] == task_id]


def verdicts(ui):
    """None for a check that shows as not evaluated."""
    fields = "... on AssetChecks { checks { name executionForLatestMaterialization { status } } }"
    checks = ui.asset("dispatches", f"assetChecksOrError {{ {fields} }}")["assetChecksOrError"]["checks"]
    return {each["name"]: (each["executionForLatestMaterialization"] or {}).get("status") for each in checks}


def test_no_event_is_lost_and_no_worker_booked_twice(tmp_path, monkeypatch):
    import psycopg

    def execute(sql, *values):
        with psycopg.connect(database.url) as connection:
            connection.execute(sql, values or None)

    def order(task_id):
        execute("INSERT INTO orders (task_id) VALUES (%s)", task_id)

    def answer(worker_id, task_id, status):
        execute(
            "INSERT INTO answers (worker_id, task_id, status) VALUES (%s, %s, %s)", worker_id, task_id, status
        )

    def rows(query):
        return Workspace(root).sql(query).rows()

    with postgres_server(tmp_path) as database, closing(App()) as app:
        monkeypatch.setenv("PTA_DATABASE_URL", database.url)
        monkeypatch.setenv("PTA_WEBHOOK_SECRET", SECRET)
        (root := tmp_path / "city").mkdir()
        (root / "pta.toml").write_text(SETTINGS.format(url=app.url))
        execute(TABLES)
        order("a")
        with serving(root) as ui:
            (first,) = wait_for(lambda: app.offered("a"), "the first offer")
            kill_family(ui.process)
        answer(first, "a", "declined")
        order("b")
        app.close()
        with serving(root) as ui:
            wait_for(lambda: len(rows("FROM dispatches")) == 3, "offers while the app is down")
            wait_for(lambda: verdicts(ui)["delivery"] == "FAILED", "the UI to show the outage")
            assert ui.runs(pipelineName="dispatch", statuses=["FAILURE"])
            assert subprocess.run([PTA, "status", "--check", "-w", root]).returncode == 1
            ((decided,),) = rows("SELECT count(*) FROM dispatch_instances")
            database.kill()
            app.start()
            wait_for(lambda: app.offered("b"), "what the app missed")
            wait_for(
                lambda: len(rows("FROM dispatch_instances")) > decided, "a decision without the database"
            )
            database.start()
            answer(app.offered("a")[1], "a", "accepted")
            for task_id in "cde":
                order(task_id)
            wait_for(lambda: len(app.events()) == 5, "offers to the two workers who are left")
            assert subprocess.run([PTA, "status", "--check", "-w", root]).returncode == 0
            wait_for(lambda: set(verdicts(ui).values()) == {"SUCCEEDED"}, "the UI to show every check")
    told = [(event["event_id"], event["worker_id"], event["task_id"]) for event in app.events()]
    assert told == rows("SELECT event_id, worker_id, task_id FROM offer_events ORDER BY event_id")
    assert rows("SELECT status FROM dispatches WHERE task_id = 'a' ORDER BY instance_start") == [
        ("declined",),
        ("accepted",),
    ]
    standing = rows("SELECT worker_id FROM dispatches WHERE status <> 'declined'")
    assert list(Counter(standing).values()) == [1] * 4
    password = os.fsencode(database.url.split(":")[2].partition("@")[0])
    assert [file for file in root.rglob("*") if file.is_file() and password in file.read_bytes()] == []
