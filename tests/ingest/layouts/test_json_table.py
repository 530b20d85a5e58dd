import json

import pytest

from pta_pipeline.errors import PtaError
from tests.ingest.samples import utc

T = "2012-04-03T10:00:00Z"
TASK = {"id": "t", "category": "Bar", "lat": 40.7, "lng": -74, "createdAt": T, "expiresAt": T}
VISIT = {"createdAt": T, "timeZoneOffset": 0, "venue": {"id": "v", "name": "Pub", "lat": 40.7, "lng": -74}}


@pytest.mark.parametrize(
    "document",
    [
        {"items": [TASK]},
        {"status": "ok", "timestamp": T, "a": 1, "links": [{"rel": "next"}], "result": {"tasks": [TASK]}},
        {"took": 1, "hits": {"total": 1, "hits": [{"_id": "x", "_source": TASK}]}},
        {"data": {"tasks": {"edges": [{"node": TASK}]}}},
        TASK | {"parcels": [{"id": "p", "category": "Box"}]},
    ],
)
def test_rows_are_found_in_any_envelope(desk, document):
    assert desk.read(json.dumps(document), fields="task_id category") == [("t", "Bar")]


def test_an_envelope_lends_its_worker_and_its_zone(desk):
    track = {"driver_id": 7, "meta": {"tz": "UTC"}, "points": [{"lat": 40.7, "lon": -74, "time": T[:-1]}]}
    assert desk.read(json.dumps(track), fields="worker_id at", kind="positions") == [("7", utc(T[:-1]))]


def test_an_envelope_with_two_tables_is_refused(desk):
    with pytest.raises(PtaError, match="several lists of rows: 'open', 'closed'"):
        desk.ingest(json.dumps({"open": [TASK], "closed": [TASK]}))


@pytest.mark.parametrize(
    ("record", "options"),
    [
        (VISIT | {"driverId": "w"}, {}),
        (VISIT | {"user": "w"}, {}),
        (VISIT | {"wer": "w"}, {"columns": {"worker_id": "wer"}}),
        (VISIT, {"kind": "positions", "worker": "w"}),
        ({"user": {"id": "w"}, "created_at": T, "text": "Hi", "coordinates": [40.7, -74]}, {}),
        ({"author_id": "w", "created_at": T, "text": "Hi", "location": {"lat": 40.7, "lon": -74}}, {}),
    ],
)
def test_a_platforms_own_records_are_no_social_export(desk, record, options):
    assert desk.read(json.dumps(record), fields="worker_id lat", **options) == [("w", 40.7)]
