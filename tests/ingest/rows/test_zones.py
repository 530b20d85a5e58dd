"""Evidence of a time's zone, wherever it stands. The workspace is in New York, and 22:18 UTC is meant."""

from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pta_pipeline.errors import PtaError
from tests.ingest.rows.test_times import read
from tests.ingest.samples import table, utc

MEANT = utc("2012-04-03 22:18")


def test_zones_named_in_the_cell():
    spellings = [
        "2012-04-03 22:18 (UTC)",
        "2012-04-03T22:18[UTC]",
        "2012-04-03T23:18:00[Europe/Lisbon]",
        "2012-04-04 07:18:00.000 Asia/Tokyo",
        "2012-04-03 19:18 America/Argentina/Buenos_Aires",
        "3/4/2012 3:18 PM (US/Pacific)",
        "2012-04-03 15:18 PDT",
        "2012-04-03 14:18 PST",
        "2012-04-03 17:18 CT",
        "2012-04-04 00:18 CEST",
        "2012-04-04 03:48 (GMT+5:30)",
        "2012-04-03 17:18 Etc/GMT+5",
        "2012-04-03 17:18 (Central Daylight Time)",
        "2012-04-04 00:18 Central European Summer Time",
        "2012-04-03 22:18 +0000 (Somewhere Mean Time)",
        "2012-04-03 23:18 (Lisbon)",
        "2012-04-03 18:18 (Tuesday)",
        "2012-04-03 18:18 (pickup time)",
        "2012-04-03 18:18 (local time)",
    ]
    assert dict(zip(spellings, read(spellings), strict=True)) == dict.fromkeys(spellings, MEANT)
    unknown = ["2012-04-03 22:18 IST", "2012-04-03 22:18 [Europe/Atlantis]", "2012-04-03 22:18 (XYZ)"]
    assert all("unknown zone" in fault for fault in read(unknown))


def test_zones_named_in_the_header(desk):
    hours = {"seen_utc_time": 22, "seenAtUTCTime": 22, "Seen (GMT+1)": 23, "seen_at_pst": 15, "west_gate": 18}
    for header, hour in hours.items():
        lines = f"user,lat,lon,{header}", f"u,40.7,-74,2012-04-03 {hour}:18"
        assert desk.read(*lines, fields="checked_in_at", columns={"checked_in_at": header}) == [(MEANT,)]
    lines = "user,lat,lon,Date (UTC),Time", "u,40.7,-74,2012-04-03,22:18"
    assert desk.read(*lines, fields="checked_in_at", columns={"checked_in_at": "4+5"}) == [(MEANT,)]
    lines = "user,lat,lon,Time (America/Chicago)", "u,40.7,-74,2012-04-03 17:18"
    assert desk.read(*lines, fields="checked_in_at") == [(MEANT,)]


def test_a_column_of_zones(desk):
    cells = {"UTC": "22:18", "Europe/Lisbon": "23:18", "-07:00": "15:18", "": "18:18", "EST": "18:18"}
    cells |= {"Pacific Time (US & Canada)": "15:18", "-240": "18:18", "Asia/Tokyo": "22:18Z", "60": "23:18"}
    rows = [(n, 40.7, -74, f"2012-04-03 {clock}", zone) for n, (zone, clock) in enumerate(cells.items())]
    content = table(rows, "user,lat,lon,time,Time Zone")
    desk.ingest(content)
    assert desk.rows("checkins", "checked_in_at") == [(MEANT,)] * 8
    assert [(line, "unknown zone" in reason) for line, reason in desk.rejects()] == [(10, True)]
    assert desk.read(content, fields="checked_in_at", columns={"timezone": ""})[3] == (MEANT,)


def test_a_column_of_zones_yields_to_the_header_and_to_the_user(desk):
    row = "u,40.7,-74,2012-04-03 22:18,Asia/Tokyo"
    assert desk.read("user,lat,lon,utc_time,tz", row, fields="checked_in_at") == [(MEANT,)]
    assert desk.read("user,lat,lon,time,tz", row, fields="checked_in_at", source_timezone="UTC") == [(MEANT,)]


def test_each_end_of_a_trip_may_have_its_zone(desk):
    header = "from_lat,from_lon,to_lat,to_lon,start_time,start_tz,end_time,end_tz"
    row = "40.7,-74,41,-87,2012-04-03 18:18,US/Eastern,2012-04-03 17:18,US/Central"
    assert desk.read(header, row, fields="started_at ended_at") == [(MEANT, MEANT)]


@pytest.mark.parametrize(("is_from_arrow", "hour"), [(False, 22), (True, 18)])
def test_int96_is_utc_unless_arrow_says_that_it_has_no_zone(desk, is_from_arrow, hour):
    rows = pa.table({"user": ["u"], "lat": [40.7], "lon": [-74.0], "time": [datetime(2012, 4, 3, hour, 18)]})
    pq.write_table(rows, desk.root / "a", use_deprecated_int96_timestamps=True, store_schema=is_from_arrow)
    assert desk.read((desk.root / "a").read_bytes(), fields="checked_in_at") == [(MEANT,)]


def test_ignored_offsets_include_names_and_numbers_since_1970():
    written = ["1333477080", "1333477080000", "2012-04-03 18:18 (UTC)", "2012-04-03 18:18 Asia/Tokyo"]
    assert read(written, ignore_offsets=True) == [MEANT] * 4


def test_an_option_that_changes_nothing_says_so(desk):
    def idle(time, **options):
        report = desk.ingest("user,category,lat,lon,time", f"u,Bar,40.7,-74,{time}", dry_run=True, **options)
        return {warning.split()[0] for warning in report.warnings if "changed nothing" in warning}

    options = {"source_timezone": "UTC", "date_order": "dmy", "year": 2012}
    assert idle("3/4 18:18", **options) == set()
    assert idle("2012-04-03 18:18", ignore_offsets=True) == {"--ignore-offsets"}
    options |= {"worker": "w", "statuses": {"a": "online"}, "position_order": "latlon"}
    assert len(idle("1333477080", **options)) == len(options)


def test_a_zone_without_summer_time_is_questioned_only_where_it_is_chosen(desk):
    (warning,) = desk.ingest(table(), timezone="EST").warnings
    assert warning.startswith("EST has no summer time")
    assert "America/New_York" in warning
    assert desk.ingest(table(), timezone="EST").warnings == []
    assert "no summer time" in desk.ingest(table(), timezone=None, source_timezone="EST").warnings[0]
    with pytest.raises(PtaError, match="cut in EST"):
        desk.ingest(table())
