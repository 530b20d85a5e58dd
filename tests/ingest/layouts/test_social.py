import json

import polars as pl
import pytest

from pta_pipeline.errors import PtaError
from tests.ingest.samples import twitter_time, utc

WHEN = utc("2010-07-24 04:25:41")
CITY = [[-74.3, 40.5], [-74.3, 40.9], [-73.7, 40.9], [-73.7, 40.5]]


def assert_no_secret_is_stored(desk):
    for path, content in desk.stored().items():
        stored = pl.read_parquet(path).write_json() if path.suffix == ".parquet" else content.decode()
        assert "secret" not in stored


def test_icwsm_tweets_with_bare_quotes(desk):
    tweets = [(1, '"secret, name, time, at', "ab12"), (2, 'a secret"', ""), (3, "plain secret", "ab12")]
    lines = [
        f"{user}\t19000000001\t40.7\t-74.1\t2010-07-24 04:25:41\t{text}\t{place}"
        for user, text, place in tweets
    ]
    report = desk.ingest(*lines, lines[2].replace("40.7", "140.7"), "the rest of a secret\tab12")
    assert report.layout.startswith("ICWSM 2011")
    assert desk.rows() == [(user, "at:40.7000,-74.1000", None, 40.7, -74.1, WHEN) for user in "123"]
    assert [line for line, _ in desk.rejects()] == [4, 5]
    assert_no_secret_is_stored(desk)


def test_twitter_v1(desk):
    def tweet(user, **place):
        return json.dumps(
            {"created_at": twitter_time(WHEN), "text": "secret \ud83d", "user": {"id": user}} | place
        )

    report = desk.ingest(
        '{"limit": {"track": 5}}',
        tweet(2**62 + 1, coordinates={"coordinates": [-74.1, 40.7]}, geo={"coordinates": [40.7, -74.1]}),
        tweet(5, coordinates=None, geo={"coordinates": [40.8, -74.2]}),
        tweet(6, place={"bounding_box": {"coordinates": [[[-74.3, 40.9]] * 4]}}),
        tweet(7, coordinates=None, place={"bounding_box": {"coordinates": [CITY]}}),
        tweet(8, coordinates=None, place=None),
        tweet(9)[:-10],
    )
    assert (report.layout, report.filtered) == ("Twitter v1.1 (JSON)", 3)
    assert desk.rows("checkins", "worker_id", "lat", "lon") == [
        ("4611686018427387905", 40.7, -74.1),
        ("5", 40.8, -74.2),
        ("6", 40.9, -74.3),
    ]
    assert desk.rejects() == [(7, "the line is not a JSON object")]
    assert_no_secret_is_stored(desk)


def test_x_v2_pages_stream_lines_and_flattened_tweets(desk):
    def tweet(user, **geo):
        return {
            "id": "1",
            "author_id": user,
            "created_at": "2010-07-24T04:25:41.000Z",
            "text": "secret",
            "geo": geo,
        }

    point, box = {"coordinates": [-74.1, 40.7]}, {"bbox": [-74.3, 40.5, -73.7, 40.9]}
    page = {
        "data": [tweet("1", coordinates=point), tweet("2", place_id="p")],
        "includes": {"places": [{"id": "p", "geo": box}]},
    }
    records = [
        page,
        {"data": tweet("3", coordinates=point)},
        tweet("4", coordinates=point),
        tweet("5", geo=box),
    ]
    report = desk.ingest("429 Too Many Requests", *map(json.dumps, [*records, {"meta": {"result_count": 0}}]))
    assert (report.layout, report.rows, report.filtered) == ("X v2 (JSON)", 7, 3)
    assert desk.rows("checkins", "worker_id", "lat", "checked_in_at") == [
        (user, 40.7, WHEN) for user in "134"
    ]
    assert desk.rejects() == [(1, "the line is not a JSON object")]
    assert_no_secret_is_stored(desk)


SWARM = {
    "count": 4,
    "items": [
        {
            "createdAt": 1279945541,
            "venue": {
                "id": "v1",
                "location": {"lat": 40.7, "lng": -74.1},
                "categories": [{"name": "Pub"}, {"name": "Bar", "primary": True}],
            },
        },
        {
            "createdAt": "2010-07-24 04:25:41.000000",
            "lat": 40.8,
            "lng": -74.2,
            "venue": {"id": "v2", "name": "Home"},
        },
        {"createdAt": 1279945541, "lat": 40.9, "lng": -74.3},
        {"createdAt": 1279945541, "shout": "hello"},
    ],
}


def test_a_swarm_export_belongs_to_the_worker_who_is_named(desk):
    report = desk.ingest(json.dumps(SWARM, indent=2), name="checkins2.json")
    assert "its worker_id is 'checkins'. Set another with --worker" in report.warnings[0]
    desk.ingest(json.dumps(SWARM, indent=2), worker="ann")
    assert desk.rows() == [
        ("ann", "at:40.9000,-74.3000", None, 40.9, -74.3, WHEN),
        ("ann", "v1", "Bar", 40.7, -74.1, WHEN),
        ("ann", "v2", None, 40.8, -74.2, WHEN),
    ]
    assert len(desk.rejects()) == 1


def test_a_swarm_api_answer_whole_or_cut_off(desk):
    answer = json.dumps({"meta": {"code": 200}, "response": {"checkins": SWARM}}, indent=1)
    with pytest.raises(PtaError, match=r"line \d+ is not valid JSON"):
        desk.ingest(answer[:-40])
    assert desk.ingest(answer).kept == 3
