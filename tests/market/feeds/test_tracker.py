"""Facts that come late or change. Travel takes two minutes for each kilometre."""

from datetime import timedelta

import pytest

from pta_pipeline.store.ledger import jobs, reading_ledger
from pta_pipeline.workflows.forget import forget
from tests.town import DAY, at, dropoff, outcome, place, position, task, worker

TIMING_OUT = {"offer_timeout_minutes": 5, "algorithm": "nearest"}


def statuses(town):
    return town.sql("SELECT worker_id, task_id, status FROM dispatches ORDER BY instance_start, 1").rows()


def told(town):
    """All but the making of offers."""
    query = "SELECT worker_id, task_id, event, reason FROM offer_events WHERE reason IS NOT NULL"
    return town.sql(f"{query} ORDER BY event_id").rows()


def run(town, since, until, **settings):
    assert town.dispatch(since, until, **settings).faults == []
    return town


@pytest.mark.parametrize("is_accepted", [False, True])
def test_a_task_that_comes_back_after_its_cancellation_is_offered_afresh(town, is_accepted):
    job = task("t", 1, service_minutes=30)
    run(town.ingest(workers=[worker("a", 0)], tasks=[job]), "09:00", "09:10", **TIMING_OUT)
    if is_accepted:
        town.ingest(outcomes=[outcome("a", "t", "09:11", "accepted")])
    run(town.ingest(tasks=[job | {"cancelled_at": at("09:12")}]), "09:10", "09:20", **TIMING_OUT)
    town.ingest(tasks=[job if is_accepted else job | {"published_at": at("09:21")}, task("u", 2, "09:31")])
    run(town, "09:20", "09:40", **TIMING_OUT)
    assert statuses(town) == [("a", "t", "revoked"), ("a", "t", "ignored"), ("a", "u", "offered")]


@pytest.fixture
def timed_out(town):
    """`a` was offered `t` at 09:10, and `b` at 09:20."""
    town.ingest(workers=[worker("a", 0), worker("b", 3)], tasks=[task("t", 1, service_minutes=30)])
    return run(town, "09:00", "09:20", **TIMING_OUT)


def test_an_acceptance_that_arrives_late_restores_the_offer(timed_out):
    town = timed_out.ingest(outcomes=[outcome("a", "t", "09:12", "accepted")])
    assert statuses(town) == [("a", "t", "ignored"), ("b", "t", "offered")]
    run(town, "09:20", "09:30")
    assert statuses(town) == [("a", "t", "accepted"), ("b", "t", "revoked")]
    assert told(town)[1:] == [("b", "t", "revoked", "displaced"), ("a", "t", "offered", "restored")]
    assert (
        town.sql("SELECT count(DISTINCT (offer_id, ends_at)) FROM offer_events WHERE worker_id = 'a'").item()
        == 1
    )
    with reading_ledger(town.folder) as ledger:
        changes = [change[:3] for *_, change in jobs.history(ledger, [1])]
    minutes = [
        (state, *((each - changes[0][1]) // 60_000_000 for each in times)) for state, *times in changes
    ]
    assert minutes == [("offered", 0, 0), ("timed_out", 5, 10), ("claimed", 2, 20), ("accepted", 2, 20)]


def test_a_late_acceptance_displaces_unanswered_offers_of_the_task_and_of_the_worker(town):
    town.ingest(workers=[worker("a", 0), worker("b", 3)], tasks=[task("t", 1), task("u", -3, "09:11")])
    run(town, "09:00", "09:10", **TIMING_OUT)
    run(town, "09:10", "09:20", offer_timeout_minutes=60)
    run(town.ingest(outcomes=[outcome("a", "t", "09:25", "accepted")]), "09:20", "09:30")
    assert sorted(told(town)[1:3]) == [("a", "u", "revoked", "displaced"), ("b", "t", "revoked", "displaced")]
    assert told(town)[3:] == [("a", "t", "offered", "restored")]
    assert town.sql(
        "SELECT min(arrives_at) FROM dispatches WHERE worker_id = 'a' AND task_id = 't'"
    ).item() >= at("09:27")


def test_an_acceptance_of_a_place_that_is_spoken_for_does_not_stand_but_a_completion_does(timed_out):
    late = [outcome("a", "t", "09:12", "accepted"), outcome("b", "t", "09:21", "accepted")]
    town = run(timed_out.ingest(outcomes=late), "09:20", "09:30")
    assert statuses(town) == [("a", "t", "revoked"), ("b", "t", "accepted")]
    assert told(town)[-1] == ("a", "t", "revoked", "taken")
    run(town.ingest(outcomes=[outcome("a", "t", "09:35", "completed")]), "09:30", "09:40")
    assert statuses(town) == [("a", "t", "completed"), ("b", "t", "revoked")]
    assert told(town)[-2:] == [("b", "t", "revoked", "done"), ("a", "t", "offered", "restored")]


def test_a_late_acceptance_gives_nobody_two_jobs(town):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1), task("u", 2, service_minutes=60)])
    town.ingest(outcomes=[outcome("a", "u", "09:21", "accepted"), outcome("a", "t", "09:35", "accepted")])
    run(town, "09:00", "09:40", **TIMING_OUT)
    assert statuses(town) == [("a", "t", "revoked"), ("a", "u", "accepted")]
    assert told(town)[-1] == ("a", "t", "revoked", "busy")


def test_nothing_accepts_a_cancelled_task(timed_out):
    town = timed_out.ingest(tasks=[task("t", 1, service_minutes=30, cancelled_at=at("09:21"))])
    town.ingest(outcomes=[outcome(who, "t", "09:22", "accepted") for who in "ab"])
    assert "accepted" not in [status for *_, status in statuses(town)]
    assert statuses(run(town, "09:20", "09:30")) == [("a", "t", "revoked"), ("b", "t", "revoked")]
    assert sorted(told(town)[1:]) == [(who, "t", "revoked", "cancelled") for who in "ab"]


def test_outcomes_of_one_minute_count_in_their_natural_order_and_a_row_may_be_corrected(town):
    town.ingest(workers=[worker("a", 0), worker("b", 50)], tasks=[task("t", 1), task("u", 51)])
    town.ingest(outcomes=[outcome("a", "t", "09:12", "completed"), outcome("b", "u", "09:12", "accepted")])
    run(town, "09:00", "09:20")
    town.ingest(outcomes=[outcome("a", "t", "09:12", "accepted"), outcome("b", "u", "09:12", "declined")])
    assert statuses(run(town, "09:20", "09:30")) == [("a", "t", "completed"), ("b", "u", "declined")]


def test_an_older_outcome_that_arrives_later_changes_nothing(town):
    town.ingest(
        workers=[worker("a", 0)], tasks=[task("t", 1)], outcomes=[outcome("a", "t", "09:15", "abandoned")]
    )
    run(
        run(town, "09:00", "09:20").ingest(outcomes=[outcome("a", "t", "09:11", "accepted")]),
        "09:20",
        "09:30",
    )
    assert (statuses(town), told(town)) == ([("a", "t", "abandoned")], [])


def test_an_outcome_that_names_its_offer_is_about_that_one(town):
    run(town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1, service_minutes=30)]), "09:00", "09:10")
    run(town.ingest(tasks=[task("t", 2, service_minutes=30)]), "09:10", "09:20")
    town.ingest(outcomes=[outcome("a", "t", "09:22", "declined") | {"offer_id": "20240410T1400Z-1"}])
    assert statuses(run(town, "09:20", "09:30")) == [("a", "t", "declined"), ("a", "t", "offered")]


def test_an_answer_ends_a_run_of_ignored_offers(town):
    tasks = [task(f"t{n}", n / 10, expires="13:00") for n in range(9)]
    town.ingest(workers=[worker("a", 0)], tasks=tasks, outcomes=[outcome("a", "t2", "09:31", "declined")])
    run(town, "09:00", "09:40", **TIMING_OUT)
    run(town, "09:40", "12:00", **TIMING_OUT)
    assert [status for *_, status in statuses(town)] == ["ignored"] * 2 + ["declined"] + ["ignored"] * 3


@pytest.mark.parametrize(
    ("is_accepted", "leaves", "is_revoked"),
    [(False, "09:15", True), (True, "09:15", True), (True, "09:19", False), (True, None, True)],
)
def test_a_worker_who_leaves_before_reaching_the_job_gives_it_up(town, is_accepted, leaves, is_revoked):
    town.ingest(workers=[worker("a", 0), worker("b", 6, "09:11")], tasks=[task("t", 4, service_minutes=30)])
    run(town, "09:00", "09:10")
    if is_accepted:
        town.ingest(outcomes=[outcome("a", "t", "09:11", "accepted")])
    if leaves:
        town.ingest(positions=[position("a", 1, leaves, "offline")])
    else:
        list(forget(town.folder, "a"))
    run(town, "09:10", "09:20")
    assert [reason for *_, reason in told(town)] == ["worker_left"] * is_revoked
    assert [who for _, who, _ in town.offers()[1:]] == ["b"] * is_revoked


def test_a_break_before_the_shift_of_a_booked_job_is_no_leaving(town):
    shifts = [
        worker("a", 0, until="12:00"),
        worker("a", 0, "39:00", "42:00"),
        worker("b", 0, "10:30", "45:00"),
    ]
    town.ingest(workers=shifts, tasks=[task("t", 1, expires="41:00", ready_at=at("40:00"))])
    run(town.ingest(outcomes=[outcome("a", "t", "09:05", "accepted")]), "09:00", "09:10")
    run(town.ingest(positions=[position("a", 0, "10:00", "offline")]), "10:00", "10:10")
    assert run(town, "39:30", "39:40").offers() == []


EDITS = {
    "moved": place(40),
    "put off": {"ready_at": at("33:00"), "expires_at": at("35:00")},
    "published for tomorrow": {"published_at": at("33:00"), "expires_at": at("35:00")},
    "new drop-off": dropoff(3),
    "longer": {"service_minutes": 90},
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_revokes_an_unanswered_offer_and_updates_an_accepted_one(town, edit):
    tasks = [task(name, 1, service_minutes=30) for name in "tu"]
    run(town.ingest(workers=[worker("a", 0), worker("b", 0)], tasks=tasks), "09:00", "09:10")
    (_, keen, taken), (_, silent, other) = town.offers()
    town.ingest(
        tasks=[each | EDITS[edit] for each in tasks], outcomes=[outcome(keen, taken, "09:11", "accepted")]
    )
    for since, until in [("09:10", "09:20"), ("09:20", "09:40")]:
        run(town, since, until)
    assert told(town) == [(silent, other, "revoked", "changed"), (keen, taken, "offered", "updated")]
    assert len(town.offers()) == 2 + (edit in ("new drop-off", "longer"))
    terms = "lat, dropoff_lat, strftime(starts_at, '%H:%M'), round(epoch(ends_at - starts_at) / 60)"
    assert town.sql(f"SELECT {terms} FROM offer_events WHERE reason = 'updated'").row(0) == {
        "moved": (place(40)["lat"], None, "10:40", 30),
        "new drop-off": (place(1)["lat"], place(3)["lat"], "09:12", 34),
        "longer": (place(1)["lat"], None, "09:12", 90),
    }.get(edit, (place(1)["lat"], None, "09:00", 30))
    assert town.sql("SELECT lat, dropoff_lat FROM offer_events WHERE event_id = 1").row(0) == (
        place(1)["lat"],
        None,
    )


@pytest.mark.parametrize(
    ("edit", "reasons"), [({"expires_at": at("12:00"), "pay": 9}, []), ({"due_at": at("09:30")}, ["changed"])]
)
def test_an_offer_that_is_still_right_survives_an_edit(town, edit, reasons):
    run(town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1, service_minutes=30)]), "09:00", "09:10")
    run(town.ingest(tasks=[task("t", 1, service_minutes=30) | edit]), "09:10", "09:20")
    assert [reason for *_, reason in told(town)] == reasons


def test_fewer_places_take_the_task_from_the_unanswered_and_then_from_the_last_to_accept(town):
    town.ingest(workers=[worker(name, 0) for name in "abc"], tasks=[task("t", 1, max_workers=3)])
    town.ingest(outcomes=[outcome("b", "t", "09:12", "accepted"), outcome("c", "t", "09:11", "accepted")])
    run(town, "09:00", "09:10")
    for places, since, until in [(2, "09:10", "09:20"), (1, "09:20", "09:30")]:
        run(town.ingest(tasks=[task("t", 1, max_workers=places)]), since, until)
    assert told(town) == [(who, "t", "revoked", "changed") for who in "ab"]


def test_redo_leaves_an_answered_offer_alone(town):
    town.ingest(workers=[worker("a", 0), worker("b", 50)], tasks=[task("t", 1), task("u", 51)])
    run(town, "09:00", "09:10").ingest(
        outcomes=[outcome("a", "t", "09:11", "accepted")], workers=[worker("c", 1)]
    )
    for _ in range(2):
        run(town, "09:00", "09:20", redo=True)
    assert statuses(town) == [("a", "t", "accepted"), ("b", "u", "offered")]
    assert told(town) == [("b", "u", "revoked", "redone")] * 2
    assert town.offers("withdrawn_dispatches") == [("09:00", "b", "u")] * 2


def test_an_acceptance_brings_back_an_offer_that_was_redone(town):
    run(town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1, service_minutes=30)]), "09:00", "09:10")
    run(town.ingest(workers=[worker("b", 1)]), "09:00", "09:10", redo=True)
    run(town.ingest(outcomes=[outcome("a", "t", "09:11", "accepted")]), "09:10", "09:20")
    assert statuses(town) == [("a", "t", "accepted"), ("b", "t", "revoked")]
    assert town.offers("withdrawn_dispatches") == []


def test_a_job_booked_for_later_leaves_room_for_what_fits_before_it(town):
    booked = task("booked", -4, expires="17:00", ready_at=at("16:00"), service_minutes=30)
    fits, too_long = (
        task(name, 4, "14:51", "17:00", service_minutes=minutes)
        for name, minutes in [("fits", 35), ("long", 37)]
    )
    town.ingest(workers=[worker("a", 0)], tasks=[booked, fits, too_long | {"priority": 1}])
    run(town.ingest(outcomes=[outcome("a", "booked", "09:05", "accepted")]), "09:00", "16:30")
    assert town.offers() == [("14:50", "a", "fits")]


@pytest.mark.parametrize("decided_first", [False, True])
def test_a_job_of_four_days_holds_its_worker_for_four(town, decided_first):
    days = [f"{24 * day + 9}:" for day in (3, 5)]
    town.ingest(
        workers=[worker("a", 0), *(worker("a", 0, f"{hour}00", f"{hour}59") for hour in days)],
        tasks=[task("long", 1, service_minutes=4 * 1440), *(task(h, 1, f"{h}01", f"{h}59") for h in days)],
        outcomes=[outcome("a", "long", "09:05", "accepted")],
    )
    for hour in ["9:"] * decided_first + days:
        run(town, f"{hour}00", f"{hour}10")
    assert town.offers() == [("09:00", "a", days[1])]


def test_a_row_that_is_days_late_is_still_taken_in(town):
    town.ingest(
        workers=[worker("a", 0)], tasks=[task("t", 1)], outcomes=[outcome("a", "t", "09:11", "accepted")]
    )
    run(run(town, "09:00", "09:20").ingest(tasks=[task("other", 1, "81:00", "82:00")]), "81:00", "81:10")
    run(town.ingest(tasks=[task("t", 1, cancelled_at=at("09:30"))]), "81:10", "81:20")
    assert told(town) == [("a", "t", "revoked", "cancelled")]


def test_a_shift_whose_start_is_moved_is_one_shift(town):
    town.ingest(workers=[worker("a", 0, shift_id="s")], tasks=[task("t", 1)])
    town.ingest(workers=[worker("a", 0, "10:00", shift_id="s")])
    assert run(town, "09:00", "11:00").offers() == [("10:00", "a", "t")]


def test_an_offer_names_the_job_that_it_queues_behind(town):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 0, service_minutes=15), task("u", 1, "09:11")])
    run(town, "09:00", "09:30", algorithm="soonest")
    assert town.sql("SELECT after_offer_id FROM offer_events").rows() == [(None,), ("20240410T1400Z-1",)]


def answers(town, first, last):
    with town.pipeline() as pipeline:
        return pipeline.sources.answers.between(first, last).select("worker_id", "pay", "is_yes").rows()


def test_an_acceptance_before_midnight_that_arrives_after_it_is_learned_as_a_yes(town):
    town.ingest(workers=[worker("a", 0, "23:00", "26:00")], tasks=[task("t", 1, "23:41", "25:00")])
    run(town, "23:40", "24:10", offer_timeout_minutes=15)
    assert answers(town, DAY, DAY + timedelta(1)) == [("a", None, False)]
    town.ingest(outcomes=[outcome("a", "t", "23:59", "accepted")])
    assert answers(town, DAY, DAY + timedelta(1)) == [("a", None, True)]
    assert answers(run(town, "24:10", "24:20"), DAY + timedelta(1), DAY + timedelta(1)) == []


def test_models_and_what_ifs_see_the_pay_that_was_offered(town):
    town.ingest(workers=[worker("a", 0), worker("b", 3)], tasks=[task("t", 1, pay=6)]).dispatch(
        "09:00", "09:10"
    )
    town.ingest(outcomes=[outcome("a", "t", "09:11", "declined"), outcome("b", "t", "09:21", "accepted")])
    run(town.ingest(tasks=[task("t", 1, pay=12)]), "09:10", "09:30")
    assert answers(town, DAY, DAY) == [("a", 6, False), ("b", 12, True)]
    with town.pipeline() as pipeline:
        replayed = pipeline.load("assignments", DAY).frames["assignments"]
    assert replayed.select("worker_id", "pay").rows() == [("a", 6), ("b", 12)]


def test_status_shows_no_cancellation_that_the_last_decision_left_for_later(town):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1, service_minutes=60, cancelled_at=at("09:25"))])
    assert statuses(run(town, "09:00", "09:20")) == [("a", "t", "offered")]
    assert statuses(run(town, "09:20", "09:30")) == [("a", "t", "revoked")]
