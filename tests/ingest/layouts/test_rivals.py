import pytest

from pta_pipeline.errors import PtaError
from tests.ingest.samples import table

T, LATER = "2012-04-03 10:00", "2012-04-09 03:00"
REST = {
    "tasks": {"category": "Bar", "lat": 40.7, "lon": -74, "created_at": T, "deadline": LATER},
    "workers": {"lat": 40.7, "lon": -74, "shift_start": T, "shift_end": LATER},
    "outcomes": {"task_id": "t", "status": "completed", "created_at": T},
    "positions": {"lat": 40.7, "lon": -74, "created_at": T},
}


def feed(kind, header, rows):
    rest = REST[kind]
    return table([(*row, *rest.values()) for row in rows], ",".join([header, *rest]))


@pytest.mark.parametrize(
    ("kind", "header", "rows", "field"),
    [
        ("tasks", "job_id,stop_id", [*((n, f"s{n}") for n in range(300)), (0, "last")], "task_id"),
        ("tasks", "task_id,posted_date", [("t", "2012-04-03 11:30")], "published_at"),
        ("workers", "id,Staff No", [(1, "a")], "worker_id"),
        ("positions", "id,device_id", [(1, "a"), (2, "a"), (2, "a")], "worker_id"),
        ("positions", "worker_id,gps_time", [("w", "2012-04-03 09:41")], "at"),
        ("outcomes", "user_id,courier_uuid", [("c", "d")], "worker_id"),
        ("outcomes", "user_id,driver_name", [("c1", "Ann"), ("c2", "Ann")], "worker_id"),
    ],
)
def test_a_weak_name_with_a_rival_stops_until_one_is_chosen(desk, kind, header, rows, field):
    content, rival = feed(kind, header, rows), header.split(",")[1]
    with pytest.raises(PtaError, match=f"{field} could be .* or '{rival}'.* --column {field}=HEADER"):
        desk.ingest(content, kind=kind)
    assert desk.ingest(content, kind=kind, columns={field: rival}, dry_run=True).columns[field] == rival


@pytest.mark.parametrize(
    ("kind", "header", "rows"),
    [
        ("tasks", "order_id,id", [("a", 1), ("b", 2)]),
        ("workers", "id,name", [(1, "Ann"), (2, "Bo"), (1, "Ann")]),
        ("outcomes", "user_id,driver_name", [(1, "Ann"), (2, "Bo")]),
        ("outcomes", "worker_id,event_date", [(1, "2012-04-03")]),
    ],
)
def test_a_harmless_neighbour_is_only_listed(desk, kind, header, rows):
    assert desk.ingest(feed(kind, header, rows), dry_run=True).unused_columns == header.split(",")[1:]
