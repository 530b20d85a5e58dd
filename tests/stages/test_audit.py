"""Each rule of the audit catches an offer that breaks it alone."""

from dataclasses import replace

import pytest

from pta_pipeline.base.clock import MINUTE_US, to_us
from pta_pipeline.market.feeds.market import FeedMarket, live_answers
from pta_pipeline.market.offers.offer import Offer, Position, Stop, Terms
from pta_pipeline.market.snapshot import Plan
from pta_pipeline.stages.audit import infeasible
from pta_pipeline.stages.replay import replay_policy
from tests.town import DAY, ZONE, Town, at, dropoff, outcome, place, position, task, worker

TASKS = [
    task("t", 3),
    task("u", 4),
    task("v", 1),
    task("done", 1),
    task("far", 6),
    task("soon", 3, expires="09:15"),
    task("future", 3, published="09:10"),
    task("cancelled", 3, cancelled_at=at("09:10")),
    task("unready", 3, ready_at=at("10:11")),
    task("due", 3, service_minutes=20, due_at=at("09:35")),
    task("long", 3, service_minutes=20),
    task("booked", -1, ready_at=at("09:40")),
]
KM = {
    each["task_id"]: round((each["lat"] - place(0)["lat"]) / (place(1)["lat"] - place(0)["lat"]))
    for each in TASKS
}


def offer(worker_id, task_id, decision="09:10", since_km=0, works=0, answer_by_us=None, **changes):
    km, decision_us = abs(KM[task_id] - since_km), to_us(at(decision))
    arrives_us = decision_us + 2 * km * MINUTE_US
    times_us = arrives_us, arrives_us, arrives_us + works * MINUTE_US
    if task_id == "booked":
        times_us = arrives_us, to_us(at("09:40")), to_us(at("09:40"))
    stop = Stop("visit", *place(KM[task_id]).values(), *times_us)
    terms = Terms("Parcels", None, km, decision_us, (stop,))._replace(**changes)
    origin = Position(*place(since_km).values(), 0)
    return Offer(
        decision_us - 10 * MINUTE_US, decision_us, worker_id, task_id, 0.0, origin, terms, answer_by_us
    )


def unanswered(task_id, decision):
    return offer("a", task_id, decision, answer_by_us=to_us(at(decision)) + MINUTE_US)


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("audit")).ingest(
        workers=[
            *(worker(name, 0) for name in ("a", "b", "keen", "gone", "planner")),
            worker("picky", 0, categories="Lunch"),
            worker("brief", 0, until="09:30"),
        ],
        positions=[position("gone", 0, "09:05", "offline")],
        tasks=TASKS,
        outcomes=[
            outcome("b", "u", "09:15", "declined"),
            outcome("keen", "v", "09:11", "accepted"),
            outcome("planner", "booked", "09:11", "accepted"),
            outcome("outsider", "done", "09:05", "completed"),
        ],
    )
    with town.pipeline(shift_covers="end", rest_after_ignored=2) as pipeline:
        market = FeedMarket(pipeline.market.tables(DAY), DAY, ZONE, pipeline.settings, None, live_answers)

    def found(new, others=()):
        market.begin()
        for each in sorted([*others, *new], key=lambda each: each.decision_us):
            market.learn(each.decision_us)
            market.book(Plan([each], {}, [], {}), each.decision_us)
        return [fault.sentence.split(": ")[1] for fault in infeasible(market, [Plan(new, {}, [], {})])]

    return found


def test_lawful_offers_pass(faults):
    assert faults([offer("planner", "t", "09:20")], [offer("planner", "booked")]) == []
    assert faults([offer("a", "t"), offer("b", "u"), offer("a", "u", "09:20", since_km=3)]) == []
    assert (
        faults([offer("b", "t", "09:20"), offer("a", "long", "09:20", works=20)], [unanswered("t", "09:10")])
        == []
    )


@pytest.mark.parametrize(
    ("new", "others", "fault"),
    [
        (offer("a", "t", "17:10"), [], "the worker is offline"),
        (offer("stranger", "t"), [], "the worker is offline"),
        (offer("gone", "t"), [], "the worker is offline"),
        (offer("a", "future"), [], "the task is not published"),
        (offer("a", "cancelled"), [], "the task is cancelled"),
        (offer("a", "t"), [offer("a", "u")], "the worker is booked twice"),
        (offer("a", "t", "09:30", 3), [offer("a", "long", works=20)], "the worker is booked twice"),
        (offer("keen", "t", "10:10", 1), [offer("keen", "v")], "the worker is booked twice"),
        (offer("planner", "t", "09:30"), [offer("planner", "booked")], "the worker is booked twice"),
        (offer("a", "long", works=20), [offer("a", "v", "09:30")], "the worker is booked twice"),
        (
            offer("a", "v", "09:30"),
            [unanswered("t", "09:10"), unanswered("u", "09:20")],
            "the worker is resting",
        ),
        (offer("a", "t", "09:30", 3), [offer("a", "t")], "the pair is offered twice"),
        (offer("a", "t"), [offer("b", "t", "09:20")], "the task is overfilled"),
        (offer("a", "done"), [], "the task is overfilled"),
        (offer("a", "far"), [], "the task is out of range"),
        (offer("a", "unready"), [], "the task is offered too early"),
        (offer("a", "soon"), [], "the worker arrives too late"),
        (offer("a", "due", works=20), [], "the job ends after it is due"),
        (offer("brief", "long", works=20), [], "the job runs past the shift"),
        (offer("picky", "t"), [], "the category is not allowed"),
        (offer("b", "u", "09:20"), [], "the worker had refused or visited the task"),
        (offer("a", "u", "09:20"), [offer("a", "t")], "the worker is not where the offer has them"),
        (offer("a", "t", distance_km=2), [], "the distance or a time is misstated"),
        (offer("a", "long"), [], "the distance or a time is misstated"),
    ],
)
def test_a_broken_rule_is_named(faults, new, others, fault):
    assert faults([new], others) == [fault]


def _late(stops, place, minutes):
    task_id, stop = stops[place]
    moved = {
        name: getattr(stop, name) + minutes * MINUTE_US for name in ("arrives_us", "starts_us", "ends_us")
    }
    return [*stops[:place], (task_id, stop._replace(**moved)), *stops[place + 1 :]]


@pytest.fixture(scope="module")
def route_faults(tmp_path_factory):
    """`a` is to pick up `p` and `q`, and then drop them off. They are due at 09:45, and home is at 6 km."""
    tasks = [
        task(name, km, load=2, due_at=at("09:45"), **dropoff(km + 3)) for name, km in [("p", 1), ("q", 2)]
    ]
    shift = worker("a", 0, capacity=4, end_lat=place(6)["lat"], end_lon=place(6)["lon"])
    town = Town(tmp_path_factory.mktemp("routes")).ingest(workers=[shift], tasks=tasks)
    with town.pipeline(algorithm="routes", max_jobs=2) as pipeline:
        policy = replay_policy(pipeline.given("assignments", DAY))
        instance = pipeline.instances(DAY)[54]
    policy.market.begin()
    market, plan = policy.market, policy.decide(instance).plan
    tables, rules = market.tables, market.rules

    def found(change=list, max_jobs=2, **stated):
        market.tables = replace(tables, workers=tables.workers.with_columns(**stated))
        market.rules = rules.model_copy(update={"max_jobs": max_jobs})
        routes = [route._replace(stops=change(route.stops)) for route in plan.routes]
        return [fault.sentence.split(": ")[1] for fault in infeasible(market, [plan._replace(routes=routes)])]

    return found


@pytest.mark.parametrize(
    ("broken", "fault"),
    [
        ({}, None),
        ({"change": lambda stops: stops[1:]}, "the route lacks a stop"),
        ({"change": lambda stops: stops[:-1]}, "the route lacks a stop"),
        ({"max_jobs": 1}, "the worker has too many jobs"),
        ({"radius_km": 1.5}, "the task is out of range"),
        ({"change": lambda stops: _late(stops, 3, 30)}, "a job ends after it is due"),
        ({"capacity": 3.0}, "the worker is overloaded"),
        ({"stint_until_us": to_us(at("09:21"))}, "the job runs past the shift"),
        ({"change": lambda stops: _late(stops, 2, -1)}, "the distance or a time is misstated"),
    ],
)
def test_a_broken_route_is_named(route_faults, broken, fault):
    assert route_faults(**broken) == [fault] * bool(fault)
