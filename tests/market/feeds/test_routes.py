"""Workers with several jobs. Travel takes two minutes for each kilometre."""

import json

import polars as pl
import pytest

from pta_pipeline import PtaError, assign
from pta_pipeline.stages.scenario import scenario_as_run
from pta_pipeline.workflows.forget import forget
from pta_pipeline.workflows.past_decisions import dispatched_decisions, replayed_decisions
from tests.town import DAY, at, checkin, dropoff, outcome, place, position, task, worker

BUNDLES = {"algorithm": "soonest", "max_jobs": 3, "radius_km": 20}
DAYS = BUNDLES | {"algorithm": "routes", "max_jobs": 10, "offer_ahead_minutes": 600}


def run(town, since, until, **settings):
    assert town.dispatch(since, until, **settings).faults == []
    return town


def stops(town):
    arrives = "strftime(arrives_at + INTERVAL 1 SECOND, '%H:%M')"
    return town.sql(f"SELECT task_id, kind, {arrives} FROM stops ORDER BY worker_id, sequence").rows()


def last_route(town):
    route = town.sql("SELECT route FROM offer_events ORDER BY event_id DESC LIMIT 1").item()
    return [(stop["task_id"], stop["kind"]) for stop in route]


def meal(name, to_km, published="09:01", km=2, **more):
    return task(name, km, published, service_minutes=4, **dropoff(to_km, 2), **more)


def test_pickups_at_one_place_are_one_stop_and_the_app_gets_the_whole_route(town, pta):
    town.ingest(workers=[worker("a", 0)], tasks=[meal("far", 8), meal("near", 4) | {"service_minutes": 6}])
    run(town, "09:00", "09:10", **BUNDLES)
    route = [("far", "pickup", "09:14"), ("near", "pickup", "09:14")]
    assert stops(town) == [*route, ("near", "dropoff", "09:24"), ("far", "dropoff", "09:34")]
    events = [json.loads(line) for line in pta("offers").out.splitlines()]
    assert [event["event"] for event in events] == ["offered", "offered", "rerouted"]
    assert (events[1]["after_offer_id"], events[2]["offer_id"]) == (events[0]["offer_id"], None)
    assert events[2]["route"][-1] == {"task_id": "far", "kind": "dropoff", **place(8)} | {
        "arrives_at": town.sql("SELECT max(arrives_at) FROM stops").item().isoformat()
    }
    assert "Then task near" in pta("explain", "--worker", "a").out
    list(forget(town.folder, "a"))
    assert last_route(town) == []


@pytest.mark.parametrize(("due", "order"), [("10:00", "old new new old"), ("09:43", "old old new new")])
def test_a_job_is_added_on_the_way_unless_that_makes_another_late(town, due, order):
    town.ingest(workers=[worker("a", 0)], tasks=[meal("old", 12, km=6, due_at=at(due))])
    run(town, "09:00", "09:10", **BUNDLES)
    town.ingest(tasks=[meal("new", 9, "09:11", km=7)])
    run(town, "09:10", "09:20", **BUNDLES)
    run(town, "09:20", "09:40", **BUNDLES)
    rerouted = town.sql("SELECT route FROM offer_events WHERE event = 'rerouted' ORDER BY event_id")["route"]
    told = [stop["task_id"] for stop in rerouted[-1]]
    assert order.split()[-len(told) :] == told
    assert town.sql("SELECT ends_at FROM dispatches WHERE task_id = 'old'").item() <= at(due)
    assert town.sql("SELECT count(*) FROM offer_events WHERE event = 'offered'").item() == 2


@pytest.mark.parametrize(("limit", "offers"), [({}, 2), ({"max_jobs": 1}, 1), ({"capacity": 5}, 1)])
def test_a_workers_own_limits(town, limit, offers):
    town.ingest(
        workers=[worker("a", 0, **limit)], tasks=[meal(name, 12, load=3, expires="09:20") for name in "tu"]
    )
    assert len(run(town, "09:00", "09:20", **BUNDLES).offers()) == offers


@pytest.mark.parametrize(
    "settings", [{"algorithm": "nearest"}, BUNDLES, DAYS], ids=["one", "bundles", "days"]
)
def test_visits_use_up_the_capacity_and_the_way_home_counts(town, settings):
    home = {"end_lat": place(0)["lat"], "end_lon": place(0)["lon"]}
    tasks = [task(f"t{n}", 1, load=2, service_minutes=5) for n in range(3)]
    town.ingest(
        workers=[
            worker("a", 0, capacity=5),
            worker("b", 100, until="09:30", **home | {"end_lat": place(100)["lat"]}),
        ],
        tasks=[*tasks, task("far", 104, service_minutes=5)],
    )
    for minutes in (0, 20):
        run(town, f"09:{minutes}", f"09:{minutes + 20}", **settings)
    assert [who for _, who, _ in town.offers()] == ["a", "a"]


@pytest.fixture
def planned(town):
    """Visits of half an hour at 1, 2 and 3 km, all accepted."""
    tasks = [task(name, km, expires="17:00", service_minutes=30) for km, name in enumerate("xyz", 1)]
    town.ingest(workers=[worker("a", 0)], tasks=tasks)
    run(town, "09:00", "09:10", **DAYS)
    assert stops(town) == [("x", "visit", "09:12"), ("y", "visit", "09:44"), ("z", "visit", "10:16")]
    return town.ingest(outcomes=[outcome("a", name, "09:11", "accepted") for name in "xyz"])


@pytest.mark.parametrize(
    ("news", "until", "expected"),
    [
        ({}, "09:40", None),
        ({"outcomes": [outcome("a", "y", "09:15", "declined")]}, "09:20", {"x": "09:12", "z": "09:46"}),
        ({"outcomes": [outcome("a", "x", "09:25", "completed")]}, "09:30", {"y": "09:27", "z": "09:59"}),
        ({}, "10:00", {"x": "09:12", "y": "10:02", "z": "10:34"}),
        (
            {
                "tasks": [task("x", 1, expires="17:00", service_minutes=30, cancelled_at=at("09:15"))],
                "positions": [position("a", 1, "09:16")],
            },
            "09:20",
            {"y": "09:22", "z": "09:54"},
        ),
        (
            {"tasks": [task("x", 1, expires="17:00", service_minutes=60)]},
            "09:20",
            {"x": "09:12", "y": "10:14", "z": "10:46"},
        ),
    ],
    ids=["nothing", "declined", "done early", "overrunning", "cancelled", "longer"],
)
def test_the_rest_of_a_route_is_timed_anew(planned, news, until, expected):
    town = run(planned.ingest(**news), "09:10", until, **DAYS)
    if expected:
        assert {name: arrives for name, _, arrives in stops(town)} == expected
        assert [name for name, _ in last_route(town)] == list(expected)
    else:
        assert town.sql("SELECT count(*) FROM offer_events").item() == 4


def test_a_reported_pickup_times_the_drop_off(town):
    run(town.ingest(workers=[worker("a", 0)], tasks=[meal("t", 12)]), "09:00", "09:10", **BUNDLES)
    run(town.ingest(outcomes=[outcome("a", "t", "09:15", "picked_up")]), "09:10", "09:20", **BUNDLES)
    assert stops(town) == [("t", "dropoff", "09:35")]
    assert town.sql("SELECT status FROM dispatches").item() == "accepted"


def test_a_day_is_planned_over_split_shifts_and_offered_as_it_comes(town, pta):
    shifts = [worker("a", 0, until="10:00"), worker("a", 0, "13:00", "14:00")]
    tasks = [
        task("morning", 1, expires="09:50", service_minutes=40),
        task("any time", 0.5, expires="17:00", service_minutes=40),
    ]
    settings = DAYS | {"shift_covers": "end", "offer_ahead_minutes": 60}
    run(town.ingest(workers=shifts, tasks=tasks), "09:00", "14:00", **settings)
    assert town.offers() == [("09:00", "a", "morning"), ("13:00", "a", "any time")]
    assert (
        "the plan of the day had it for later"
        in pta("explain", "--task", "any time", "--at", "2024-04-10 09:05").out
    )


@pytest.mark.parametrize("settings", [BUNDLES, DAYS], ids=["bundles", "days"])
def test_a_replay_gives_the_rows_of_dispatch_and_both_can_be_rebuilt(town, settings):
    tasks = [meal(f"t{n}", 3 + n % 4, f"09:{7 * n:02}", km=n % 2) for n in range(8)]
    town.ingest(workers=[worker("a", 0), worker("b", 5)], tasks=tasks)
    run(run(town, "00:00", "09:30", **settings), "09:30", "12:00", **settings).replay(name="r", **settings)
    columns = "instance_start, worker_id, task_id, arrives_at, ends_at"
    dispatched, replayed = (
        town.sql(f"SELECT {columns} FROM {view} ORDER BY ALL") for view in ("dispatches", "assignments")
    )
    assert (len(dispatched), dispatched.equals(replayed)) == (8, True)
    past = dispatched_decisions(town.folder, DAY)
    assert not any(each.changed for each in past)
    again = replayed_decisions(town.folder, scenario_as_run(town.folder, "r"), DAY)
    assert [each.snapshot.digest() for each in again[: len(past)]] == [
        each.snapshot.digest() for each in past
    ]


@pytest.mark.parametrize("algorithm", ["soonest", "routes"])
def test_assign(algorithm):
    workers, tasks = pl.DataFrame([worker("a", 0)]), pl.DataFrame([task(f"t{km}", km) for km in (3, 1, 4, 2)])
    nothing = pl.DataFrame({"worker_id": ["a"], "category": "Other", "preference": 1.0})
    rows = assign(workers, tasks, at=at("09:10"), preferences=nothing, algorithm=algorithm, max_jobs=3)
    assert rows["task_id"].to_list() == ["t1", "t2", "t3"]
    assert rows["distance_km"].to_list() == pytest.approx([1, 1, 1])


def test_routes_refuses_checkins(town):
    with pytest.raises(PtaError, match="For check-ins, choose another algorithm"):
        town.ingest(checkins=[checkin("a", "x", 0, "09:01")]).dispatch("09:00", "09:10", algorithm="routes")
