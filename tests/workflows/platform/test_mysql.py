"""A real MariaDB on loopback, whose clock is ten or eleven hours from the city's."""

import subprocess
from datetime import UTC, date, datetime, timedelta

import pytest
import sqlalchemy as sa

from pta_pipeline.errors import PtaError
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.workflows.ingest import IngestOptions
from pta_pipeline.workflows.platform.polling import poll_sources
from pta_pipeline.workflows.platform.query_files import ingest_query
from tests.command import PTA
from tests.operations.servers import free_port, mariadb_server, wait_for
from tests.town import ZONE, at

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with mariadb_server(tmp_path_factory.mktemp("mariadb")) as started:
        yield started


@pytest.fixture
def execute(url, monkeypatch):
    monkeypatch.setenv("PTA_DATABASE_URL", url)
    engine = sa.create_engine(url.replace("mysql", "mysql+pymysql"), poolclass=sa.NullPool)
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        yield lambda sql: connection.execute(sa.text(sql.replace(":", r"\:")))


def test_typed_values_come_out_right(town, url, execute):
    execute(
        "CREATE TABLE orders (task_id BIGINT UNSIGNED, category TEXT, location POINT, published_at TIMESTAMP,"
        " expires_at DATETIME, service_minutes TIME, cancelled_at DATETIME, max_workers BIT(8))"
    )
    rest = "'2024-04-10 11:00', '00:01:30', '0000-00-00', 2"
    execute(
        f"""INSERT INTO orders VALUES
        (18446744073709551615, 'Café 🍕', POINT(41.5, -87.5), '2024-04-10 19:01', {rest}),
        (2, '100%', ST_GeomFromText('POINT(-87.25 41.25)', 4326), '2024-01-10 20:01', {rest}),
        (3, 'In metres', ST_GeomFromText('POINT(-87 41)', 3857), '2024-04-10 19:01', {rest})"""
    )
    (report,) = ingest_query(town.folder, url, "SELECT * FROM orders; # all", IngestOptions(timezone=ZONE))
    columns = "task_id, category, lat, lon, published_at, expires_at, service_minutes, max_workers"
    assert town.sql(f"SELECT {columns} FROM tasks ORDER BY 1").rows() == [
        ("18446744073709551615", "Café 🍕", 41.5, -87.5, at("09:01"), at("11:00"), 1.5, 2),
        ("2", "100%", 41.25, -87.25, at("09:01", date(2024, 1, 10)), at("11:00"), 1.5, 2),
    ]
    assert (report.rejects, report.warnings) == (1, [])
    shifts = """SELECT 'a' AS worker_id, 41 AS lat, -87 AS lon, DATE '2024-04-10' AS day,
        TIME '18:00' AS start_time, TIME '25:30' AS end_time"""
    ingest_query(town.folder, url.replace("mysql", "mariadb"), shifts, IngestOptions(kind="workers"))
    assert town.sql("SELECT online_from, online_until FROM workers").rows() == [(at("18:00"), at("25:30"))]


def test_polls_follow_a_timestamp_and_computed_times_are_the_citys(town, execute, configure):
    execute(
        "CREATE TABLE jobs (task_id INT, category TEXT, published_at TIMESTAMP(6) DEFAULT NOW(6),"
        " updated_at TIMESTAMP(6) DEFAULT NOW(6) ON UPDATE NOW(6))"
    )
    query = "SELECT *, 41 AS lat, -87 AS lon, published_at + INTERVAL 1 MINUTE AS expires_at FROM jobs"
    source = f'[sources.a]\nkind = "tasks"\nquery = "{query}"\nchanged_column = "updated_at"'
    settings, began = configure(f"late_commit_s = 0\n{source}"), datetime.now(UTC)
    for change in (
        "DO 0",
        "INSERT INTO jobs (task_id, category) VALUES (1, 'Parcels')",
        "DO 0",
        "INSERT INTO jobs (task_id, category) VALUES (2, 'Parcels')",
        "UPDATE jobs SET category = 'Flowers' WHERE task_id = 1",
    ):
        execute(change)
        assert poll_sources(town.folder, settings).warnings == []
    assert Inputs(town.folder).sources()["rows"].to_list() == [1, 1, 1]
    category, published, expires = town.sql(
        "SELECT category, published_at, expires_at FROM tasks ORDER BY task_id"
    ).row(0)
    assert began < published < datetime.now(UTC)
    assert (category, expires - published) == ("Flowers", timedelta(minutes=1))


def test_a_query_that_times_out_is_stopped_before_the_command_ends(town, execute, configure):
    configure("database_timeout_s = 1")
    endless = "SELECT sum(a.seq ^ b.seq) FROM seq_1_to_1000000 a, seq_1_to_1000000 b"
    ended = subprocess.run(
        [PTA, "ingest", "-w", town.path, "--query", endless], capture_output=True, text=True
    )
    assert "did not answer within" in ended.stderr
    running = "SELECT count(*) FROM information_schema.processlist WHERE info LIKE 'SELECT sum%'"
    wait_for(lambda: not execute(running).scalar(), "the query to stop", 5)


def test_queries_cannot_write_and_errors_tell_no_password(town, url, execute):
    password = url.split(":")[2].partition("@")[0]
    execute("CREATE TABLE kept AS SELECT 1 AS one")
    for address, sql, cause in [
        (url, "DELETE FROM kept RETURNING one", "READ ONLY"),
        (url, "DROP TABLE kept", "READ ONLY"),
        (url, "SELECT 1; DELETE FROM kept", "syntax"),
        (url, f"SELECT `{password}`", "Unknown column"),
        (url.replace("@", "x@"), "SELECT 1", "refused the login"),
        (f"mysql://pta:{password}@127.0.0.1:{free_port()}/app", "SELECT 1", "refused the connection"),
    ]:
        with pytest.raises(PtaError, match=cause) as raised:
            ingest_query(town.folder, address, sql)
        assert password not in f"{raised.value} {raised.value.__context__}"
    assert execute("SELECT * FROM kept").all() == [(1,)]
