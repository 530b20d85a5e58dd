"""A job's details, open shifts, positions and trips."""

from datetime import date

import duckdb
import polars as pl
import pytest

from pta_pipeline.errors import PtaError
from pta_pipeline.store.inputs.removal import forget_worker
from tests.ingest.samples import ALWAYS, OUTCOMES, TASKS, WORKERS, table, utc

T, LATER = "2012-04-03T10:00:00Z", "2012-04-03T11:00:00Z"
DAY = date(2012, 4, 3)
TRIPS = "from_lat,from_lon,to_lat,to_lon,started_at,ended_at,worker_id"


def tasks_with(header, *cells):
    return table([(n, "Bar", 40.7, -74, T, LATER, *row) for n, row in enumerate(cells)], f"{TASKS},{header}")


def test_a_jobs_details_reach_the_view(desk):
    header = (
        "Ready Time,service_min,delivery_lat,delivery_lng,dropoff_minutes,due_at,Priority,payout,canceled_at"
    )
    report = desk.ingest(
        tasks_with(header, [T, "4 min", 40.8, -73.9, 0, LATER, -2, 7, T], ["NULL", *[""] * 8])
    )
    ten, eleven = utc("2012-04-03 10:00"), utc("2012-04-03 11:00")
    expected = [(ten, 4, 40.8, -73.9, 0, eleven, -2, 7, ten), (*[None] * 6, 0, None, None)]
    assert [row[7:16] for row in desk.rows("tasks")] == expected
    assert duckdb.sql(desk.inputs.view_query("tasks")).pl().sort("task_id").rows() == desk.rows("tasks")
    assert report.warnings == []


def test_pay_as_people_write_it(desk):
    pay = {"$12.50": 12.5, "12,50 €": 12.5, "$1,200.50": 1200.5, "1.200,50 EUR": 1200.5, "R$ 9": 9, "0": 0}
    pay |= {"1\u00a0200,5 zł": 1200.5, "1,200": None, "n/a": None, "12/h": None, "inf": None, "-3": None}
    (warning,) = desk.ingest(tasks_with("pay", *zip(pay))).warnings
    assert {int(n): value for n, value in desk.rows("tasks", "task_id", "pay")} == dict(
        enumerate(pay.values())
    )
    assert "'pay' is not a clear amount of 0 or more in 4 rows, first in line 9" in warning


@pytest.mark.parametrize(
    ("column", "cell"),
    [("priority", "high"), ("dropoff_lat", "40.8"), ("ready_at", "3/4/2012 10:00"), ("due_at", "2012-04-03")],
)
def test_a_detail_that_cannot_be_read_costs_no_row(desk, column, cell):
    (warning,) = desk.ingest(tasks_with(column, [""], [cell])).warnings
    assert f"'{column}'" in warning
    assert "first in line 3" in warning
    assert desk.rows("tasks", column) == [(0 if column == "priority" else None,)] * 2


def test_optional_times_follow_the_date_order_and_have_no_say_in_it(desk):
    row = "t,Bar,40.7,-74,3/4/2012 10:00Z,{},{}"
    with pytest.raises(PtaError, match="day or the month first"):
        desk.ingest(TASKS + ",ready_at", row.format("3/4/2012 11:00Z", "13/4/2012 10:00Z"))
    desk.ingest(TASKS + ",ready_at", row.format("3/14/2012 11:00Z", "3/5/2012 10:00Z"))
    assert desk.rows("tasks", "ready_at") == [(utc("2012-03-05 10:00"),)]


def test_due_at_stands_in_for_a_missing_expiry_and_then_means_nothing_more(desk):
    start = "task_id,category,lat,lon,published_at"
    desk.ingest(f"{start},due_at", f"a,Bar,40.7,-74,{T},{LATER}")
    desk.ingest(f"{start},deadline,due_at", f"b,Bar,40.7,-74,{T},{LATER},{LATER}")
    desk.ingest(f"{start},due_at,deadline", f"c,Bar,40.7,-74,{T},{LATER},{T}")
    ten, eleven = utc("2012-04-03 10:00"), utc("2012-04-03 11:00")
    assert desk.rows("tasks", "expires_at", "due_at") == [(eleven, None), (eleven, None), (ten, eleven)]


def test_a_shift_without_an_end_is_found_for_twelve_hours(desk):
    desk.ingest(WORKERS, "a,40.7,-74,2012-04-03 11:59,", "b,40.7,-74,2012-04-03 12:01,NULL")
    report = desk.ingest("worker_id,lat,lon,online_from", "c,40.7,-74,2012-04-03 09:00")
    assert "max_shift_hours" in report.warnings[0]
    assert desk.rows("workers", "online_until") == [(None,)] * 3
    after = desk.inputs.last_day("workers")
    assert (after.day, desk.inputs.read("workers", after, after)["worker_id"].to_list()) == (4, ["b"])
    with pytest.raises(PtaError, match="--kind workers"):
        desk.ingest("worker_id,lat,lon,start,finish", f"d,40.7,-74,{T},{LATER}")


def test_new_kinds_take_no_file_from_the_old(desk):
    kinds = {
        "worker_id,lat,lon,timestamp": "checkins",
        "worker_id,lat,lon,timestamp,status,online_from": "checkins",
        f"{OUTCOMES},lat,lon,category,pickup_lat": "outcomes",
        f"{OUTCOMES},category,pickup_lat,pickup_lon,published_at,deadline": "outcomes",
        f"{TASKS},{TRIPS}": "tasks",
        "order_id,category,pickup_lat,pickup_lng,created_at,deadline": "tasks",
        "worker_id,at,lat,lon,status": "positions",
        TRIPS: "trips",
    }
    assert {header: desk.ingest(header + "\n", dry_run=True).kind for header in kinds} == kinds


def test_positions_and_trips_go_in_and_can_be_forgotten(desk):
    rows = [f"a,{T},40.7,-74,", f"a,{LATER},,,Offline", f"b,{LATER},40.7,-74,online", f"c,{T},,,"]
    desk.ingest("worker_id,timestamp,lat,lon,status", *rows, kind="positions")
    desk.ingest(TRIPS, *(f"40.7,-74,40.8,-73.9,{T},{LATER},{who}" for who in ("a", "", "")))
    inputs = desk.inputs
    assert desk.rejects() == [(5, "the position is missing (no coordinates)")]
    assert (inputs.days("positions"), inputs.row_count("positions", DAY)) == ([DAY], 3)
    theirs = inputs.read("positions", DAY, DAY, where=pl.col("worker_id") == "a")
    assert theirs.select("lat", "status").rows() == [(40.7, "online"), (None, "offline")]
    assert inputs.read("positions", *ALWAYS, where=pl.col("at") > utc("2012-04-03 10:00")).height == 2
    assert forget_worker(desk.folder, "a") == {"positions": 2, "trips": 1}
    assert (desk.rows("positions", "worker_id"), desk.rows("trips", "worker_id")) == ([("b",)], [(None,)])
