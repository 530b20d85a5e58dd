from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.formats import text
from pta_pipeline.ingest.rows.times import TimeReader
from tests.ingest.samples import ZONE, utc

HEADER = "user,lat,lon,time"


def read(written, order="dmy", ignore_offsets=False):
    moments, faults = TimeReader(order, ignore_offsets, list).read("at", pl.Series(written), ZONE)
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
    invalid += ["infinity", "2012-04-03 10:00 PST", "2012-04-03T10:00:00+99:00", "2012-04-03T10:0", "9" * 40]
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
