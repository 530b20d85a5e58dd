"""A real Postgres on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.base.shipped import statement
from pta_pipeline.errors import PtaError
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.workflows.ingest import IngestOptions
from pta_pipeline.workflows.platform import polling, postgres
from pta_pipeline.workflows.platform.database import Query, query_batches
from pta_pipeline.workflows.platform.polling import poll_sources
from pta_pipeline.workflows.platform.query_files import ingest_query
from tests.command import PTA
from tests.docs.test_docs import blocks
from tests.operations.servers import free_port, started, wait_for
from tests.operations.test_cluster import postgres_server, program
from tests.town import ZONE, at

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with postgres_server(tmp_path_factory.mktemp("postgres")) as server:
        yield server.url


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
    columns = "worker_id, lat, lon, online_from, online_until, radius_km, speed_kmh, categories"
    assert town.sql(f"SELECT {columns} FROM workers").rows() == [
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


def rows_of(url, sql, column=None, timeout_s=15):
    batches = query_batches(url, Query(sql, column), timeout_s, ZONE)
    return [dict(zip(names, row, strict=True)) for names, rows in batches for row in rows]


@contextmanager
def replica_of(url, logs):
    owner, port = {"user": "nobody"} if os.geteuid() == 0 else {}, free_port()
    with tempfile.TemporaryDirectory() as place:
        if owner:
            shutil.chown(place, **owner)
        copy = [program("pg_basebackup"), "-d", url, "-D", "data", "-R", "--checkpoint=fast", "--no-sync"]
        subprocess.run(copy, check=True, cwd=place, **owner)
        serve = [program("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", place, "-F"]
        with started(serve, log := logs / "replica.txt", cwd=place, **owner) as server:
            try:
                wait_for(lambda: "started streaming" in log.read_text(), "the replica", 60)
                yield f"{url.rpartition(':')[0]}:{port}/postgres"
            finally:
                server.send_signal(signal.SIGQUIT)
                server.wait(60)


def test_a_replica_is_fresh_only_while_it_follows_and_none_of_its_rows_is_missed(
    town, url, connect, configure, tmp_path, monkeypatch
):
    import psycopg

    source = '[sources.a]\nkind = "outcomes"\nquery = "TABLE copied"\nchanged_column = "n"'
    settings = configure(f"late_commit_s = 60\ndatabase_timeout_s = 2\n{source}")
    insert = "INSERT INTO copied VALUES (%s, %s, 't', '2024-04-10 09:12', 'declined')"
    real_now_us = polling.now_us

    def poll(minutes_on):
        """Both clocks move on: ours, and the age of the last commit."""
        monkeypatch.setattr(polling, "now_us", lambda: real_now_us() + minutes_on * MINUTE_US)
        monkeypatch.setattr(postgres, "statement", lambda name: statement(name).replace(*later(minutes_on)))
        return poll_sources(town.folder, settings)

    def later(minutes):
        return "clock_timestamp()", f"clock_timestamp() + interval '{minutes} min'"

    def wait_until(sql):
        wait_for(lambda: replica.execute(sql).fetchone()[0], sql, 60)

    with connect() as primary:
        primary.execute(
            "CREATE TABLE copied (n int, worker_id text, task_id text, at timestamp, status text);"
            "CREATE ROLE reader LOGIN PASSWORD 'only-reads'; GRANT SELECT ON copied TO reader"
        )
        with replica_of(url, tmp_path) as address, psycopg.connect(address, autocommit=True) as replica:
            monkeypatch.setenv("PTA_DATABASE_URL", f"postgresql://reader:only-reads@{address.split('@')[1]}")
            primary.execute(insert, [2, "quick"])
            wait_until("SELECT count(*) = 1 FROM copied")
            assert poll(0).warnings == []
            replica.execute("SELECT pg_wal_replay_pause()")
            wait_until("SELECT pg_get_wal_replay_pause_state() = 'paused'")
            primary.execute(insert, [1, "slow"])
            wait_until("SELECT pg_last_wal_receive_lsn() > pg_last_wal_replay_lsn()")
            stalled = poll(5)
            assert (stalled.unread_kinds, stalled.refusal) == ({"outcomes"}, None)
            assert "replica that has fallen behind" in stalled.warnings[0]
            assert "has not been read up to date for 31 min" in poll(31).refusal
            replica.execute("SELECT pg_wal_replay_resume()")
            wait_until("SELECT count(*) = 2 FROM copied")
            # However long the primary has been quiet.
            assert poll(40).warnings == []
            assert sorted(town.sql("FROM outcomes")["worker_id"]) == ["quick", "slow"]
            replica.execute("ALTER SYSTEM SET primary_conninfo = ''")
            replica.execute("SELECT pg_reload_conf()")
            wait_until("SELECT count(*) = 0 FROM pg_stat_wal_receiver")
            cut_off = poll(45)
            assert (cut_off.unread_kinds, cut_off.refusal) == ({"outcomes"}, None)


def test_a_database_without_an_encoding_is_read_as_utf_8_or_as_its_url_says(url, connect):
    with connect() as database:
        database.execute("CREATE DATABASE old ENCODING 'SQL_ASCII' TEMPLATE template0 LOCALE 'C'")
    old = f"{url.rpartition('/')[0]}/old"
    stray = r"convert_from('caf\351'::bytea, 'SQL_ASCII')"
    sql = f"SELECT 'Caffè 東' AS città, ARRAY['é'] AS list, {stray} AS stray, 1 AS n"
    assert rows_of(old, sql, "città") == [{"città": "Caffè 東", "list": ["é"], "stray": "caf\ufffd", "n": 1}]
    assert rows_of(f"{old}?client_encoding=latin1", f"SELECT {stray} AS word") == [{"word": "café"}]


def test_the_second_of_two_hosts_is_tried_when_the_first_refuses_or_is_silent(url):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for port in (free_port(), silent.getsockname()[1]):
            both = url.replace("@", f"@127.0.0.1:{port},") + "?target_session_attrs=read-write"
            assert rows_of(both, "SELECT $$; -- $$ AS said; -- why", "said", 4) == [{"said": "; -- "}]
