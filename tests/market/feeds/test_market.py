"""The feed market, rule by rule. Travel takes two minutes for each kilometre."""

import pytest

from tests.town import outcome, task, worker


def distances(town):
    return town.sql("SELECT round(distance_km, 6) AS km FROM dispatches ORDER BY instance_start")[
        "km"
    ].to_list()


@pytest.mark.parametrize(
    ("since", "until", "published", "start"),
    [
        ("09:10", "17:00", "09:01", "09:10"),
        ("09:09", "09:10", "09:01", "09:00"),
        ("09:00", "17:00", "09:10", "09:10"),
        ("09:00", "09:09", "09:01", None),
    ],
)
def test_the_edges_of_online_and_published(town, since, until, published, start):
    town.ingest(workers=[worker("a", 0, since, until)], tasks=[task("t", 1, published)]).dispatch(
        "09:00", "10:00"
    )
    assert town.offers() == ([(start, "a", "t")] if start else [])


def test_a_worker_is_busy_until_arrival_and_then_stands_at_the_task(town):
    town.ingest(workers=[worker("a", 0, speed_kmh=10)], tasks=[task("near", 4), task("beyond", 8)])
    town.dispatch("09:00", "11:00")
    assert town.offers() == [("09:00", "a", "near"), ("09:30", "a", "beyond")]
    assert distances(town) == [4, 4]


@pytest.mark.parametrize(("reported", "km"), [("09:12", 1), ("09:25", 3)])
def test_only_a_position_reported_after_arrival_moves_the_worker(town, reported, km):
    reports = [worker("a", 0), worker("a", 2, reported, "09:26")]
    town.ingest(workers=reports, tasks=[task("first", 4), task("second", 5, "09:31")]).dispatch(
        "09:00", "10:00"
    )
    assert distances(town) == [4, km]


def test_a_workers_own_limits_hold_through_a_bare_position_report(town):
    shift = worker("a", 0, radius_km=2, categories="Parcels|Flowers")
    tasks = [
        task("far", 3),
        task("lunch", 1, category="Lunch"),
        task("flowers", 1.5, "09:41", category="Flowers"),
    ]
    town.ingest(workers=[shift, worker("a", 0, "09:15", "10:00")], tasks=tasks).dispatch("09:00", "09:50")
    assert town.offers() == [("09:40", "a", "flowers")]


def test_a_task_takes_max_workers_and_a_later_row_updates_it(town):
    town.ingest(workers=[worker(w, n) for n, w in enumerate("abcd")], tasks=[task("t", 0, max_workers=2)])
    town.dispatch("09:00", "09:30", algorithm="nearest")
    town.ingest(tasks=[task("t", 0, max_workers=3)]).dispatch("09:30", "10:00", algorithm="nearest")
    assert town.offers() == [("09:00", "a", "t"), ("09:00", "b", "t"), ("09:30", "c", "t")]


def test_a_decline_frees_the_place_and_the_worker_from_the_next_decision_on(town):
    town.ingest(
        workers=[worker("a", 0, speed_kmh=4), worker("b", 8, "09:11")],
        tasks=[task("t", 4), task("behind", -4.5, expires="12:00")],
        outcomes=[outcome("a", "t", "09:20", "declined")],
    ).dispatch("09:00", "11:00", algorithm="nearest")
    assert town.offers() == [("09:00", "a", "t"), ("09:20", "a", "behind"), ("09:20", "b", "t")]


def test_a_declined_pair_is_not_offered_even_when_the_task_is_published_anew(town):
    town.ingest(
        workers=[worker("a", 0)], tasks=[task("t", 1)], outcomes=[outcome("a", "t", "09:11", "declined")]
    )
    town.dispatch("09:00", "11:00")
    next_week = [worker("a", 1, "177:00", "180:00"), worker("b", 3, "177:00", "180:00")]
    town.ingest(workers=next_week, tasks=[task("t", 1, "177:01", "179:00")])
    town.dispatch("177:00", "179:00", algorithm="nearest")
    assert town.offers() == [("09:00", "a", "t"), ("09:00", "b", "t")]


def test_a_task_completed_by_an_outsider_is_not_dispatched_but_is_replayed(town):
    done = [outcome("outsider", "t", "09:05", "completed")]
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)], outcomes=done).dispatch("09:00", "10:00")
    town.replay()
    assert (town.offers(), town.offers("assignments")) == ([], [("09:00", "a", "t")])


@pytest.mark.parametrize(("resumes", "offers"), [("10:00", 1), ("10:01", 0)])
def test_shifts_that_touch_are_one_shift(town, resumes, offers):
    shifts = [worker("a", 0, until="10:00"), worker("a", 0, resumes, "11:00")]
    town.ingest(workers=shifts, tasks=[task("t", 1, service_minutes=90)])
    result = town.dispatch("09:00", "09:10", shift_covers="end")
    assert (len(result.offers), result.faults) == (offers, [])
