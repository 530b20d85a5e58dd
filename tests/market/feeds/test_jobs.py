"""A job from offer to finish. Travel takes two minutes for each kilometre."""

from itertools import permutations

import pytest

from tests.town import at, dropoff, outcome, position, task, worker


def statuses(town):
    return town.sql("SELECT worker_id, task_id, status FROM dispatches ORDER BY instance_start, 1").rows()


def revocations(town):
    query = """SELECT strftime("at", '%H:%M'), worker_id, task_id, reason FROM offer_events"""
    return town.sql(f"{query} WHERE event = 'revoked' ORDER BY event_id").rows()


def both(town, until="12:00", **settings):
    """The offers, which dispatch in two pieces and a replay must agree on."""
    town.dispatch("09:00", "09:20", **settings)
    town.dispatch("09:00", until, **settings)
    town.replay(**settings)
    columns = "instance_start, worker_id, task_id, distance_km, arrives_at, starts_at, ends_at"
    dispatched, replayed = (
        town.sql(f"SELECT {columns} FROM {view} ORDER BY ALL") for view in ("dispatches", "assignments")
    )
    assert dispatched.equals(replayed)
    return town.offers()


def test_a_job_waits_works_and_drops_off_and_its_worker_stands_where_it_ended(town):
    job = task("job", 2, ready_at=at("09:20"), service_minutes=15, **dropoff(7, 3))
    town.ingest(workers=[worker("a", 0)], tasks=[job, task("next", 9, "09:15")])
    assert both(town) == [("09:00", "a", "job"), ("09:40", "a", "next")]
    times = ", ".join(
        f"strftime({name}_at + INTERVAL 1 SECOND, '%H:%M')" for name in ("arrives", "starts", "ends")
    )
    rows = town.sql(f"SELECT {times}, round(distance_km, 6) FROM dispatches ORDER BY instance_start").rows()
    assert rows == [("09:14", "09:20", "09:48", 2), ("09:54", "09:54", "09:54", 2)]


@pytest.mark.parametrize(
    ("more", "settings", "start", "reason"),
    [
        ({"ready_at": at("10:45")}, {}, "09:40", None),
        ({"ready_at": at("10:45")}, {"offer_ahead_minutes": 15}, "10:20", None),
        ({"ready_at": at("13:00"), "expires_at": at("14:00")}, {"offer_ahead_minutes": 0}, None, "not ready"),
        ({"due_at": at("09:45")}, {"service_minutes": 30}, "09:00", None),
        ({"due_at": at("09:45"), "service_minutes": 40}, {"service_minutes": 1}, None, "too late to finish"),
        ({"service_minutes": 200}, {"shift_covers": "start"}, "09:00", None),
        ({"service_minutes": 200}, {"shift_covers": "end"}, None, "run past the shift"),
        ({"cancelled_at": at("09:10")}, {}, None, "it was cancelled"),
        ({"expires_at": at("09:14")}, {"travel_overhead_minutes": 3}, None, "too late to arrive"),
    ],
)
def test_when_a_task_may_be_offered(town, pta, more, settings, start, reason):
    town.ingest(workers=[worker("a", 0, until="11:30")], tasks=[task("t", 1) | more])
    assert both(town, **settings) == ([(start, "a", "t")] if start else [])
    if reason:
        assert reason in pta("explain", "--task", "t").out.splitlines()[2]


@pytest.mark.parametrize("algorithm", ["pta", "spta", "tpta", "mcta", "nearest", "selective", "soonest"])
def test_priority_comes_first(town, algorithm):
    tasks = [task("low", 0.1, expires="09:15", priority=-1), task("high", 4, priority=2), task("usual", 1)]
    town.ingest(workers=[worker("a", 0, until="09:10")], tasks=tasks).dispatch(
        "09:00", "09:10", algorithm=algorithm
    )
    assert town.offers() == [("09:00", "a", "high")]


@pytest.mark.parametrize("algorithm", ["pta", "spta", "selective"])
def test_with_no_history_the_least_travel_decides(town, algorithm):
    order = (2, 0, 3, 1)
    town.ingest(
        workers=[worker(f"w{n}", n) for n in range(4)],
        tasks=[task(f"t{n}", km + 0.1) for n, km in enumerate(order)],
    )
    town.dispatch("09:00", "09:10", algorithm=algorithm)
    assert town.sql("SELECT sum(distance_km) FROM dispatches").item() == pytest.approx(0.4)


@pytest.mark.parametrize("algorithm", ["selective", "soonest"])
@pytest.mark.parametrize(("penalty", "offers"), [(0, [6]), (0.1, [3, 3])])
def test_the_workload_penalty_evens_out_work_with_no_history(town, algorithm, penalty, offers):
    tasks = [task(f"t{n}", 0, f"09:{n}1") for n in range(6)]
    town.ingest(workers=[worker("near", 0), worker("far", 1)], tasks=tasks)
    town.dispatch("09:00", "10:00", algorithm=algorithm, workload_penalty=penalty)
    assert town.sql("SELECT count(*) AS n FROM dispatches GROUP BY worker_id")["n"].to_list() == offers


def test_yesterdays_offers_are_no_part_of_todays_workload(town):
    tasks = [task("eve", 0, "23:31", "23:55"), task("today", 0, "24:11", "25:00")]
    town.ingest(
        workers=[worker("near", 0, "23:00", "26:00"), worker("far", 1, "23:00", "26:00")], tasks=tasks
    )
    town.dispatch("23:00", "25:00", algorithm="soonest", workload_penalty=0.5)
    assert [who for _, who, _ in town.offers()] == ["near", "near"]


def test_an_unanswered_offer_times_out_and_goes_to_another(town, pta):
    town.ingest(workers=[worker("silent", 0), worker("b", 3)], tasks=[task("t", 1)])
    town.ingest(outcomes=[outcome("b", "t", "09:21", "accepted")])
    assert both(town, offer_timeout_minutes=10) == [("09:00", "silent", "t"), ("09:10", "b", "t")]
    assert statuses(town) == [("silent", "t", "ignored"), ("b", "t", "accepted")]
    assert revocations(town) == [("09:20", "silent", "t", "timed_out")]
    assert "At 09:20 the offer was ignored: it timed out" in pta("explain", "--task", "t").out


def test_a_worker_who_keeps_ignoring_is_rested_until_heard_from(town, pta):
    tasks = [task(f"t{n}", n / 10, expires="13:00") for n in range(8)]
    town.ingest(
        workers=[worker("a", 0)],
        tasks=tasks,
        positions=[position("a", 0, clock) for clock in ("10:31", "10:55")],
    )
    assert [start for start, *_ in both(town, offer_timeout_minutes=5)] == [
        "09:00",
        "09:10",
        "09:20",
        "10:30",
    ]
    assert "was rested" in pta("explain", "--worker", "a", "--at", "2024-04-10 10:00").out


@pytest.mark.parametrize(
    ("answers", "start"),
    [
        ([], "09:50"),
        ([("09:11", "accepted")], "10:50"),
        ([("09:11", "accepted"), ("10:15", "completed")], "10:10"),
        ([("09:25", "completed")], "09:20"),
        ([("09:11", "accepted"), ("09:35", "abandoned")], "09:30"),
        ([("09:12", "ignored")], "09:10"),
    ],
)
def test_what_frees_a_worker(town, answers, start):
    town.ingest(
        workers=[worker("a", 0)],
        tasks=[task("job", 1, service_minutes=45), task("next", 2, "09:11", "12:00")],
    )
    for clock, status in answers:
        town.ingest(outcomes=[outcome("a", "job", clock, status)])
    assert both(town) == [("09:00", "a", "job"), (start, "a", "next")]
    assert statuses(town)[0][2] == (answers[-1][1] if answers else "offered")


def test_outcomes_may_come_late_twice_and_out_of_order(town):
    story = [("09:11", "accepted"), ("09:13", "accepted"), ("09:20", "abandoned")]
    orders = list(permutations(story))
    names = [str(n) for n in range(len(orders))]
    town.ingest(workers=[worker(n, 20 * int(n)) for n in names], tasks=[task(n, 20 * int(n)) for n in names])
    town.dispatch("09:00", "09:30")
    for step in (0, 1, 2, 1):
        town.ingest(outcomes=[outcome(n, n, *order[step]) for n, order in zip(names, orders, strict=True)])
    assert statuses(town) == [(n, n, "abandoned") for n in names]


def test_a_cancellation_revokes_the_offer_and_frees_the_worker_where_they_last_reported(town):
    job = task("job", 4, service_minutes=90)
    town.ingest(
        workers=[worker("a", 0)],
        tasks=[job, task("next", -3, "09:11")],
        positions=[position("a", 1, "09:15")],
    )
    town.ingest(outcomes=[outcome("a", "job", "09:11", "accepted")]).dispatch("09:00", "09:20")
    town.ingest(tasks=[job | {"cancelled_at": at("09:25")}])
    assert statuses(town) == [("a", "job", "revoked")]
    assert both(town) == [("09:00", "a", "job"), ("09:20", "a", "next")]
    assert town.sql("SELECT distance_km FROM dispatches WHERE task_id = 'next'").item() == pytest.approx(4)
    assert revocations(town) == [("09:25", "a", "job", "cancelled")]


@pytest.mark.parametrize("reported", ["in time", "late"])
def test_a_dispatchers_own_assignment_holds_and_displaces(town, pta, reported):
    tasks = [task("t", 0, service_minutes=30), task("u", 4, expires="12:00", service_minutes=30)]
    town.ingest(workers=[worker("a", 0), worker("b", 4)], tasks=tasks).dispatch("09:00", "09:10")
    town.ingest(outcomes=[outcome("b", "t", "09:12" if reported == "in time" else "09:05", "accepted")])
    town.ingest(tasks=[task("spare", 0, "09:21", "12:00")]).dispatch("09:10", "09:50")
    assert statuses(town) == [("a", "t", "revoked"), ("b", "u", "revoked"), ("a", "u", "offered")]
    assert sorted(row[1:] for row in revocations(town)) == [("a", "t", "displaced"), ("b", "u", "displaced")]
    assert "own assignment, task t" in pta("explain", "--worker", "b", "--at", "2024-04-10 09:30").out


def test_an_acceptance_after_the_time_out_takes_the_task_back(town):
    town.ingest(workers=[worker("slow", 0), worker("b", 3)], tasks=[task("t", 1)])
    town.ingest(outcomes=[outcome("slow", "t", "09:22", "accepted")])
    both(town, offer_timeout_minutes=5)
    assert statuses(town) == [("slow", "t", "accepted"), ("b", "t", "revoked")]


def test_a_revoked_pair_may_be_offered_again(town):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1, cancelled_at=at("09:15"))])
    town.ingest(tasks=[task("t", 1, "09:31")], outcomes=[outcome("a", "t", "09:45", "completed")])
    assert both(town) == [("09:00", "a", "t"), ("09:30", "a", "t")]
    assert [status for *_, status in statuses(town)] == ["revoked", "completed"]


def test_logging_off_ends_the_shifts_before_it_and_an_open_shift_ends_by_itself(town, pta):
    shifts = [worker("a", 0), worker("a", 0, "10:30") | {"online_until": None}]
    tasks = [
        task(name, 1, published, expires)
        for name, published, expires in [
            ("x", "10:01", "10:25"),
            ("y", "10:31", "11:00"),
            ("z", "11:31", "12:00"),
        ]
    ]
    town.ingest(workers=shifts, tasks=tasks, positions=[position("a", 0, "10:00", "offline")])
    assert both(town, max_shift_hours=1) == [("10:30", "a", "y")]
    assert "had logged off at 10:00" in pta("explain", "--worker", "a", "--at", "2024-04-10 10:10").out


def test_soonest_waits_for_a_nearer_worker_and_queues_behind_their_job(town, pta):
    tasks = [task("first", 0, service_minutes=15), task("meal", 0.5, "09:11", ready_at=at("09:20"))]
    town.ingest(workers=[worker("near", 0), worker("far", 5)], tasks=tasks)
    assert both(town, algorithm="soonest", instance_minutes=2, speed_kmh=10) == [
        ("09:00", "near", "first"),
        ("09:14", "near", "meal"),
    ]
    assert "held back" in pta("explain", "--task", "meal", "--at", "2024-04-10 09:10").out
    assert "setting out at 09:17" in pta("explain", "--task", "meal").out


@pytest.mark.parametrize(("earlier_tasks", "chosen"), [(0, "by_the_market"), (12, "outside")])
def test_soonest_spares_the_only_worker_near_a_busy_spot(town, earlier_tasks, chosen):
    rush = [task(f"r{n}", 0, "08:30", "08:40") for n in range(earlier_tasks)]
    town.ingest(workers=[worker("by_the_market", 0), worker("outside", 6.5)], tasks=[*rush, task("t", 3)])
    assert both(town, algorithm="soonest") == [("09:00", chosen, "t")]
