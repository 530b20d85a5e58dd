import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from unicodedata import normalize

import polars as pl
import pytest

from pta_pipeline.workflows.dispatch.decide import decide_and_commit
from pta_pipeline.workflows.forget import forget
from tests.town import DAY, checkin, outcome, small_city, task, worker

PERSON = "a-person-who-left"


def test_a_forgotten_person_is_nowhere_on_disk_and_their_results_are_stale(town, pta):
    town.ingest(checkins=small_city().with_columns(pl.col("worker_id").replace("w00001", PERSON)))
    town.ingest(checkins=[checkin(PERSON, "x", 0, "09:01"), checkin("b", "y", 1, "09:02")])
    town.replay(DAY, model="hctd")
    town.dispatch("00:00", "24:00")
    offers = town.offers()
    assert PERSON in {worker_id for _, worker_id, _ in offers}

    pta("forget", PERSON)

    for file in (path for path in town.path.rglob("*") if path.is_file()):
        content = (
            pl.read_parquet(file).write_json().encode() if file.suffix == ".parquet" else file.read_bytes()
        )
        assert PERSON.encode() not in content, file
    assert len(town.offers()) == len(offers)
    assert [line.split()[1:4] for line in pta("status").out.splitlines() if "hctd-pta" in line] == [
        [str(DAY), "0", "1"]
    ]
    town.replay(DAY, model="hctd")
    assert not town.sql("FROM assignments").is_empty()


def test_the_market_still_knows_what_they_declined_and_completed(town, pta):
    tasks = [task("declined", 0), task("completed", 1), task("unoffered", 1, "09:35")]
    answers = [
        ("declined", "09:11", "declined"),
        ("completed", "09:25", "completed"),
        ("unoffered", "09:36", "completed"),
    ]
    town.ingest(
        workers=[worker(PERSON, 0)], tasks=tasks, outcomes=[outcome(PERSON, *each) for each in answers]
    )
    town.dispatch("09:00", "09:30")
    pta("forget", PERSON)
    town.ingest(workers=[worker("b", 0, "09:31")]).dispatch("09:30", "11:00")
    rows = town.sql("SELECT worker_id, task_id, status FROM dispatches ORDER BY instance_start").rows()
    assert [row[1:] for row in rows] == [
        ("declined", "declined"),
        ("completed", "completed"),
        ("declined", "offered"),
    ]
    assert len({row[0] for row in rows} - {PERSON}) == 3
    assert town.sql("FROM outcomes").is_empty()


def test_the_newest_model_is_fitted_again(town, pta):
    town.ingest(checkins=[checkin("old", "v", 0, "-200:00"), checkin(PERSON, "v", 0, "-15:00")])
    town.ingest(
        checkins=[checkin("b", "v", 0, "-15:00", "Parcels")], workers=[worker("b", 0)], tasks=[task("t", 1)]
    )
    with town.pipeline(model="blend") as pipeline:
        for day in (DAY - timedelta(5), DAY):
            pipeline.model(day)
    assert f"Made the preference model of {DAY} again" in pta("forget", PERSON).out
    with town.pipeline(model="blend") as pipeline:
        assert pipeline.state("preference_model", DAY) == "current"
    assert not town.dispatch("09:00", "09:10", fit=False, model="blend").warnings


@pytest.mark.parametrize(("in_the_file", "typed"), [("NFC", "NFD"), ("NFD", "NFD"), ("NFD", "NFC")])
def test_an_accent_may_be_typed_either_way(town, pta, in_the_file, typed):
    town.ingest(workers=[worker(normalize(in_the_file, "José"), 0)], tasks=[task("t", 1)]).replay()
    town.dispatch("09:00", "09:10")
    assert "got task t" in pta("explain", "--worker", normalize(typed, "José")).out
    pta("forget", normalize(typed, "José"))
    for view in ("workers", "dispatches", "assignments", "offer_events"):
        assert town.sql(f"FROM {view} WHERE worker_id LIKE 'Jos%'").is_empty()


def test_ingest_and_dispatch_go_on_while_it_waits_for_a_long_run(town):
    town.ingest(workers=[worker(PERSON, 0)], tasks=[task("t", 1)]).dispatch("09:00", "09:10")
    steps = forget(town.folder, PERSON)
    with ThreadPoolExecutor() as pool, town.pipeline() as long_run:
        next(line for line in steps if line.startswith("Waiting"))
        waiting = pool.submit(list, steps)
        town.ingest(workers=[worker("b", 3, "09:11")], tasks=[task("u", 1, "09:11")]).dispatch(
            "09:10", "09:20"
        )
        # This run's inputs still have the person online, and `t` looks open to nobody else.
        assert not decide_and_commit(long_run, long_run.instances(DAY)[56:58]).offers
        assert not waiting.done()
    waiting.result()
    assert town.offers()[1:] == [("09:10", "b", "u")]


def test_it_says_what_it_cannot_reach(town, pta, tmp_path):
    pl.DataFrame([checkin(PERSON, "v", 0, "09:00")]).write_csv(file := tmp_path / f"export_{PERSON}.csv")
    pta("ingest", file, "--timezone", town.timezone)
    (kept := town.folder.inbox / "done").mkdir(parents=True)
    shutil.copy(file, kept / "20240410T000000000000Z-visits.csv")
    assert f"1 ingested file, such as {file.name}" in pta("forget", PERSON).out
    assert not list(kept.iterdir())
