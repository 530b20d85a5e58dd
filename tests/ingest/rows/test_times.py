from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pta_pipeline.base.clock import to_us
from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.formats import text
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.rows import times as time_reading
from pta_pipeline.ingest.rows.times import TimeReader
from tests.ingest.samples import ZONE, utc

HEADER = "user,lat,lon,time"


def read(written, order="dmy", **options):
    options = IngestOptions(date_order=order, **options)
    moments, faults = TimeReader(options, ZONE, list).read("at", pl.Series(written))
    return [fault or moment for moment, fault in zip(moments, faults, strict=True)]


def lines(*times):
    return [HEADER, *(f"{n},40.7,-74.1,{time}" for n, time in enumerate(times))]


def test_spellings_of_one_moment():
    spellings = [
        "2012-04-03T22:18:00Z",
        "2012-04-03 18:18",
        "2012-04-03 22:18:00 UTC",
        "2012-04-03T18:18:00.000-0400",
        "2012-04-03 18:18:00 -04:00",
        "2012-04-04T03:48+05:30",
        "2012-04-03T18:18:00-04:00[America/New_York]",
        "Tue Apr 03 22:18:00 +0000 2012",
        "Tue Apr 03 18:18:00 EDT 2012",
        "Tue, 03 Apr 2012 22:18:00 GMT",
        "Tue Apr 03 2012 18:18:00 GMT-0400 (Eastern Daylight Time)",
        "April 3rd, 2012 at 6:18 p.m.",
        "03-Apr-12 06:18:00 PM",
        "3/4/2012 18:18",
        "03.04.12 18.18",
        "2012/4/3 18:18",
        "2012年4月3日 18:18",
        "20120403T221800Z",
        "20120403181800",
        "1333491480",
        "1333491480000",
        "1333491480000000000",
        "41002.7625",
        "41002,7625",
    ]
    assert dict(zip(spellings, read(spellings), strict=True)) == dict.fromkeys(
        spellings, utc("2012-04-03 22:18")
    )


def test_what_is_not_a_time():
    invalid = [
        "2012-02-30 10:00",
        "2012-04-03 25:00",
        "2012-04-03 10:61",
        "2012-04-03 13:00 pm",
        "-1",
        "0",
        "now",
    ]
    invalid += ["infinity", "2012-04-03 10:00 XYZ", "2012-04-03T10:00:00+99:00", "2012-04-03T10:0", "9" * 40]
    assert dict(zip(invalid, read(invalid), strict=True)) == dict.fromkeys(
        invalid, "at is not a valid date and time"
    )
    assert read(["1970-01-01T00:00:00Z", "9999-12-31 23:59:59", None]) == [
        "at is an impossible date, before 1990",
        "at is an impossible date, far in the future",
        "at is missing",
    ]


@settings(max_examples=15)
@given(
    st.lists(st.datetimes(datetime(1991, 1, 1), datetime(2036, 1, 1)), min_size=1, max_size=20),
    st.integers(-48, 56),
)
def test_any_moment_survives_any_spelling(moments, quarter_hours):
    moments = [moment.replace(microsecond=0, tzinfo=UTC) for moment in moments]
    shift = timedelta(minutes=15 * quarter_hours)
    offset = (
        f"{'-' if quarter_hours < 0 else '+'}{abs(quarter_hours) // 4:02}:{abs(quarter_hours) % 4 * 15:02}"
    )
    forms = ["%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %I:%M:%S %p ", "%A %d %B %Y, %H:%M:%S "]
    written = [(moment + shift).strftime(form) + offset for form in forms for moment in moments]
    assert read(written, "mdy") == moments * len(forms)
    local = [moment.astimezone(ZoneInfo(ZONE)) for moment in moments]
    plain = [
        moment for moment in local if moment.utcoffset() == moment.replace(fold=1 - moment.fold).utcoffset()
    ]
    assert read([f"{moment:%d.%m.%Y %H:%M:%S}" for moment in plain] + ["x"])[:-1] == plain


def test_local_times_when_the_clocks_change():
    assert read(["2012-03-11 02:30", "2012-11-04 01:30"]) == [
        utc("2012-03-11 07:30"),
        utc("2012-11-04 06:30"),
    ]


def test_false_offsets_can_be_ignored():
    assert read(["2012-04-03 18:18:00+00:00"], ignore_offsets=True) == [utc("2012-04-03 22:18")]


def test_a_bare_date_is_midnight_only_among_times(desk):
    report = desk.ingest(*lines("2012-04-03", "2012-04-03 10:00"))
    assert desk.rows("checkins", "checked_in_at")[0] == (utc("2012-04-03 04:00"),)
    assert "taken as midnight" in report.warnings[0]
    with pytest.raises(PtaError, match="has no time of day"):
        desk.ingest(*lines("2012-04-03", "2012-04-04"))


def test_ambiguous_dates_stop_until_the_order_is_named(desk):
    with pytest.raises(PtaError, match=r"'3/4/2012 18:18' in line 3 could have .* --date-order"):
        desk.ingest(*lines("4/4/2012 10:00", "3/4/2012 18:18"))
    with pytest.raises(PtaError, match="line 2 has the day first and '4/13/2012 10:00' in line 3 the month"):
        desk.ingest(*lines("13/4/2012 10:00", "4/13/2012 10:00"))
    desk.ingest(*lines("3/4/2012 18:18"), date_order="mdy")
    assert desk.rows("checkins", "checked_in_at") == [(utc("2012-03-04 23:18"),)]


@pytest.mark.parametrize(("last", "month"), [("13/4/2012 10:00", 4), ("4/13/2012 10:00", 3)])
def test_one_late_row_settles_the_order_of_all(desk, monkeypatch, last, month):
    monkeypatch.setattr(text, "BLOCK_BYTES", 200)
    desk.ingest(*lines(*["3/4/2012 18:18"] * 10, last))
    assert [moment.month for (moment,) in desk.rows("checkins", "checked_in_at")] == [month] * 10 + [4]


def test_exponents_are_read_unless_a_spreadsheet_rounded_them():
    meant = utc("2012-04-03 22:18")
    assert read(["1.33349148E9", "1.33349148e+12", "1,33349148E+18"]) == [meant] * 3
    assert read(["1.33349E+09"]) == ["at has been rounded by a spreadsheet"]


def test_dates_without_a_year(desk):
    written = ["04-03 18:18:00", "Apr 3 18:18", "3 April, 6:18 pm", "Tue 4/3 18:18"]
    assert read(written, "mdy", year=2012) == [utc("2012-04-03 22:18")] * 4
    assert read(written) == ["at has no year; give --year"] * 4
    assert "New Year" in desk.ingest(*lines("Dec 30 10:00", "Jan 2 10:00"), year=2012).warnings[0]


def test_short_dates_that_may_start_with_the_year(desk):
    assert read(["12-04-03 18:18", "12/04/03 18:18"], "ymd") == [utc("2012-04-03 22:18")] * 2
    for dates in (["22-04-03"], ["22/04/13", "22/04/14"], ["22.04.13", "22.04.19"]):
        with pytest.raises(PtaError, match="line 2 could have the year first"):
            desk.ingest(*lines(*(f"{day} 10:00" for day in dates)))
    for dates in (["13-04-22"], ["13/04/12", "14/04/12"], ["25/04/22"]):
        moments = desk.read(*lines(*(f"{day} 10:00" for day in dates)), fields="checked_in_at")
        assert [f"{moment:%d%m%y}" for (moment,) in moments] == [day[:2] + "04" + day[6:] for day in dates]


def test_a_date_and_a_clock_as_sheets_keep_them(desk):
    cells = ["2012-04-03 00:00:00,18:00", "41002,0.75", "2012-04-03,1899-12-30 18:00:00", "20120403,6 PM"]
    read_as = desk.read("user,lat,lon,date,time", *(f"u,40.7,-74,{x}" for x in cells), fields="checked_in_at")
    assert read_as == [(utc("2012-04-03 22:00"),)] * 4


def test_a_clock_with_a_dot_goes_by_its_column(desk):
    def clocks(*cells):
        rows = (f"u,40.7,-74,2012-04-03,{cell}" for cell in cells)
        moments = desk.read("user,lat,lon,date,time", *rows, fields="checked_in_at", timezone="UTC")
        return [f"{moment:%H:%M}" for (moment,) in moments]

    assert clocks("0.25", "0", "0.5") == ["06:00", "00:00", "12:00"]
    assert clocks("0.25", "9.15") == ["00:25", "09:15"]
    with pytest.raises(PtaError, match="2 of 2 rows were rejected"):
        clocks("9.25", "9.75")


def test_a_night_shift_ends_on_the_next_day_by_the_clock(desk):
    shifts = ["a,40.7,-74,2012-03-10,22:00,06:00", "b,40.7,-74,2012-03-12,09:00,08:00"]
    desk.ingest("worker_id,lat,lon,shift_date,start,end", *shifts)
    assert desk.rows("workers", "online_until") == [(utc("2012-03-11 10:00"),)]
    assert desk.rejects() == [(3, "online_until is before online_from")]
    lone_clock = "worker_id,lat,lon,start,end", "a,40.7,-74,2012-04-03 22:00,06:00"
    assert desk.read(*lone_clock, fields="online_until") == [(utc("2012-04-04 10:00"),)]
    header = "task_id,category,lat,lon,date,published,deadline,ready_at"
    times = desk.read(header, "t,Bar,40.7,-74,2012-04-03,23:50,00:40,00:10", fields="ready_at expires_at")
    assert times == [(utc("2012-04-04 04:10"), utc("2012-04-04 04:40"))]


def test_each_clock_goes_with_its_own_date(desk):
    header = "worker_id,lat,lon,start_date,start_time,end_date,end_time"
    row = "w,40.7,-74,2012-04-03,09:00,2012-04-05,17:00"
    assert desk.read(header, row, fields="online_until") == [(utc("2012-04-05 21:00"),)]
    with pytest.raises(PtaError, match=r"--column online_until=DATE\+end_time"):
        desk.ingest(header.replace("end_date", "finish_date"), row)


@pytest.mark.parametrize(
    ("field", "now", "written", "meant"),
    [
        ("at", "05:20", "01:19", "05:19"),
        ("at", "05:50", "01:10", "05:10"),
        ("at", "06:02", "01:59", "05:59"),
        ("at", "06:20", "01:19", "06:19"),
        ("at", "06:20", "01:21", "06:21"),
        ("published_at", "05:20", "01:19", "05:19"),
        ("expires_at", "05:50", "01:20", "06:20"),
    ],
)
def test_a_fresh_time_in_the_hour_that_comes_twice(monkeypatch, field, now, written, meant):
    """New York's clocks went back at 06:00 UTC."""
    monkeypatch.setattr(time_reading, "now_us", lambda: to_us(utc(f"2024-11-03 {now}")))
    spellings = pl.Series([f"2024-11-03 {written}", f"3 Nov 2024 {written}"])
    moments, _ = TimeReader(IngestOptions(), ZONE, list).read(field, spellings)
    assert moments.to_list() == [utc(f"2024-11-03 {meant}")] * 2
