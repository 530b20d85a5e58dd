"""However a table's rows fall into polls, its columns mean the same."""

import sqlite3
from contextlib import closing

import pytest

from pta_pipeline.store.source_cursors import SourceCursor
from pta_pipeline.workflows.platform.polling import poll_sources
from tests.town import at

NINE, TEN, NOON = (f"2024-04-10 {hour}:00" for hour in ("09", 10, 12))
TASK = {"category": "Parcels", "published_at": TEN, "expires_at": NOON}
HERE = {"lat": 41.0, "lon": -87.0}


@pytest.fixture
def table(town, configure, tmp_path, monkeypatch):
    """Makes a source of a kind, and gives a function that adds rows and polls. New keys become columns."""
    monkeypatch.setenv("PTA_DATABASE_URL", f"sqlite:///{tmp_path}/app.db")
    with closing(sqlite3.connect(tmp_path / "app.db", isolation_level=None)) as database:
        database.execute("CREATE TABLE t (n INTEGER PRIMARY KEY)")

        def make(kind, more=""):
            source = f'[sources.a]\nkind = "{kind}"\nquery = "SELECT * FROM t"\nchanged_column = "n"'
            settings = configure(f"late_commit_s = 0\n{source}\n{more}")

            def add(*rows, is_read=True):
                for row in rows:
                    known = [column[1] for column in database.execute("PRAGMA table_info(t)")]
                    for name in [name for name in row if name not in known]:
                        database.execute(f"ALTER TABLE t ADD {name}")
                    marks = ", ".join("?" * len(row))
                    database.execute(f"INSERT INTO t ({', '.join(row)}) VALUES ({marks})", [*row.values()])
                polled = poll_sources(town.folder, settings)
                assert bool(polled.unread_kinds) != is_read, polled.warnings
                return polled

            add.execute = database.execute
            return add

        yield make


def test_a_draft_is_never_published_at_its_creation(town, table):
    add, order = table("tasks"), TASK | HERE | {"created_at": NINE}
    for task_id, published in (("first draft", None), ("real", TEN), ("later draft", None)):
        add(order | {"task_id": task_id, "published_at": published})
    assert town.sql("SELECT task_id, published_at FROM tasks").rows() == [("real", at("10:00"))]
    assert town.sql("FROM rejects")["reason"].to_list() == ["published_at is missing"] * 2


def test_a_first_completion_does_not_stop_the_answers(town, table):
    add, answer = table("outcomes"), {"worker_id": "a", "task_id": "t", "completed_at": None}
    first = add(answer | {"status": "accepted", "created_at": NINE})
    assert first.receipts[0] == "Source a takes at from 'created_at'."
    add(answer | {"status": "completed", "created_at": TEN, "completed_at": NOON})
    assert town.sql('SELECT "at" FROM outcomes ORDER BY 1')["at"].to_list() == [at("09:00"), at("10:00")]


def test_columns_that_are_in_doubt_from_the_start_stop_the_poll(table):
    row = {"user_id": "customer", "courier_id": "a", "task_id": "t", "status": "accepted", "at": NINE}
    assert "worker_id could be" in table("outcomes")(row, is_read=False).warnings[0]


@pytest.mark.parametrize("bad", [None, "somewhere"])
def test_a_row_without_a_point_is_a_reject_first_or_later(town, table, bad):
    add = table("tasks")
    for task_id, point in (("bad", bad), ("good", "POINT(-87 41)"), ("bad again", bad)):
        add(TASK | {"task_id": task_id, "location": point})
    assert town.sql("SELECT task_id, lat, lon FROM tasks").rows() == [("good", 41, -87)]
    assert len(town.sql("FROM rejects")) == 2


def test_the_orders_of_dates_and_coordinates_are_kept(town, table):
    add = table("positions")
    add({"worker_id": "a", "at": "13/04/2024 10:00", "location": "(-87.6, 41.8)"})
    add({"worker_id": "b", "at": "05/04/2024 10:00", "location": "(10.5, 20.5)"})
    found = town.sql("SELECT \"at\"::DATE::TEXT, lat FROM positions WHERE worker_id = 'b'")
    assert found.rows() == [("2024-04-05", 20.5)]


def test_a_stray_row_that_cannot_be_read_without_a_guess_is_a_reject(town, table):
    add, good = table("positions"), {"worker_id": "a", "at": NINE, "location": "POINT(-87 41)"}
    add(good)
    add(good | {"at": "03/04/2024 10:00"}, good | {"at": TEN}, good | {"location": "(10.5, 20.5)"})
    assert len(town.sql("FROM positions")) == 2
    date, pair = town.sql("FROM rejects ORDER BY line")["reason"]
    assert date.startswith("'03/04/2024 10:00' could have the day or the month first")
    assert "could have the latitude or the longitude first" in pair
    assert SourceCursor.load(town.folder, "a").mapping.date_order is None


@pytest.mark.slow
def test_columns_that_fill_or_appear_later_are_read_and_one_that_goes_is_told(town, table):
    add, order = table("tasks"), TASK | HERE
    add(order | {"task_id": 1, "dropoff_location": "to be told"})
    add(order | {"task_id": 2, "dropoff_location": "POINT(-87.1 41.1)", "pay": 5})
    found = town.sql("SELECT dropoff_lat, pay FROM tasks ORDER BY task_id")
    assert found.rows() == [(None, None), (41.1, 5)]
    add.execute("ALTER TABLE t DROP pay")
    assert "column 'pay' is gone" in add(order | {"task_id": 3}).warnings[0]
    assert add(order | {"task_id": 4}).warnings == []
    assert len(town.sql("FROM tasks")) == 4


@pytest.mark.parametrize("more", ["", '[reading.workers]\ncolumns = { online_from = "day+start_time" }'])
@pytest.mark.slow
def test_a_time_of_day_keeps_its_date_and_its_zone(town, table, more):
    add = table("workers", more)
    shift = HERE | {"day": "2024-04-10", "start_time": "10:00", "end_time": None, "zone": "America/New_York"}
    add(shift | {"worker_id": "a"})
    add(shift | {"worker_id": "b", "end_time": "18:00"})
    add(shift | {"worker_id": "c", "zone": "Mars"})
    found = town.sql("SELECT online_from, online_until FROM workers ORDER BY worker_id")
    assert found.rows() == [(at("09:00"), None), (at("09:00"), at("17:00"))]
