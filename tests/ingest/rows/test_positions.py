import json
import struct

import polars as pl
import pytest

from pta_pipeline.errors import PtaError
from tests.ingest.samples import table

T = "2012-04-03T10:00:00Z"
HERE, THERE = (40.75, -73.5), (40.5, -74.25)
BINARY = struct.pack("<BIdd", 1, 1, -73.5, 40.75)


def checkins(header, *cells):
    return table([(n, T, cell) for n, cell in enumerate(cells)], f"user,time,{header}")


def test_every_spelling_of_a_point(desk):
    points = [
        "POINT(-73.5 40.75)",
        "SRID=4326;Point Z (-73.5 40.75 12)",
        '{"type": "Point", "coordinates": [-73.5, 40.75]}',
        "{'lng': -73.5, 'lat': 40.75}",
        "{latitude=40.75, longitude=-73.5}",
        "geo:40.75,-73.5;u=10",
        "40.75° N, 73.5° W",
        BINARY.hex(),
        "0101000020E6100000" + BINARY[5:].hex().upper(),
        "(40.75, -73.5)",
        "[40.75, -73.5, 12]",
        "40.75 -73.5",
        "40,75; -73,5",
        "1 Main St\n(40.75, -73.5)",
    ]
    others = ["SRID=3857;POINT(-73.5 40.75)", "LINESTRING(-73.5 40.75, -74 41)", "POINT EMPTY", "40,75", ""]
    report = desk.ingest(checkins("location", *points, *others))
    assert desk.rows("checkins", "lat", "lon") == [HERE] * len(points)
    assert report.rejects == len(others)


def test_the_order_of_a_pair_is_shown_or_asked_for(desk):
    def read(header, cell, **options):
        return desk.read(checkins(header, cell), fields="lat lon", **options)[0]

    assert read("coords", "[139.7, 35.6]") == (35.6, 139.7)
    assert read("coords", "[11.6, 48.1]", timezone="Europe/Berlin") == (48.1, 11.6)
    assert read("lng_lat", "31.2,30.1") == (30.1, 31.2)
    assert read("x", "31.2,30.1", position_order="lonlat", columns={"position": "x"}) == (30.1, 31.2)
    assert read("wkt", "POINT(30.1 31.2)", position_order="latlon") == (30.1, 31.2)
    with pytest.raises(PtaError, match="--position-order"):
        read("lat_lng", "139.7,35.6")
    for timezone in ("Africa/Cairo", "UTC"):
        with pytest.raises(PtaError, match=r"line 2 of 'coords' could have .* --position-order"):
            read("coords", "31.2,30.1", timezone=timezone)


def test_geojson_with_a_feature_on_each_line(desk):
    feature = {"type": "Feature", "id": 1, "geometry": {"type": "Point", "coordinates": [31.2, 30.1]}}
    feature["properties"] = {"task_id": "t", "category": "Bar", "created_at": T, "deadline": T}
    whole = '{"type": "FeatureCollection", "features": [', json.dumps(feature), "]}"
    for lines in (whole, [json.dumps(feature)] * 2):
        assert desk.read(*lines, fields="task_id lat lon")[0] == ("t", 30.1, 31.2)


def test_both_ends_of_trips_and_jobs(desk):
    trip = {"origin": {"location": {"latitudeE7": 407500000, "longitudeE7": -735000000}}}
    trip |= {"destination": [-74.25, 40.5], "started_at": T, "ended_at": T}
    assert desk.read(json.dumps(trip), fields="from_lat from_lon to_lat to_lon") == [(*HERE, *THERE)]
    header = "task_id,category,created_at,deadline,pickup_location,delivery_point"
    fields = "lat lon dropoff_lat dropoff_lon"
    job = ("t", "Bar", T, T, "POINT(-73.5 40.75)")
    assert desk.read(table([(*job, "40.5,-74.25")], header), fields=fields) == [(*HERE, *THERE)]
    report = desk.ingest(table([(*job, "31.2,30.1")], header))
    assert "--position-order" in report.warnings[0]
    assert desk.rows("tasks", *fields.split()) == [(*HERE, None, None)]


def test_points_count_however_late_they_begin_or_if_there_are_no_rows(desk):
    rows = [(n, "Bar", *HERE, T, T, "POINT(-74.25 40.5)" * (n == 300)) for n in range(301)]
    desk.ingest(table(rows, "task_id,category,lat,lon,created_at,deadline,destination"))
    assert ("300", THERE[0]) in desk.rows("tasks", "task_id", "dropoff_lat")
    assert desk.ingest("origin,destination,started_at,ended_at\n").kind == "trips"


@pytest.mark.parametrize(
    ("column", "columns"),
    [
        ({"geometry": [BINARY]}, {}),
        ({"position": [[40.75, -73.5]]}, {}),
        ({"spot": [{"lng": -73.5, "lat": 40.75}]}, {"position": "spot"}),
    ],
)
def test_parquet_points(desk, column, columns):
    pl.DataFrame({"driver": [{"id": "d"}], "time": [T], **column}).write_parquet(desk.root / "a")
    content = (desk.root / "a").read_bytes()
    assert desk.read(content, fields="worker_id lat lon", kind="positions", columns=columns) == [("d", *HERE)]
