import json
from datetime import datetime

import pytest

from pta_pipeline.base.clock import to_us
from pta_pipeline.store.source_cursors import SourceCursor
from pta_pipeline.workflows.dispatch import decide
from pta_pipeline.workflows.platform import delivery, health
from tests.town import at, task, worker


@pytest.fixture
def clock(monkeypatch):
    def set_to(time):
        class Frozen(datetime):
            now = staticmethod(lambda zone: at(time).astimezone(zone))

        monkeypatch.setattr("pta_pipeline.store.inputs.merge.datetime", Frozen)
        for module in (decide, delivery, health):
            monkeypatch.setattr(module, "now_us", lambda: to_us(at(time)))

    return set_to


def failing(town):
    return {name for name, finding in health.health(town.folder).items() if not finding.passed}


def test_each_check_fails_in_its_own_time(town, pta, clock, receiver, configure):
    clock("09:10")
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)])
    assert failing(town) == {"decisions"}
    settings = configure(f'webhook_url = "{receiver.url}"')
    delivery.switch_on(town.folder, settings)
    town.dispatch("09:00", "09:10")
    receiver.status = 500
    delivery.deliver(town.folder, settings)
    assert "FAILED" not in pta("status", "--check").out
    clock("09:16")
    told = json.loads(pta("status", "--check", "--format", "json", exit_status=1).out)
    assert not told["healthy"]
    assert "answered 500" in told["checks"]["delivery"]["detail"]
    assert failing(town) == {"delivery"}
    receiver.status = 204
    delivery.deliver(town.folder, settings)
    for time, expected in [
        ("09:23", set()),
        ("09:24", {"decisions"}),
        ("21:11", {"decisions", "feeds"}),
        ("48:01", {"decisions", "feeds", "model"}),
    ]:
        clock(time)
        assert failing(town) == expected


def test_a_short_outage_fails_until_a_message_gets_through(town, clock, receiver, configure):
    clock("09:10")
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)])
    settings = configure(f'webhook_url = "{receiver.url}"')
    delivery.switch_on(town.folder, settings)
    town.dispatch("09:00", "09:10", offer_timeout_minutes=2)
    receiver.status = 503
    for expected in (set(), set(), {"delivery"}):
        delivery.deliver(town.folder, settings)
        assert failing(town) == expected
    clock("09:13")
    assert delivery.deliver(town.folder, settings).lapsed == 1
    assert health.health(town.folder)["delivery"] == (
        False,
        f"No event is waiting. Posts have failed for 3 min. The webhook at {receiver.url[7:]} answered 503.",
    )
    clock("09:20")
    town.dispatch("09:10", "09:20", paused=True)
    receiver.status = 204
    delivery.deliver(town.folder, settings)
    assert failing(town) == set()


@pytest.mark.parametrize(
    ("is_tried", "more", "last_good", "first_bad"),
    [(True, "", "09:10", "09:11"), (False, "offer_timeout_minutes = 2", "09:12", "09:13")],
    ids=["one failure is a minute old", "events wait longer than offers last"],
)
@pytest.mark.slow
def test_delivery_fails_before_the_lag_is_reached(
    town, clock, receiver, configure, is_tried, more, last_good, first_bad
):
    clock("09:10")
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)])
    settings, receiver.status = configure(f'webhook_url = "{receiver.url}"\n{more}'), 503
    delivery.switch_on(town.folder, settings)
    town.dispatch("09:00", "09:10")
    if is_tried:
        delivery.deliver(town.folder, settings)
    for time, expected in [(last_good, set()), (first_bad, {"delivery"})]:
        clock(time)
        assert failing(town) == expected


@pytest.mark.slow
def test_a_source_fails_once_two_decisions_went_without_it(town, clock, configure):
    clock("09:00")
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)])
    configure('instance_minutes = 1\n[sources.a]\nkind = "tasks"\nquery = "q"\nchanged_column = "c"')
    SourceCursor(to_us(at("09:00")), "asked").save(town.folder, "a")
    for time, expected in [("09:01", set()), ("09:02", {"feeds"})]:
        clock(time)
        town.dispatch("09:00", time)
        assert failing(town) == expected


def test_rows_sent_again_and_a_source_never_read_are_no_sign_of_life(town, clock, configure):
    for time in ("09:00", "22:00"):
        clock(time)
        town.ingest(tasks=[task("t", 1, ignored=time)])
    assert "no new tasks" in health.health(town.folder)["feeds"].detail
    town.ingest(tasks=[task("u", 1)])
    assert "feeds" not in failing(town)
    configure('[sources.a]\nkind = "tasks"\nquery = "q"\nchanged_column = "c"')
    assert health.health(town.folder)["feeds"] == (False, "Source a has never been read.")


def test_old_data_is_healthy_unless_it_is_said_to_be_live(town, pta, configure):
    assert "is not a workspace" in pta("status", "--check", exit_status=1).err
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)]).replay()
    told = json.loads(pta("status", "--format", "json").out)
    assert told["inputs"][1] == {"input": "tasks", "rows": 1, "from": "2024-04-10", "to": "2024-04-10"}
    assert (told["healthy"], told["faults"], told["scenarios"][0]["current"]) == (True, [], 1)
    assert pta("status", "--check").out.count("not live") == 4
    configure("live = true")
    assert failing(town) == {"decisions", "feeds"}
