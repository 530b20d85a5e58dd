import json
from datetime import datetime

import openpyxl
import polars as pl
import pytest

from pta_pipeline.errors import PtaError, UsageError
from tests.ingest.samples import CHECKINS, OUTCOMES, ROWS, TASKS, WORKERS, table, twitter_time, utc

FIELDS = CHECKINS.split(",")


def tabs(rows, spell=twitter_time):
    return table(rows, None, "\t", spell)


def test_tsmc2014(desk):
    content = tabs([(*row[:2], "4bf5", *row[2:5], -240, row[5]) for row in ROWS]).replace("Bar", '"Bar')
    report = desk.ingest(content.encode("latin-1"))
    assert report.layout == "TSMC2014 (tabs, Latin-1/Windows-1252)"
    assert desk.rows() == [*ROWS[:2], (*ROWS[2][:2], '"Bar', *ROWS[2][3:])]


def test_tist2015_needs_its_venues_and_finds_them_beside_it(desk):
    checkins = desk.file(
        "tist/checkins", tabs([(*row[:2], row[5], -240) for row in [*ROWS, ("1", "gone", *ROWS[0][2:])]])
    )
    with pytest.raises(PtaError, match=r"no positions. Name the file of venues with --venues"):
        desk.ingest_paths(checkins)
    venues = desk.file("tist/pois", tabs([(row[1], *row[3:5], row[2], "US") for row in ROWS]))
    with pytest.raises(PtaError, match=r"it holds venues. Pass it with --venues"):
        desk.ingest_paths(venues)
    assert desk.ingest_paths(checkins.parent)[-1].matched == 3
    assert desk.rows() == ROWS
    assert desk.rejects() == [(4, "its venue is not in the file of venues")]


def test_snap_with_a_short_first_row_and_a_null_point(desk):
    rows = [
        ("5", ROWS[0][5]),
        *((row[0], row[5], *row[3:5], row[1]) for row in ROWS),
        ("6", ROWS[0][5], 0.0, 0.0, "v"),
    ]
    assert desk.ingest(tabs(rows, datetime.isoformat)).layout.startswith("SNAP")
    assert desk.rows() == [(*row[:2], None, *row[3:]) for row in ROWS]
    assert desk.rejects() == [
        (1, "the row has 2 cells, not 5"),
        (5, "the position is the placeholder (0, 0)"),
    ]


def test_parquet_with_typed_columns(desk):
    frame = pl.DataFrame(ROWS, schema=FIELDS, orient="row").with_columns(
        pl.col("checked_in_at").dt.convert_time_zone("Asia/Tokyo").dt.cast_time_unit("ns"),
        pl.col("category").cast(pl.Categorical),
        venue_id=pl.Series([1.0, None, 3.0]),
        extra=pl.struct("lat"),
    )
    frame.write_parquet(desk.root / "rows")
    desk.ingest_paths(desk.root / "rows")
    venues = ["1", "at:40.7500,-73.9912", "3"]
    assert desk.rows() == [(row[0], venue, *row[2:]) for row, venue in zip(ROWS, venues, strict=True)]
    with pytest.raises(PtaError, match="cut off or damaged"):
        desk.ingest((desk.root / "rows").read_bytes()[:-20])


def test_xlsx_with_a_cover_sheet_a_title_and_formatted_ids(desk):
    book = openpyxl.Workbook()
    book.active.append(["Exported for the depot"])
    sheet = book.create_sheet("Rows")
    for row in [["Check-ins"], [], FIELDS, *([*row[:5], row[5].replace(tzinfo=None)] for row in ROWS)]:
        sheet.append(row)
    sheet.append([12345678901234567890, *ROWS[0][1:5], datetime(2012, 4, 3)])
    sheet["A4"], sheet["A4"].number_format = 7, "000"
    book.save(desk.root / "book.xlsx")
    cover, _ = desk.ingest_paths(desk.root / "book.xlsx", source_timezone="UTC")
    assert cover.is_skipped
    assert desk.rows() == ROWS
    assert desk.rejects() == [(7, "worker_id has been rounded by a spreadsheet")]


RECORDS = [dict(zip(FIELDS, (*row[:5], row[5].isoformat()), strict=True)) for row in ROWS]


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps(RECORDS, indent=1),
        json.dumps({"count": 3, "rows": RECORDS}),
    ],
    ids=["lines", "list", "wrapped"],
)
def test_plain_json(desk, content):
    desk.ingest(content)
    assert desk.rows() == ROWS


def test_a_json_key_counts_however_late_it_first_appears(desk):
    task = dict(zip(TASKS.split(","), ["", "Bar", 40.7, -74.1, 1333491480, 1333495080], strict=True))
    tasks = [task | {"task_id": n} for n in range(300)] + [task | {"task_id": "last", "max_workers": 3}]
    desk.ingest(*map(json.dumps, tasks))
    assert desk.rows("tasks", "task_id", "max_workers")[-2:] == [("99", 1), ("last", 3)]


def test_json_past_the_depth_limit_is_refused(desk):
    with pytest.raises(PtaError, match="line 2 nests deeper than the limit of 64"):
        desk.ingest(json.dumps(RECORDS[0] | {"note": "[" * 100}), '{"a":' + "[" * 100_000)


def test_a_research_extract_is_read_by_its_utc_column(desk):
    header = ";UserId;POI_id;POI_catname;Latitude;Longitude;local_time;UTC_time"
    desk.ingest(header, "0;7;p;-1;40,7;-74,1;2012-04-13 14:18:00+00:00;13/4/2012 18:18")
    assert desk.rows() == [("7", "p", None, 40.7, -74.1, utc("2012-04-13 18:18"))]


def test_a_lone_local_column_marked_as_utc_gets_a_warning(desk):
    lines = ["user,lat,lon,local_time", "7,40.7,-74.1,2012-04-13 14:18:00+00:00"]
    assert "--ignore-offsets" in desk.ingest(*lines).warnings[0]
    assert "--ignore-offsets" not in str(desk.ingest(*lines, ignore_offsets=True).warnings)
    assert desk.rows("checkins", "checked_in_at") == [(utc("2012-04-13 18:18"),)]


def test_date_and_time_in_two_columns(desk):
    desk.ingest("user,lat,lon,Date,Time", "7,40.7,-74.1,2012-04-13,6:18 PM")
    assert desk.rows() == [("7", "at:40.7000,-74.1000", None, 40.7, -74.1, utc("2012-04-13 22:18"))]


def test_two_candidate_columns_stop_until_one_is_chosen(desk):
    lines = ["user_id,driver_id,lat,lon,time", "7,8,40.7,-74.1,2012-04-13 18:18"]
    with pytest.raises(PtaError, match=r"'user_id' .* or 'driver_id' .* --column worker_id=HEADER"):
        desk.ingest(*lines)
    desk.ingest(*lines, columns={"worker_id": "Driver ID"})
    assert desk.rows("checkins", "worker_id") == [("8",)]


@pytest.mark.parametrize(
    ("header", "names"),
    [("wer,wo,was,y,x,wann", "wer wo was y x wann"), (None, "1 2 3 4 5 6")],
    ids=["named", "numbered"],
)
def test_unknown_columns_can_be_named(desk, header, names):
    with pytest.raises(PtaError, match=r"layout is not known.*--column"):
        desk.ingest(table(header=header))
    desk.ingest(table(header=header), columns=dict(zip(FIELDS, names.split(), strict=True)))
    assert desk.rows() == ROWS


def test_wrong_column_options_are_named(desk):
    with pytest.raises(UsageError, match="Did you mean 'worker_id'"):
        desk.ingest(table(), columns={"workerid": "x"})
    with pytest.raises(
        PtaError, match="--column lat=y: there is no such column among the headers 'worker_id'"
    ):
        desk.ingest(table(), columns={"lat": "y"})
    with pytest.raises(PtaError, match="no column found for task_id, published_at among"):
        desk.ingest(table(), kind="tasks")


def test_the_kind_shows_in_the_headers_or_is_asked_for(desk):
    kinds = [desk.ingest(header + "\n").kind for header in (CHECKINS, WORKERS, TASKS, OUTCOMES)]
    assert kinds == ["checkins", "workers", "tasks", "outcomes"]
    with pytest.raises(PtaError, match=r"fit checkins and outcomes\. Say which with --kind"):
        desk.ingest("worker_id,task_id,lat,lon,timestamp,status\n")
