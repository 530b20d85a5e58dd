"""Saved mappings, queries and sheets."""

import json

import openpyxl
import pytest

from pta_pipeline.errors import PtaError
from pta_pipeline.workflows.inbox import ingest_inbox
from tests.ingest.samples import TASKS, utc

OWN = "nr,breite,laenge,wann,storno"
COLUMNS = {
    "task_id": "nr",
    "lat": "breite",
    "lon": "laenge",
    "published_at": "wann",
    "cancelled_at": "storno",
}
T = "2012-04-03T10:00:00Z"


def test_a_saved_mapping_reads_that_layout_and_no_other(desk):
    desk.folder.create()
    desk.folder.settings_file.write_text("# Mine.\ninbox_quiet_s = 0\n")
    desk.ingest(OWN, "a,40.7,-74,13/4/2012 10:00Z,", columns=COLUMNS, save=True)
    assert desk.folder.settings_file.read_text().startswith("# Mine.")
    report = desk.ingest(OWN.removesuffix(",storno"), "b,40.7,-74,3/4/2012 10:00Z")
    assert "no column 'storno'" in report.warnings[0]
    desk.file("workspace/inbox/c.csv", OWN, "c,40.7,-74,3/4/2012 10:00Z,")
    desk.file("workspace/inbox/tasks/d.csv", TASKS, f"d,Bar,40.7,-74,{T},{T}")
    assert [receipt.is_set_aside for receipt in ingest_inbox(desk.folder)] == [False, False]
    days = {"a": 13, "b": 3, "c": 3, "d": 3}
    assert {name: at.day for name, at in desk.rows("tasks", "task_id", "published_at")} == days


def test_a_query_reshapes_a_file_and_loses_no_broken_line(desk):
    query = """SELECT nr AS task_id, lat, 0 - west::DOUBLE AS lon,
        make_timestamp(2012, 4, "the day"::INT, 10, 0, 0) AS published_at_utc FROM file WHERE nr != 'test'"""
    lines = ["nr,lat,west,the day", "007,40.7,74,3", "008,40.7,74,3", "test,1,1,1", "a,b,c,d,e"]
    desk.ingest(*lines, query=query, save=True)
    desk.ingest(lines[0], "009,40.7,74,3")
    assert desk.rows("tasks", "task_id", "lon", "published_at") == [
        (f"00{n}", -74, utc("2012-04-03 10:00")) for n in (7, 8, 9)
    ]
    assert desk.rejects() == [(5, "the row has 5 cells, not 4")]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("FROM read_csv('{other}')", "disabled"),
        ("COPY file TO '{other}'", "one SELECT"),
        ("SET enable_external_access = true; FROM file", "one SELECT"),
        ("SELECT nothing FROM file", "text columns 'task_id'"),
    ],
)
def test_a_query_can_read_only_its_file(desk, query, cause):
    other = desk.file("other.csv", TASKS, f"other,Bar,40.7,-74,{T},{T}")
    with pytest.raises(PtaError, match=cause):
        desk.ingest(TASKS, f"t,Bar,40.7,-74,{T},{T}", query=query.format(other=other))
    assert "other," in other.read_text()


def test_each_list_of_a_json_file_is_read_by_name(desk):
    place = {"location": {"lat": 40.7, "lng": -74}}
    lists = {
        "vehicles": [{"id": "v", **place, "shift_start": T, "shift_end": T}],
        "jobs": [{"id": "j", **place, "created_at": T}],
    }
    with pytest.raises(PtaError, match=r"several lists.*--sheet"):
        desk.ingest(json.dumps(lists))
    desk.ingest(json.dumps(lists), sheet="vehicles")
    desk.ingest(json.dumps(lists), sheet="jobs", kind="tasks")
    assert (desk.rows("workers", "worker_id"), desk.rows("tasks", "task_id")) == ([("v",)], [("j",)])


def test_one_sheet_of_a_workbook(desk):
    book = openpyxl.Workbook()
    for title in ("Old", "New"):
        sheet = book.create_sheet(title)
        sheet.append(TASKS.split(","))
        sheet.append([title, "Bar", 40.7, -74, T, T])
    book.save(path := desk.root / "book.xlsx")
    with pytest.raises(PtaError, match="no sheet 'new', only 'Old', 'New'"):
        desk.ingest_paths(path, sheet="new")
    desk.ingest_paths(path, sheet="New")
    assert desk.rows("tasks", "task_id") == [("New",)]
