import json
import sqlite3

import pytest

from pta_pipeline import PtaError, Workspace
from pta_pipeline.stages import models as model_stages
from tests.town import DAY, checkin, outcome, small_city, task, worker

COLUMNS = "instance_start, worker_id, task_id, category, preference, distance_km, arrives_at"


@pytest.mark.parametrize(
    "cuts",
    [
        [("00:00", "48:00")],
        [("00:00", "08:10"), ("08:10", "08:20"), ("08:20", "31:00"), ("31:00", "48:00")],
        [("36:00", "48:00"), ("12:30", "37:00"), ("00:00", "08:00"), ("00:00", "13:00")],
    ],
)
def test_checkins_dispatch_exactly_as_they_replay_however_the_range_is_cut(town, cuts):
    town.ingest(checkins=small_city()).replay(DAY, DAY.replace(day=11))
    for since, until in cuts:
        town.dispatch(since, until)
    replayed = town.sql(f"SELECT {COLUMNS} FROM assignments ORDER BY ALL")
    assert len(replayed) > 100
    assert town.sql(f"SELECT {COLUMNS} FROM dispatches ORDER BY ALL").equals(replayed)


def test_late_checkins_leave_the_ledger_alone_and_overfill_nothing(town):
    town.ingest(checkins=[checkin("a", "x", 0, "09:21"), checkin("b", "y", 1, "09:22")]).dispatch(
        "09:20", "09:30"
    )
    town.ingest(
        checkins=[checkin("c", "y", 1, "09:01"), checkin("d", "z", 2, "09:02"), checkin("e", "z", 2, "09:03")]
    )
    town.dispatch("09:00", "10:00", algorithm="nearest")
    offers = town.offers()
    assert offers[-2:] == [("09:20", "a", f"{DAY}/y"), ("09:20", "b", f"{DAY}/x")]
    assert [task_id for _, _, task_id in offers].count(f"{DAY}/y") == 2


@pytest.fixture
def night(town):
    """A slow worker sets out before midnight and arrives at 00:14."""
    workers = [
        worker("a", 0, "23:00", "26:00", speed_kmh=10),
        worker("b", 1, "24:01", "26:00", categories="Parcels"),
    ]
    return town.ingest(
        workers=workers, tasks=[task("late", 4, "23:41", "25:00"), task("next", 8, "24:01", "26:00", "Lunch")]
    )


def test_state_carries_across_midnight_in_dispatch_and_in_replay(night):
    night.dispatch("23:00", "24:00")
    night.dispatch("24:00", "26:00")
    night.replay(DAY.replace(day=11))
    assert night.offers() == [("23:40", "a", "late"), ("00:10", "a", "next")]
    assert night.offers("assignments") == [("00:10", "a", "next")]


def test_replay_start_cuts_the_chain_of_days(night):
    night.replay(DAY.replace(day=11), replay_start="2024-04-11", algorithm="nearest")
    assert night.offers("assignments")[0] == ("00:00", "b", "late")


def test_redo_replaces_what_depends_on_it_and_nothing_else(night):
    night.ingest(workers=[worker("a", 0, "57:00", "60:00")], tasks=[task("apart", 1, "57:01", "59:00")])
    night.dispatch("23:00", "58:00")
    night.ingest(workers=[worker("c", 4, "23:00", "23:55")])
    assert not night.dispatch("23:00", "24:00", algorithm="nearest").entries
    result = night.dispatch("23:40", "23:50", redo=True, algorithm="nearest")
    assert [offer.task_id for offer in result.withdrawn_offers] == ["late", "next"]
    assert night.offers() == [("23:40", "c", "late"), ("09:00", "a", "apart")]
    assert night.offers("withdrawn_dispatches") == [("23:40", "a", "late"), ("00:10", "a", "next")]


def test_a_backfill_leaves_alone_what_later_instances_rely_on(town):
    town.ingest(workers=[worker("a", 0), worker("b", 20)], tasks=[task("t", 1, expires="12:00")])
    town.dispatch("10:00", "10:10")
    town.ingest(workers=[worker("c", 1)], tasks=[task("early", -4.5, expires="09:40"), task("other", 21)])
    town.dispatch("09:00", "10:00")
    assert town.offers() == [("09:00", "b", "other"), ("10:00", "a", "t")]


def test_a_completed_outcome_is_history_from_the_next_day(town):
    town.ingest(
        workers=[worker("a", 0)],
        tasks=[task("t", 1, category="Flowers"), task("u", 1, category="Lunch")],
        outcomes=[outcome("a", "t", "09:30", "completed"), outcome("a", "u", "09:31", "declined")],
    )
    same_day, next_day = (Workspace(town.path).model(day, "frequency") for day in (DAY, DAY.replace(day=11)))
    assert same_day.predict(["a"], ["Flowers"], [9]) == [0]
    liked, declined = next_day.predict(["a", "a"], ["Flowers", "Lunch"], [9, 9])
    assert (liked > 0.5, declined) == (True, 0)


def test_a_replay_of_feeds_knows_success_only_from_outcomes_and_spares_the_ledger(town):
    town.ingest(
        workers=[worker(name, 20 * n) for n, name in enumerate("abc")],
        tasks=[task(name, 20 * n) for n, name in enumerate("xyz")],
        outcomes=[outcome("a", "x", "09:30", "completed"), outcome("b", "y", "09:15", "declined")],
    ).replay()
    assert town.sql("SELECT success FROM assignments ORDER BY worker_id")["success"].to_list() == [
        True,
        False,
        None,
    ]
    assert town.sql("SELECT assignments, judged, asr FROM metrics WHERE successes IS NOT NULL").rows() == [
        (3, 2, 0.5)
    ]
    assert town.offers() == []


def test_a_failed_fit_falls_back_to_the_latest_good_model_and_says_so(town, monkeypatch):
    town.ingest(checkins=small_city(), workers=[worker("w00001", 0)], tasks=[task("t", 1, category="Coffee")])
    with town.pipeline() as pipeline:
        expected = pipeline.model(DAY.replace(day=8)).predict(["w00001"], ["Coffee"], [9])[0]
        pipeline.model(DAY.replace(day=11))
    monkeypatch.setattr(model_stages, "_evidence", lambda *_, **__: 1 / 0)
    result = town.dispatch("09:00", "09:10")
    assert (
        "could not be fitted (division by zero), so dispatch uses the model of 2024-04-08"
        in result.warnings[0]
    )
    assert town.sql("SELECT preference FROM dispatches").item() == expected > 0
    assert town.sql("SELECT model_day FROM dispatch_instances").item() == DAY.replace(day=8)


def test_an_offer_that_fails_the_audit_is_dropped_and_the_others_go_out(town, pta, monkeypatch):
    workers = [worker("a", 0, speed_kmh=4), worker("b", 50)]
    town.ingest(workers=workers, tasks=[task("t", 4), task("u", 4.5), task("v", 51, "09:11")])
    monkeypatch.setattr("pta_pipeline.market.feeds.workday.Workday.absence", lambda _: None)
    result = town.dispatch("09:00", "09:20", algorithm="nearest")
    assert result.faults == ["2024-04-10 09:10, worker a, task u: the distance or a time is misstated"]
    assert town.offers() == [("09:00", "a", "t"), ("09:10", "b", "v")]
    town.folder.settings_file.write_text("live = true")
    assert "dropped 1 offer that failed the audit" in pta("status", "--check", exit_status=1).out
    told = pta("dispatch", "--from", "2024-04-10 09:20", "--to", "2024-04-10 09:30").err
    assert "Dropped 1 offer that failed the audit" in told


def test_the_oracle_and_the_future_are_refused(town):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)])
    with pytest.raises(PtaError, match="replay only"):
        town.dispatch("09:00", "09:10", model="oracle")
    with pytest.raises(PtaError, match="future"):
        town.dispatch("900000:00", "900000:10")


def test_an_instance_costs_the_ledger_no_more_as_it_ages(town, monkeypatch):
    """Counted in steps of SQLite's virtual machine."""
    steps, connect = [], sqlite3.connect

    def counting(*arguments, **options):
        database = connect(*arguments, **options)
        database.set_progress_handler(lambda: steps.append(1), 1)
        return database

    def steps_of_an_instance(day):
        steps.clear()
        assert len(town.dispatch(f"{24 * day + 9}:00", f"{24 * day + 9}:10").offers) == 3
        return len(steps)

    days = range(16)
    town.ingest(
        workers=[worker(w, 0, f"{24 * day + 9}:00", f"{24 * day + 17}:00") for day in days for w in "abc"],
        tasks=[
            task(f"{day}-{n}", 1, f"{24 * day + 9}:01", f"{24 * day + 11}:00")
            for day in days
            for n in range(12)
        ],
    ).dispatch("00:00", "24:00")
    monkeypatch.setattr(sqlite3, "connect", counting)
    young = steps_of_an_instance(1)
    town.dispatch("24:00", "360:00")
    assert steps_of_an_instance(15) <= 1.1 * young


def test_publishing_a_task_again_changes_no_earlier_day_and_does_not_undo_its_completion(town):
    town.ingest(
        workers=[worker("a", 0), worker("b", 0, "81:00", "83:00")],
        tasks=[task("t", 1, category="Flowers")],
        outcomes=[outcome("a", "t", "09:30", "completed")],
    ).replay()
    town.ingest(tasks=[task("t", 2, "81:01", "83:00", "Lunch")])
    with town.pipeline() as pipeline:
        assert not pipeline.outdated(["metrics"], DAY)
        assert pipeline.sources.history(DAY, DAY)["category"].to_list() == ["Flowers"]
    assert [offer.worker_id for offer in town.dispatch("09:00", "09:10").offers] == ["a"]
    assert not town.dispatch("81:00", "83:00").offers


def test_a_replay_knows_of_a_completion_days_later(town):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)]).replay()
    town.ingest(outcomes=[outcome("a", "t", "70:00", "completed")]).replay()
    assert town.sql("SELECT success FROM assignments").item() is True


def test_a_scheduled_dispatch_chooses_a_missing_reserve_and_owns_up_to_an_old_one(town):
    town.ingest(checkins=small_city())
    settings = {"algorithm": "selective", "reserve_days": 1}
    with town.pipeline(**settings) as pipeline:
        pipeline.model(DAY)
    (entry,) = town.dispatch("09:00", "09:10", fit=False, **settings).entries
    assert json.loads(entry.settings)["reserve"] > 0
    with town.pipeline(**settings) as pipeline:
        pipeline.model(DAY.replace(day=11))
    (warning,) = town.dispatch("33:00", "33:10", fit=False, **settings).warnings
    assert warning == f"The reserve for 2024-04-11 has not been fitted, so dispatch uses that of {DAY}."
