import pytest

from pta_pipeline.market.reasons import task_fates
from pta_pipeline.workflows.past_decisions import dispatched_decisions
from tests.town import DAY, checkin, outcome, task, worker

FATES = {
    "served": "assigned",
    "remote": "nobody in range",
    "hurried": "too late to arrive",
    "lunch": "not allowed",
    "refused": "declined",
    "second": "outbid",
    "night": "nobody free",
}


@pytest.fixture
def decided(town):
    """Each cluster, 20 km from the next, shows one reason."""
    workers = [
        worker("a", 0),
        worker("rival", 2),
        worker("slow", 40),
        worker("picky", 60, categories="Parcels"),
    ]
    town.ingest(
        workers=[*workers, worker("proud", 80), worker("alone", 100, until="09:10")],
        tasks=[
            task("served", 0.5),
            task("remote", 20),
            task("hurried", 44, expires="09:15"),
            task("lunch", 60, category="Lunch"),
            task("refused", 80),
            task("first", 101),
            task("second", 102),
            task("night", 0, "20:00", "21:00"),
        ],
        outcomes=[outcome("proud", "refused", "09:05", "declined")],
    )
    town.dispatch("09:00", "21:00", algorithm="nearest")
    town.replay(algorithm="nearest")
    return town


@pytest.mark.parametrize("source", [[], ["--scenario", "frequency-nearest"]])
def test_why_each_task_and_worker_got_nothing(decided, pta, source):
    for name in ("remote", "hurried", "lunch", "refused", "second"):
        headline = pta("explain", "--task", name, *source).out.splitlines()[2]
        assert headline.startswith(f"Task {name} got nobody")
        assert FATES[name] in headline
    assert "outbid" in pta("explain", "--worker", "rival", "--at", "2024-04-10 09:05", *source).out
    assert "were full" in pta("explain", "--worker", "rival", "--at", "2024-04-10 09:15", *source).out
    assert "not online" in pta("explain", "--worker", "alone", "--at", "2024-04-10 12:00", *source).out


def test_the_fates_of_all_tasks_at_once(decided):
    assert task_fates(dispatched_decisions(decided.folder, DAY)) == FATES | {"first": "assigned"}


def test_the_alternatives_and_who_took_them(decided, pta):
    told = pta("explain", "--worker", "rival", "--task", "served", "--at", "2024-04-10 09:00").out
    assert "taken by worker a" in told
    told = pta("explain", "--task", "served").out
    assert "worker a got task served (Parcels): preference 0.000, 0.50 km, arriving at 09:11" in told
    assert "changed" not in told


def test_late_data_is_owned_up_to(decided, pta):
    decided.ingest(workers=[worker("late", 20)])
    assert "The data has changed since this decision" in pta("explain", "--task", "remote").out
    assert (
        "is stale" in pta("explain", "--task", "remote", "--scenario", "frequency-nearest", exit_status=1).err
    )


def test_a_venue_names_its_task_and_an_unknown_id_is_refused(town, pta):
    town.ingest(checkins=[checkin("a", "x", 0, "09:01"), checkin("b", "y", 1, "09:02")]).replay()
    assert f"Task {DAY}/x was offered to worker b." in pta("explain", "--task", "x").out
    assert "already performed" in pta("explain", "--worker", "a").out
    assert 'no worker "o\'hara"' in pta("explain", "--worker", "o'hara", exit_status=2).err


@pytest.mark.parametrize(
    "late",
    [
        {"workers": [worker("picky", 60, categories="Lunch")]},
        {"tasks": [task("lunch", 60, category="Parcels")]},
        {"tasks": [task("lunch", 60, category="Lunch", service_minutes=5)]},
    ],
)
def test_any_late_change_to_the_scene_is_owned_up_to(decided, pta, late):
    question = ("explain", "--task", "lunch", "--at", "2024-04-10 09:05")
    decided.ingest(tasks=[task("later", 0, "15:00", "16:00", category="Aardvarks")])
    assert "has changed" not in pta(*question).out
    decided.ingest(**late)
    assert "The data has changed since this decision" in pta(*question).out
