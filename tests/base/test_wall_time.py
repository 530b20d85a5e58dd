import json
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from pta_pipeline.base.clock import to_us
from pta_pipeline.base.wall_time import moments_of, wall_time
from pta_pipeline.base.zoned_frames import safely_zoned
from tests.changed_clocks import CHANGED, changed_clocks

ZONES = ["America/Vancouver", "America/Havana", "Africa/Casablanca", "Australia/Lord_Howe", "Pacific/Apia"]


@pytest.mark.parametrize("name", ZONES)
def test_columns_agree_with_the_standard_library_on_the_packages_rules(name):
    with (files("tzdata") / "zoneinfo" / name).open("rb") as file:
        rules = ZoneInfo.from_file(file)
    days = [datetime(year, 1, 1, tzinfo=UTC) + timedelta(day) for year in (2011, 2026) for day in range(365)]
    changes = [
        day for day in days if len({(day + timedelta(n)).astimezone(rules).utcoffset() for n in (-1, 2)}) > 1
    ]
    moments = days + [
        day + timedelta(minutes=30 * n, microseconds=-less)
        for day in changes
        for n in range(48)
        for less in (0, 1)
    ]
    shown = pl.DataFrame({"at": [*moments, None]}).select(wall_time(pl.col("at"), name))["at"]
    assert shown.to_list() == [*(each.astimezone(rules).replace(tzinfo=None) for each in moments), None]
    walls = [each.replace(tzinfo=None) for each in moments]
    readings = [[to_us(wall.replace(tzinfo=rules, fold=fold)) for fold in (0, 1)] for wall in walls]
    for repeated, pick in (("first", lambda both: both[0]), ("last", max)):
        assert moments_of(pl.Series(walls), name, repeated).dt.epoch("us").to_list() == list(
            map(pick, readings)
        )


def test_the_systems_rules_are_not_used_even_if_they_were_loaded_first(tmp_path):
    code = f"""
from datetime import datetime
from zoneinfo import ZoneInfo
print(datetime(2024, 1, 1, tzinfo=ZoneInfo({CHANGED!r})).strftime('%z'))
import pta_pipeline
print(datetime(2024, 1, 1, tzinfo=ZoneInfo({CHANGED!r})).strftime('%z'))"""
    with changed_clocks(tmp_path):
        system = os.environ | {"PYTHONTZPATH": str(tmp_path / "zones")}
        ended = subprocess.run([sys.executable, "-c", code], env=system, capture_output=True, text=True)
    assert ended.stdout.split() == ["-0600", "-0300"]


@pytest.mark.parametrize(("months", "label"), [([1], "Etc/GMT+6"), ([1, 7], "UTC")])
def test_a_frame_for_users_bears_a_zone_that_polars_has_right(tmp_path, months, label):
    moments = [datetime(2024, month, 1, tzinfo=UTC) for month in months]
    at = pl.col("at").dt.convert_time_zone
    frame = pl.DataFrame({"at": moments}).select(
        at(CHANGED), inner=pl.concat_list(pl.struct(at(CHANGED))), other=at("Asia/Tokyo")
    )
    with changed_clocks(tmp_path):
        safe = safely_zoned(frame)
        assert safe.rows() == [(each, [{"at": each}], each) for each in moments]
    assert (safe["at"].dtype.time_zone, safe["other"].dtype.time_zone) == (label, "Asia/Tokyo")


def test_times_are_read_and_shown_by_our_rules_where_the_libraries_have_others(pta, tmp_path):
    (file := tmp_path / "orders.csv").write_text(
        "task_id,category,lat,lon,published_at,expires_at\n"
        "t,Parcels,41,-87,2024-01-10 09:02,10 Jul 2024 11:00 pm\n"
    )
    query = "FROM tasks SELECT published_at, later: [expires_at], h: hour(expires_at), s: epoch(published_at)"
    with changed_clocks(tmp_path):
        pta("ingest", file, "--timezone", CHANGED)
        table, csv, rows = (pta("sql", query, "--format", form).out for form in ("table", "csv", "json"))
    assert json.loads(rows) == [
        {
            "published_at": "2024-01-10T09:02:00-06:00",
            "later": ["2024-07-10T23:00:00-05:00"],
            "h": 23,
            "s": datetime(2024, 1, 10, 15, 2, tzinfo=UTC).timestamp(),
        }
    ]
    assert '2024-01-10T09:02:00-06:00,"[""2024-07-10T23:00:00-05:00""]"' in csv
    assert "2024-01-10 09:02:00-06:00" in table
