"""A real Postgres on loopback."""

import os
import signal
import subprocess
import uuid
from contextlib import suppress
from pathlib import Path

import pytest

from pta_pipeline.errors import PtaError
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.workflows.ingest import IngestOptions
from pta_pipeline.workflows.platform.polling import poll_sources
from pta_pipeline.workflows.platform.query_files import ingest_query
from tests.command import PTA
from tests.docs.test_docs import blocks
from tests.operations.servers import free_port
from tests.operations.test_cluster import postgres_server, program
from tests.town import ZONE, at

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with postgres_server(tmp_path_factory.mktemp("postgres")) as started:
        yield started.url


@pytest.fixture
def connect(url, monkeypatch):
    import psycopg

    monkeypatch.setenv("PTA_DATABASE_URL", url)
    return lambda autocommit=True: psycopg.connect(url, autocommit=autocommit)


def test_the_guide(url, tmp_path):
    script = "".join(blocks("docs/platform.md", "sh")).replace("8700", str(free_port()))
    path = os.pathsep.join([str(Path(PTA).parent), str(Path(program("psql")).parent), os.environ["PATH"]])
    environment = os.environ | {"PTA_DATABASE_URL": url, "PATH": path, "PTA_WORKSPACE": ""}
    with (tmp_path / "output").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-ec", script],
            cwd=tmp_path,
            env=environment,
            stdout=output,
            stderr=output,
            process_group=0,
        )
        try:
            shell.wait(300)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    told = (tmp_path / "output").read_text()
    assert (shell.returncode, "Warning" in told) == (0, False), told
    assert [line for line in told.splitlines() if line.startswith("offered")] == [
        "offered 1 to ana",
        "offered 1 to ben",
    ]
    password = url.split(":")[2].partition("@")[0].encode()
    assert [file for file in tmp_path.rglob("*") if file.is_file() and password in file.read_bytes()] == []


def test_typed_values_come_out_right(town, url):
    name, options = uuid.uuid4(), IngestOptions(timezone=ZONE)
    workers = f"""SELECT '{name}'::uuid AS worker_id, 41.125::numeric(9, 6) AS lat, -87.5::real AS lon,
        timestamptz '2024-04-10 19:30:00+05:30' AS online_from, timestamp '2024-04-10 17:00' AS online_until,
        1.125::numeric AS radius_km, ARRAY['Café, "bar"', '100%'] AS categories"""
    tasks = """SELECT 9007199254740993::numeric(20, 2) AS task_id, 'Parcels' AS category,
        41 AS lat, 1e-7::float8 AS lon,
        timestamptz '2024-04-10 14:01Z' AS published_at, expires_at, interval '90 s' AS service_minutes,
        1200.50::numeric AS pay, 'NaN'::numeric AS priority, NULL::timestamptz AS due_at
        FROM unnest(ARRAY['2024-04-10 16:00Z', 'infinity']::timestamptz[]) AS expires_at;"""
    ingest_query(town.folder, url, workers, options)
    (report,) = ingest_query(town.folder, url.replace("postgresql", "postgres"), tasks, options)
    assert town.sql("FROM workers").rows() == [
        (str(name), 41.125, -87.5, at("09:00"), at("17:00"), 1.125, None, ['Café, "bar"', "100%"])
    ]
    assert town.sql("SELECT task_id, lon, expires_at, service_minutes, pay, priority FROM tasks").rows() == [
        ("9007199254740993", 1e-7, at("11:00"), 1.5, 1200.5, 0)
    ]
    assert report.rejects == 1


def test_a_transaction_that_commits_after_a_later_one_is_found(town, connect, configure):
    settings = configure('[sources.a]\nkind = "outcomes"\nquery = "TABLE late"\nchanged_column = "Changed"')
    insert = "INSERT INTO late VALUES (%s, 't', '2024-04-10 09:12', %s, now())"
    with connect() as quick, connect(autocommit=False) as slow:
        quick.execute(
            "CREATE TABLE late (worker_id text, task_id text, at timestamp, status text,"
            ' "Changed" timestamptz)'
        )
        slow.execute(insert, ["slow", "declined"])
        for worker_id, status in (("odd", "pondering"), ("quick", "accepted")):
            quick.execute(insert, [worker_id, status])
            assert poll_sources(town.folder, settings).receipts
        slow.commit()
    brief = settings.model_copy(update={"late_commit_s": 0})
    for each in (settings, brief, brief):
        assert poll_sources(town.folder, each).warnings == []
    assert sorted(town.sql("FROM outcomes")["worker_id"]) == ["quick", "slow"]
    assert Inputs(town.folder).sources()["rows"].to_list() == [1, 1, 1]


def test_queries_cannot_write_or_hang_and_errors_tell_no_password(town, url, connect, configure):
    password = url.split(":")[2].partition("@")[0]
    with connect() as database:
        database.execute("CREATE TABLE kept AS SELECT 1 AS one; CREATE SEQUENCE numbers")
        for address, sql, cause in [
            (url, "SELECT nextval('numbers')", "read-only"),
            (url, "SELECT 1; COMMIT; DELETE FROM kept", "The query failed"),
            (url, "WITH gone AS (DELETE FROM kept RETURNING *) SELECT * FROM gone", "The query failed"),
            (url, f"SELECT '{password}'::int", "invalid input"),
            (url.replace("@", "x@"), "SELECT 1", "refused the login"),
            (f"{url}_not", "SELECT 1", "does not exist"),
            (f"postgresql://pta:{password}@127.0.0.1:{free_port()}/x", "SELECT 1", "refused the connection"),
            (url, "SELECT pg_sleep(60)", "did not answer within"),
        ]:
            configure(f"database_timeout_s = {1 if 'sleep' in sql else 30}")
            with pytest.raises(PtaError, match=cause) as raised:
                ingest_query(town.folder, address, sql)
            assert password not in f"{raised.value} {raised.value.__context__}"
        assert database.execute("TABLE kept").fetchall() == [(1,)]
