import random
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest

from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.errors import PtaError
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.store.source_cursors import SourceCursor
from pta_pipeline.workflows.ingest import IngestOptions
from pta_pipeline.workflows.platform import changed_rows, polling
from pta_pipeline.workflows.platform.database import Query, query_batches
from pta_pipeline.workflows.platform.polling import poll_sources
from pta_pipeline.workflows.platform.query_files import ingest_query
from pta_pipeline.workflows.platform.session import Batch
from tests.operations.servers import free_port
from tests.town import ZONE, worker

SOURCE = """
[sources.orders]
kind = "tasks"
query = "SELECT * FROM orders WHERE category NOT LIKE '% :test%'; "
changed_column = "version"
[reading.tasks]
columns = { task_id = "ref" }
"""


class Orders:
    def __init__(self, file):
        self.file, self.url = file, f"sqlite:///{file}"
        self.run(
            "CREATE TABLE orders (ref PRIMARY KEY, category, lat, lon, published_at, expires_at, version)"
        )

    def run(self, sql, *values):
        with closing(sqlite3.connect(self.file)) as database, database:
            return database.execute(sql, values).fetchall()

    def put(self, ref, version, category="Parcels", lat=41.01, published="2024-04-10 09:01"):
        row = (ref, category, lat, -87, published, "2024-04-10 11:00", version)
        self.run("REPLACE INTO orders VALUES (?, ?, ?, ?, ?, ?, ?)", *row)


@pytest.fixture
def orders(tmp_path, monkeypatch):
    made = Orders(tmp_path / "orders.db")
    monkeypatch.setenv("PTA_DATABASE_URL", made.url)
    return made


def tasks(town):
    return dict(town.sql("SELECT task_id, category FROM tasks").rows())


def test_late_tied_and_reverted_rows_come_in_and_known_ones_leave_no_trace(town, orders, configure):
    settings = configure(SOURCE)

    def poll():
        polled = poll_sources(town.folder, settings)
        assert polled.warnings == []
        return polled.receipts

    assert poll() == []
    orders.put("t", 5)
    assert poll() == ["Source orders: 1 tasks, 0 rejects."]
    assert poll() == []
    for category, version in (("Flowers", 6), ("Parcels", 7), ("Flowers", 7), ("Parcels", 7)):
        orders.put("t", version, category)
        poll()
        assert tasks(town) == {"t": category}
    for ref, version in (("tied", 7), ("late", 3), (4, None)):
        orders.put(ref, version)
    poll()
    poll()
    assert set(tasks(town)) == {"t", "tied", "late", "4"}
    assert Inputs(town.folder).sources()["rows"].to_list() == [1, 1, 1, 1, 1, 3]


@pytest.mark.parametrize("fault", [{"lat": "north"}, {"published": "soon"}])
def test_a_lone_bad_row_does_not_stop_the_feed(town, orders, configure, fault):
    settings = configure(SOURCE)
    orders.put("bad", 1, **fault)
    assert "1 row went to the view rejects" in poll_sources(town.folder, settings).warnings[-1]
    orders.put("good", 2)
    assert poll_sources(town.folder, settings).warnings == []
    assert list(tasks(town)) == ["good"]
    assert town.sql("FROM rejects")["file"].item().startswith("sources/orders/")


def test_the_cursor_moves_only_after_the_rows_are_stored(town, orders, configure, monkeypatch):
    settings = configure(SOURCE)
    orders.put("t", 1)

    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("pta_pipeline.store.inputs.catalog.Catalog.save", full)
        assert "No space" in poll_sources(town.folder, settings).warnings[0]
    poll_sources(town.folder, settings)
    assert list(tasks(town)) == ["t"]


@pytest.mark.parametrize("seed", range(5))
def test_each_row_is_new_once_however_commits_and_polls_interleave(seed, monkeypatch):
    """Rows take a value each second, in threes, and commit up to 60 s later."""
    monkeypatch.setattr(changed_rows, "_FIRST_OVERLAP_ROWS", 70)
    chance = random.Random(seed)
    commits = {
        (second, second // 3): second + chance.choice([0, 0, 60, chance.uniform(0, 60)])
        for second in range(900)
    }
    cursor, found, now, most_read = SourceCursor(0), [], 300, 0
    while now < 1100:
        changes = changed_rows.Changes(cursor, "value", 60)
        rows = [row for row, at in commits.items() if at <= now and row[1] >= (changes.since or 0)]
        found += [
            row for batch in changes.among([Batch(["id", "value"], rows)] * bool(rows)) for row in batch.rows
        ]
        most_read = max(most_read, len(rows) * bool(cursor.marks))
        cursor = changes.cursor("", now * 10**6, now * 10**6)
        now += chance.choice([1, 10, 70])
    assert sorted(found) == sorted(commits)
    assert most_read < 350


def test_a_time_in_the_future_is_no_place_to_go_on_from():
    changes = changed_rows.Changes(SourceCursor(0), "at", 0)
    list(changes.among([Batch(["at"], [("2024-04-10 09:00",), ("2999-01-01 00:00",), ("n/a",)])]))
    cursor = changes.cursor("", 1, 1)
    assert changed_rows.Changes(cursor, "at", 0).since == "2024-04-10 08:00"
    assert len(np.unique(cursor.seen)) == 3


@pytest.mark.services
def test_dispatch_polls_and_outlasts_a_dead_database_up_to_an_age(town, pta, orders, configure, monkeypatch):
    configure(f'model = "avf"\n{SOURCE}')
    town.ingest(workers=[worker("a", 0)])
    orders.put("t", 1)
    call = ("dispatch", "--from", "2024-04-10 09:00", "--to")
    assert "Dispatched 1 offer" in pta(*call, "2024-04-10 09:10").out
    orders.file.unlink()
    went_ahead = pta(*call, "2024-04-10 09:20")
    assert "in 1 instance" in went_ahead.out
    assert "Source orders was not read. The database does not exist" in went_ahead.err
    assert not orders.file.exists()
    later_us = polling.now_us() + 31 * MINUTE_US
    monkeypatch.setattr(polling, "now_us", lambda: later_us)
    assert "orders has not been read for 31 min" in pta(*call, "2024-04-10 09:30", exit_status=1).err
    assert len(town.sql("FROM dispatch_instances")) == 2


def test_one_query_is_ingested_like_a_file(town, orders):
    orders.put("t", 1)
    options = IngestOptions(timezone=ZONE, columns={"task_id": "ref"})
    (report,) = ingest_query(town.folder, orders.url, "SELECT * FROM orders", options)
    assert (report.kind, report.kept, report.file[:6], tasks(town)) == (
        "tasks",
        1,
        "query-",
        {"t": "Parcels"},
    )
    assert ingest_query(town.folder, orders.url, "SELECT * FROM orders WHERE 0", options)[0].is_skipped


@pytest.mark.parametrize(
    ("url", "sql", "cause"),
    [
        (None, "DELETE FROM orders RETURNING *", "readonly"),
        (None, "SELECT * FROM nowhere", "no such table"),
        (None, "SELECT ref, ref FROM orders", "two columns named 'ref'"),
        (None, "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT max(i) FROM n", "within"),
        ("postgresql://me:s3cret@s3cret@127.0.0.1:x/db", "SELECT 1", "URL is not like"),
        ("nosuch://me:s3cret@127.0.0.1/db", "SELECT 1", "driver is not installed"),
    ],
)
def test_a_bad_query_changes_nothing_and_tells_no_secret(town, orders, configure, url, sql, cause):
    configure(f"database_timeout_s = {0.2 if cause == 'within' else 15}")
    orders.put("t", 1)
    with pytest.raises(PtaError, match=cause) as raised:
        ingest_query(town.folder, url or orders.url, sql)
    assert "s3cret" not in f"{raised.value} {raised.value.__context__}"
    assert len(orders.run("SELECT * FROM orders")) == 1


@pytest.mark.parametrize(
    "ending", ["; -- it's done", " -- no semicolon", ";\n/* a;\nb */ ; -- c\n", " /* don't */; -- won't"]
)
def test_a_query_may_end_in_comments(orders, ending):
    query = Query(f"SELECT '; -- it''s' AS said{ending}", "said")
    assert [tuple(*rows) for _, rows in query_batches(orders.url, query, 15, ZONE)] == [("; -- it's",)]


@pytest.mark.parametrize(
    ("scheme", "driver", "extra"), [("postgresql", "psycopg", "postgres"), ("mariadb", "pymysql", "mysql")]
)
def test_a_missing_driver_is_the_last_word_of_a_first_dispatch(
    pta, configure, monkeypatch, scheme, driver, extra
):
    configure(SOURCE)
    monkeypatch.setitem(sys.modules, driver, None)
    monkeypatch.setenv("PTA_DATABASE_URL", f"{scheme}://me@127.0.0.1:{free_port()}/app")
    span = ("--from", "2024-04-10 09:00", "--to", "2024-04-10 09:10")
    told = " ".join(pta("dispatch", *span, exit_status=1).err.split())
    assert told.endswith(f"pip install '.[{extra}]'.")
    assert "pta ingest" not in told


@pytest.mark.parametrize(
    ("before", "after"),
    [("2024-11-03 01:59:00", "2024-11-03 01:01:00"), ("2024-11-03T01:59-05:00", "2024-11-03T01:01-06:00")],
)
def test_rows_are_found_after_a_time_in_text_has_gone_back(town, orders, configure, before, after):
    settings = configure(f"late_commit_s = 0\n{SOURCE}")
    orders.put("before", before)
    poll_sources(town.folder, settings)
    poll_sources(town.folder, settings)
    orders.put("after", after)
    poll_sources(town.folder, settings)
    assert set(tasks(town)) == {"before", "after"}
