import json

import numpy as np
import polars as pl
import pytest

from pta_pipeline.base.geo import haversine_km
from pta_pipeline.errors import PtaError
from pta_pipeline.store.inputs.removal import remove_file
from tests.ingest.samples import CHECKINS, WORKERS, table, utc

VENUES = "venue_id,name,category,lat,lon"


def tweets(*rows):
    return "".join(
        f"{n}\t19000000001\t{lat}\t{lon}\t2012-07-24 04:25:41\t{text}\t\n"
        for n, (lat, lon, text) in enumerate(rows, 1000)
    )


def test_a_named_venue_in_reach_beats_a_nearer_one(desk):
    places = [
        ("near", "Main St", 40.7, "Travel > Road", None),
        ("named", "Joe's Café", 40.7005, "Dining > Cafe, Coffee, and Tea House", None),
        ("part", "Joe", 40.7001, "Shop", None),
        ("far", "Far Diner", 40.702, "Dining > Diner", None),
        ("closed", "Old Bar", 40.7002, "Bar", "2011-01-01"),
    ]
    frame = pl.DataFrame(
        places, ["fsq_place_id", "name", "latitude", "fsq_category_labels", "date_closed"], orient="row"
    )
    frame.with_columns(pl.concat_list("fsq_category_labels"), longitude=-74.1).write_parquet(
        desk.root / "places"
    )
    texts = ["I'm at JOES CAFE (1 Main St)", "hello", "I'm at Far Diner", "I'm at Old Bar", "at Joey's"]
    report = desk.ingest(
        tweets(*((40.7, -74.1, text) for text in texts), (40.8, -74.1, "")), venues=desk.root / "places"
    )
    assert report.matched == 5
    assert desk.rows("checkins", "venue_id", "category") == [
        ("named", "Cafe, Coffee, and Tea House"),
        *[("near", "Road")] * 4,
        ("at:40.8000,-74.1000", None),
    ]


def test_the_nearest_venue_matches_brute_force_across_the_date_line(desk):
    random = np.random.default_rng(0)
    lat, lon = -16.8 + random.uniform(0, 0.01, 240), (random.uniform(179.995, 180.005, 240) + 180) % 360 - 180
    venues = desk.file("venues", table([(n, "", "Bar", lat[n], lon[n]) for n in range(40)], VENUES))
    desk.ingest(
        tweets(*((lat[n], lon[n], "") for n in range(40, 240))), venues=venues, timezone="Pacific/Fiji"
    )
    km = haversine_km(lat[40:, None], lon[40:, None], lat[:40], lon[:40])
    expected = [str(row.argmin()) if row.min() <= 0.1 else None for row in km]
    assert 50 < expected.count(None) < 150
    assert [
        venue if category else None for venue, category in desk.rows("checkins", "venue_id", "category")
    ] == expected


def test_later_venues_fill_in_and_can_be_taken_out(desk):
    when = utc("2012-07-24 10:00")
    desk.ingest(
        table(
            [
                ("1", "a", "", 40.1, -74, when),
                ("2", "a", "Own", 40.1, -74, when),
                ("3", "b", "", 40.2, -74, when),
            ]
        )
    )
    desk.ingest(tweets((40.3, -74, "")), name="tweets")
    original = desk.rows()
    first = desk.file("first", VENUES, "a,,,40.1,-74", "a,,Bar,40.1,-74", "c,,Gym,40.3001,-74")
    second = desk.file("second", VENUES, "a,,Pub,40.1,-74", "x,,Zoo,40.2,-74")
    assert "filled in 2 of 3 stored check-ins" in desk.ingest_paths(venues=first)[0].note
    desk.ingest_paths(venues=second)
    assert desk.rows("checkins", "venue_id", "category") == [
        ("c", "Gym"),
        ("a", "Bar"),
        ("a", "Own"),
        ("b", None),
    ]
    stored = desk.stored()
    desk.ingest_paths(venues=first)
    desk.ingest_paths(desk.root / "file")
    assert desk.stored() == stored
    remove_file(desk.folder, first)
    assert desk.rows("checkins", "category") == [(None,), ("Pub",), ("Own",), (None,)]
    remove_file(desk.folder, second)
    assert desk.rows() == original
    desk.ingest_paths(venues=first)
    remove_file(desk.folder, desk.root / "tweets")
    assert desk.rows("checkins", "worker_id") == [("1",), ("2",), ("3",)]


def test_ingesting_tweets_again_with_venues_replaces_them(desk):
    desk.ingest(tweets((40.3, -74, "")))
    desk.ingest(tweets((40.3, -74, "")), venues=desk.file("venues", VENUES, "c,,Gym,40.3001,-74"))
    assert desk.rows("checkins", "venue_id") == [("c",)]


def test_categories_roll_up_by_id_then_by_name(desk):
    leaf = {"id": "3", "name": "Ramen Restaurant"}
    tree = desk.file(
        "tree",
        json.dumps(
            [{"id": "1", "name": "Food", "categories": [{"id": "2", "name": "Asian", "categories": [leaf]}]}]
        ),
    )
    names = [("Noodles", "3"), ("ramen restaurant", ""), ("Food", "1"), ("Moon", "9")]
    content = table(
        [(n, "v", name, 40.7, -74, utc("2012-07-24"), key) for n, (name, key) in enumerate(names)],
        CHECKINS + ",category_id",
    )
    report = desk.ingest(content, category_tree=tree, category_level=2)
    assert desk.rows("checkins", "category") == [("Asian",), ("Asian",), ("Food",), ("Moon",)]
    assert "such as 'Moon'" in report.warnings[0]
    desk.ingest(
        WORKERS + ",categories", "w,40.7,-74,1333491480,1333495080,Asian|Moon|Food", category_tree=tree
    )
    assert desk.rows("workers", "categories") == [(["Food", "Moon"],)]
    with pytest.raises(PtaError, match="not a category tree"):
        desk.ingest(content, category_tree=desk.root / "file")


def test_venues_without_positions_join_by_id_alone(desk):
    venues = desk.file("venues", "POI_id,POI_catname", "a,Bar")
    checkins = desk.file("checkins", CHECKINS, "1,a,,40.1,-74,2012-07-24 10:00")
    desk.ingest_paths(checkins, desk.file("tweets", tweets((40.1, -74, ""))), venues=venues)
    assert desk.rows("checkins", "venue_id", "category") == [("at:40.1000,-74.0000", None), ("a", "Bar")]
