"""A platform's own table, with a row for each order."""

import re
import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest

from pta_pipeline.errors import PtaError
from pta_pipeline.store.inputs.removal import forget_worker, refuse_worker, remove_file
from pta_pipeline.workflows.platform.polling import poll_sources
from tests.ingest.samples import TASKS, WORKERS, ZONE, utc

ORDERS = (
    "order_id,user_id,driver_id,store_lat,store_lng,customer_lat,customer_lng,created_at,status,"
    "assigned_at,pickup_time,delivered_at,updated_at"
)


def at(minute):
    return utc(f"2012-04-03 10:{minute:02}")


def order(name, driver, status, *minutes, dropoff="40.8,-73.9"):
    times = ",".join("" if minute is None else at(minute).isoformat() for minute in minutes)
    return f"{name},buyer,{driver},40.7,-74,{dropoff},{at(0).isoformat()},{status},{times}"


DONE = order("a", "ann", "Delivered", 2, 10, 30, 30)


def test_orders_fill_three_tables_and_leave_them_together(desk):
    desk.folder.create()
    desk.folder.settings_file.write_text("valid_hours = 3\n")
    off = order("b", "", "CANCELED", None, None, None, 7)
    report = desk.ingest(ORDERS, DONE, DONE, off, order("c", "", "new", *[None] * 4, dropoff="-73.9,40.8"))
    assert (report.kind, report.kept, report.duplicates, report.rejects) == ("orders", 2, 1, 1)
    until = at(0) + timedelta(hours=3)
    assert desk.rows("tasks", "task_id", "category", "expires_at", "cancelled_at") == [
        ("a", None, until, None),
        ("b", None, until, at(7)),
    ]
    steps = [(at(2), "accepted"), (at(10), "picked_up"), (at(30), "completed")]
    assert desk.rows("outcomes") == [("ann", "a", *step, None) for step in steps]
    assert desk.rows("trips") == [(40.7, -74, 40.8, -73.9, at(10), at(30), "ann")]
    assert desk.ingest_paths(desk.root / "file")[0].is_skipped
    remove_file(desk.folder, desk.root / "file")
    assert [desk.rows(kind) for kind in ("tasks", "outcomes", "trips")] == [[]] * 3


def test_a_forgotten_workers_order_is_only_a_task(desk):
    desk.ingest(ORDERS, DONE)
    refuse_worker(desk.folder, "ann")
    forget_worker(desk.folder, "ann")
    desk.ingest(ORDERS, order("b", "ann", "Delivered", 2, 10, 30, 30))
    assert (len(desk.rows("tasks")), desk.rows("outcomes"), desk.rows("trips")) == (2, [], [])


@pytest.mark.slow
def test_a_polled_row_changes_as_its_job_goes_on(desk, monkeypatch):
    desk.folder.create()
    desk.folder.settings_file.write_text(
        f'timezone = "{ZONE}"\n[sources.app]\nkind = "orders"\nquery = "SELECT * FROM orders"\n'
        'changed_column = "updated_at"\n'
    )
    monkeypatch.setenv("PTA_DATABASE_URL", f"sqlite:///{desk.root / 'app.db'}")
    with closing(sqlite3.connect(desk.root / "app.db", isolation_level=None)) as database:
        database.execute(f"CREATE TABLE orders ({ORDERS}, PRIMARY KEY (order_id))")
        for row in (
            order("a", "", "new", None, None, None, 0),
            order("a", "bo", "assigned", 1, None, None, 1),
            order("a", "ann", "assigned", 2, None, None, 2),
            DONE,
        ):
            cells = [cell or None for cell in row.split(",")]
            database.execute(f"REPLACE INTO orders VALUES ({','.join('?' * len(cells))})", cells)
            assert poll_sources(desk.folder, desk.folder.settings()).warnings == []
    assert desk.rows("outcomes", "worker_id", "status") == [
        ("bo", "accepted"),
        ("bo", "abandoned"),
        *(("ann", status) for status in ("accepted", "picked_up", "completed")),
    ]
    assert (len(desk.rows("tasks")), len(desk.rows("trips"))) == (1, 1)


def test_the_refusal_has_the_flag_that_mends_it(desk):
    header = ORDERS.replace("driver_id", "bee_id")
    with pytest.raises(PtaError, match=r"\[reading.orders.columns\]") as refusal:
        desk.ingest(header, DONE)
    desk.ingest(header, DONE, columns=dict(re.findall(r"with --column (\w+)=(\w+)", str(refusal.value))))
    assert desk.rows("trips", "worker_id") == [("ann",)]


def test_outcomes_with_a_time_for_each_status(desk):
    desk.ingest(
        "job,rider,accepted_utc,rejected_utc",
        "a,ann,2012-04-03 10:02,",
        "a,bo,,2012-04-03 10:01",
        kind="outcomes",
    )
    assert desk.rows("outcomes", "worker_id", "at", "status") == [
        ("bo", at(1), "declined"),
        ("ann", at(2), "accepted"),
    ]


def test_implausible_jobs_are_told(desk):
    start, end = at(5).isoformat(), at(50).isoformat()
    desk.ingest(f"{WORKERS},skills", f"w,40.7,-74,{start},{end},gas fitting")
    late, spelled = desk.ingest(
        f"{TASKS},due_at", f"t,Gas Fitting,40.7,-74,{start},{end},{at(0).isoformat()}"
    ).warnings
    assert "line 2, due_at is before published_at" in late
    assert "'gas fitting' does not match the tasks' 'Gas Fitting'" in spelled
