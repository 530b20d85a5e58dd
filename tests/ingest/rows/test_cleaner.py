import random
from datetime import date, timedelta

import pytest

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.options import Box
from tests.ingest.samples import CHECKINS, OUTCOMES, ROWS, TASKS, WORKERS, Desk, table, utc

T, LATER = "2012-04-03T10:00:00Z", "2012-04-03T11:00:00Z"
UNCLEAR_MARK = "radius_km has a mark that may stand for thousands or for decimals"
BAD_ROWS = {
    CHECKINS: {
        f",v,Bar,40.7,-74,{T}": "worker_id is missing",
        f"-1,v,Bar,40.7,-74,{T}": "worker_id is the placeholder -1",
        f"1,-1,Bar,40.7,-74,{T}": "venue_id is the placeholder -1",
        f"1.23457E+17,v,Bar,40.7,-74,{T}": "worker_id has been rounded by a spreadsheet",
        f"1,v,{'x' * 501},40.7,-74,{T}": "category is longer than the limit of 500 characters",
        f"1,v,Bar,0,0.0,{T}": "the position is the placeholder (0, 0)",
        f"1,v,Bar,-1,-74,{T}": "the position is the placeholder -1",
        f"1,v,Bar,,-74,{T}": "the position is missing (no coordinates)",
        f"1,v,Bar,NaN,-74,{T}": "the position is missing (no coordinates)",
        f"1,v,Bar,north,-74,{T}": "lat or lon is not a number",
        f"1,v,Bar,139.6,35.7,{T}": "lat is out of range; lat and lon may be swapped",
        f"1,v,Bar,inf,-74,{T}": "lat is out of range",
        f"1,v,Bar,40.7,181,{T}": "lon is out of range",
        "1,v,Bar,40.7,-74,2098-01-01 10:00": "checked_in_at is an impossible date, far in the future",
    },
    WORKERS + ",radius_km,speed_kmh,categories": {
        f"w,40.7,-74,{LATER},{T},,,": "online_until is before online_from",
        f"w,40.7,-74,{T},late,,,": "online_until is not a valid date and time",
        f"w,40.7,-74,{T},{LATER},0,,": "radius_km is not a number above 0",
        f"w,40.7,-74,{T},{LATER},,9 mph,": "speed_kmh is not a number above 0",
        f'w,40.7,-74,{T},{LATER},"1,200",,': UNCLEAR_MARK,
        f'w,"40,7",-74,{T},{LATER},1.200,,': UNCLEAR_MARK,
        f"w,40.7,-74,{T},{LATER},,,[Bar": "categories is a list that is not closed",
    },
    TASKS + ",max_workers": {
        f"t,,40.7,-74,{T},{LATER},1": "category is missing",
        f"t,Bar,40.7,-74,{LATER},{T},1": "expires_at is before published_at",
        f"t,Bar,40.7,-74,{T},{LATER},0": "max_workers is not a whole number above 0",
        f"t,Bar,40.7,-74,{T},{LATER},1.5": "max_workers is not a whole number above 0",
        f"t,Bar,40.7,-74,{T},{LATER},1.000": "max_workers is not a whole number above 0",
    },
    OUTCOMES: {
        f"w,t,{T},failed": "status is not accepted, picked_up, completed, declined, ignored or abandoned; see --status",
        f"w,,{T},declined": "task_id is missing",
    },
}


@pytest.mark.parametrize("header", BAD_ROWS)
def test_bad_rows_are_rejects_with_line_and_reason(desk, header):
    desk.ingest(header, *BAD_ROWS[header], max_reject_share=1)
    assert desk.rejects("line, text, reason") == [
        (n, *bad) for n, bad in enumerate(BAD_ROWS[header].items(), 2)
    ]


def test_the_optional_columns_of_feeds(desk):
    lists = ["a|b", " a ; b ", '["a", "b"]', "['a', 'b']", "{a,b}", "a, b", "", "[]"]
    rows = [(n, 40.7, -74, T, LATER, "2.5 km", "", cell) for n, cell in enumerate(lists)]
    desk.ingest(table(rows, WORKERS + ",Radius (km),speed_kmh,allowed_categories"))
    expected = [["a", "b"]] * 5 + [["a, b"], None, None]
    assert desk.rows("workers", "radius_km", "speed_kmh", "categories") == [
        (2.5, None, each) for each in expected
    ]
    desk.ingest(TASKS + ",max_workers", f"1,Bar,40.7,-74,{T},{LATER}", f"2,Bar,40.7,-74,{T},{LATER},3.0")
    assert desk.rows("tasks", "max_workers") == [(1,), (3,)]
    desk.ingest(OUTCOMES, f"007,01,{T}, Declined")
    assert desk.rows("outcomes") == [("007", "01", utc("2012-04-03 10:00"), "declined", None)]


def test_commas_split_categories_where_the_file_has_no_other_lists(desk):
    rows = [(n, 40.7, -74, T, LATER, 3, cell) for n, cell in enumerate(["a, b", "Cafe, Coffee, and Tea"])]
    report = desk.ingest(table(rows, WORKERS + ",radius_miles,categories"))
    assert desk.rows("workers", "categories") == [(["a", "b"],), (["Cafe, Coffee, and Tea"],)]
    assert "'radius_miles' is ignored" in report.warnings[0]


def test_box_and_days_cut_rows_out_and_a_second_cut_adds_to_the_first(desk):
    report = desk.ingest(table(), bbox=Box(-74.1, 40.7, -73, 41), first_day=date(2012, 4, 13))
    assert report.filter_causes == {"outside the box": 1, "before the first day": 1}
    desk.ingest(table(), last_day=date(2012, 4, 3), bbox=Box(170, 40, -74, 41))
    assert desk.rows() == ROWS[:2]


def test_a_mostly_rejected_file_fails_and_takes_the_others_with_it(desk):
    bad = desk.file("bad", table([*ROWS[:1], *[("1", "v", "Bar", 0, 0, T)] * 2]))
    with pytest.raises(
        PtaError, match=r"bad: 2 of 3 rows were rejected.*line 3, the position is the placeholder"
    ):
        desk.ingest_paths(desk.file("good", table()), bad)
    assert (desk.stored(), desk.folder.settings().timezone) == ({}, None)


def test_a_day_that_is_quiet_in_the_daytime_gets_a_warning(desk):
    start = utc("2012-04-03")
    rows = [(n, "v", "Bar", 40.7, -74, start + timedelta(days=n % 5, hours=11 + n % 17)) for n in range(500)]
    content = table(rows, spell=lambda moment: f"{moment:%Y-%m-%d %H:%M}")
    assert "not at night" in desk.ingest(content).warnings[0]
    assert desk.ingest(content, source_timezone="UTC").warnings == []
    assert desk.inputs.row_count("checkins") == 500


@pytest.mark.parametrize(("zone", "lat", "lon"), [("Europe/Berlin", 48.1, 11.6), ("UTC", 40.7, -74.1)])
def test_swapped_positions_get_a_warning(desk, zone, lat, lon):
    assert desk.ingest(CHECKINS, f"1,v,Bar,{lat},{lon},{T}", timezone=zone).warnings == []
    assert "look swapped" in desk.ingest(CHECKINS, f"1,v,Bar,{lon},{lat},{T}", timezone=zone).warnings[0]


@pytest.mark.parametrize("seed", range(4))
def test_every_line_of_a_mangled_file_is_accounted_for(tmp_path, seed):
    choose, desk = random.Random(seed), Desk(tmp_path)
    lines = [f"w{n},v,Bar,40.7,-74.1,{T}".encode() for n in range(600)]
    for n in range(0, 600, 3):
        at = choose.randrange(1, len(lines[n]))
        junk = choose.choice([b'"', b",", b"\x00", b"\xff", b"\t", b"9" * 30, b"'", b"-", b"", b"\xe2\x80"])
        lines[n] = lines[n][:at] + junk + lines[n][at + choose.choice([0, 1, 50]) :]
    report = desk.ingest(b"\n".join([CHECKINS.encode(), *lines, b""]))
    assert report.rows == report.kept + report.duplicates + len(desk.rejects()) == 600
    assert {(f"w{n}", "v", "Bar", 40.7, -74.1, utc("2012-04-03 10:00")) for n in range(600) if n % 3} <= set(
        desk.rows()
    )
    assert {(line - 2) % 3 for line, _ in desk.rejects()} == {0}
