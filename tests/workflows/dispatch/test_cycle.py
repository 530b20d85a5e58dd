"""A decision while the database or the receiver is away."""

import sqlite3
from contextlib import closing

import pytest

from pta_pipeline.base.clock import instances_between, to_us
from pta_pipeline.stages.scenario import resolve_scenario
from pta_pipeline.workflows.dispatch.cycle import Log, dispatch
from pta_pipeline.workflows.platform.delivery import deliver
from tests.receiver import SECRET, receiving
from tests.town import DAY, ZONE, at, task, worker

SETTINGS = f'timezone = "{ZONE}"\nmodel = "avf"\nalgorithm = "nearest"\noffer_timeout_minutes = 5\n'
SOURCE = '[sources.answers]\nkind = "outcomes"\nquery = "SELECT * FROM answers"\nchanged_column = "id"\n'


def cycle(town, since, until):
    instances = instances_between(to_us(at(since)), to_us(at(until)), ZONE, 10)
    return dispatch(town.folder, resolve_scenario(town.folder), lambda _: instances, Log(print, print))[0]


def test_no_offer_times_out_while_the_answers_cannot_be_read(town, tmp_path, monkeypatch):
    town.ingest(
        workers=[worker("a", 0), worker("b", 3), worker("c", 50)], tasks=[task("t", 1), task("u", 50)]
    )
    town.folder.settings_file.write_text(SETTINGS + SOURCE)
    monkeypatch.setenv("PTA_DATABASE_URL", f"sqlite:///{tmp_path / 'answers.db'}")
    cycle(town, "09:00", "09:10")
    assert cycle(town, "09:10", "09:30").told == []
    with closing(sqlite3.connect(tmp_path / "answers.db")) as database:
        row = "1 AS id, 'a' AS worker_id, 't' AS task_id, '2024-04-10 09:12' AS at, 'accepted' AS status"
        database.execute(f"CREATE TABLE answers AS SELECT {row}")
    cycle(town, "09:30", "09:40")
    assert town.sql("SELECT worker_id, status FROM dispatches").rows() == [
        ("a", "accepted"),
        ("c", "ignored"),
    ]


@pytest.mark.parametrize("is_one_call", [True, False])
def test_offers_that_nobody_saw_bar_no_pair_rest_nobody_and_teach_nothing(town, monkeypatch, is_one_call):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)])
    monkeypatch.setenv("PTA_WEBHOOK_SECRET", SECRET)
    with receiving() as receiver:
        town.folder.settings_file.write_text(SETTINGS + f'webhook_url = "{receiver.url}"')
        receiver.status = 503
        for since, until in [(0, 40)] if is_one_call else [(0, 10), (10, 20), (20, 30), (30, 40)]:
            cycle(town, f"09:{since}", f"09:{until}")
        assert cycle(town, "09:40", "09:50").told == [("revoked", "undelivered")]
        with town.pipeline() as pipeline:
            assert pipeline.sources.answers.between(DAY, DAY).is_empty()
        receiver.status = 204
        deliver(town.folder, town.folder.settings())
        assert receiver.taken()[-1] == ["revoked t", "offered t"]
        assert cycle(town, "09:50", "10:00").told == [("revoked", "timed_out")]
    assert town.sql("SELECT status FROM dispatches")["status"].to_list() == ["revoked"] * 4 + ["ignored"]


def test_an_offer_that_delivery_left_out_is_revoked_as_undelivered(town, monkeypatch):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)])
    monkeypatch.setenv("PTA_WEBHOOK_SECRET", SECRET)
    with receiving() as receiver:
        town.folder.settings_file.write_text(SETTINGS + f'webhook_url = "{receiver.url}"')
        monkeypatch.setattr("pta_pipeline.workflows.dispatch.decide.now_us", lambda: to_us(at("09:10")))
        monkeypatch.setattr("pta_pipeline.workflows.platform.delivery.now_us", lambda: to_us(at("09:16")))
        cycle(town, "09:00", "09:10")
        assert receiver.posts == []
        monkeypatch.undo()
        assert cycle(town, "09:10", "09:20").told == [("revoked", "undelivered")]


def test_a_pause_stops_new_offers_and_not_revocations(town):
    town.ingest(workers=[worker("a", 0), worker("b", 3)], tasks=[task("t", 1)])
    town.dispatch("09:00", "09:10", offer_timeout_minutes=5)
    paused = town.dispatch("09:10", "09:20", paused=True)
    assert (paused.told, paused.offers) == ([("revoked", "timed_out")], [])
    assert [offer.worker_id for offer in town.dispatch("09:20", "09:30").offers] == ["b"]
