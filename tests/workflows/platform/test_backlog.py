"""Receivers that refuse some messages for good."""

import json

import pytest

from pta_pipeline.base.clock import HOUR_US, now_us
from pta_pipeline.store.webhook_cursor import WebhookCursor
from pta_pipeline.workflows.platform import delivery
from pta_pipeline.workflows.platform.delivery import deliver, switch_on
from pta_pipeline.workflows.platform.health import CHECKS
from tests.town import at, outcome, task, worker
from tests.workflows.dispatch.test_cycle import cycle


@pytest.fixture
def rush(town, receiver, configure):
    """300 offers, and then their revocations."""
    town.ingest(
        workers=[worker(f"w{n}", 10 * n) for n in range(300)],
        tasks=[task(f"t{n}", 10 * n + 1, expires="09:15") for n in range(300)],
    )
    switch_on(town.folder, settings := configure(f'webhook_url = "{receiver.url}"'))
    town.dispatch("09:00", "09:20", offer_timeout_minutes=5)
    return settings


def ids(events):
    return [event["event_id"] for event in events]


def check(town):
    return CHECKS["delivery"](town.folder, town.folder.settings())


def refusing(status, **fields):
    return lambda events, _: status * any(fields.items() <= event.items() for event in events)


@pytest.mark.parametrize(
    ("limit", "most_refusals"), [pytest.param(100_000, 0, marks=pytest.mark.slow), (4_000, 3)]
)
def test_a_rush_arrives_whole_and_in_order(town, receiver, rush, limit, most_refusals):
    receiver.refuses = lambda _, size: 413 * (size > limit)
    assert deliver(town.folder, rush).warnings == []
    assert ids(receiver.events()) == list(range(1, 601))
    assert 19_000 < max(post.size for post in receiver.posts) <= 20_000
    assert sum(post.status == 413 for post in receiver.posts) <= most_refusals
    assert len({post.headers["webhook-id"] for post in receiver.posts}) == len(receiver.posts)


@pytest.mark.slow
def test_a_message_that_format_2_was_stuck_on_is_split(town, receiver, rush):
    stuck = {"sender": "s", "done": 300, "sending": 600, "tried": 600, "behind_since_us": 1, "failure": "413"}
    (town.path / "webhook.json").write_text(json.dumps(stuck))
    receiver.refuses = lambda _, size: 413 * (size > 100_000)
    deliver(town.folder, rush)
    assert ids(receiver.events()) == list(range(301, 601))
    assert check(town).passed


@pytest.mark.parametrize("status", [pytest.param(413, marks=pytest.mark.slow), 422])
def test_a_refused_offer_holds_up_no_other_and_ends_as_undelivered(town, receiver, hooked, status):
    receiver.refuses = refusing(status, task_id="t")
    assert f"answered {status}. It refuses event" in cycle(town, "09:00", "09:10").outages[0]
    assert [event["task_id"] for event in receiver.events()] == ["u"]
    assert not check(town).passed
    receiver.refuses = refusing(status, task_id="none")
    result = cycle(town, "09:10", "09:20")
    assert (result.told, result.outages) == ([("revoked", "undelivered")], [])
    assert sorted(receiver.taken()[-1]) == ["offered t", "offered v", "revoked t"]
    assert check(town).passed


@pytest.fixture
def unrevoked(town, receiver, hooked):
    """The app has refused events 3 and 4, which revoke `t` and `u`, and has taken 5."""
    receiver.refuses = refusing(400, event="revoked")
    town.dispatch("09:00", "09:20", offer_timeout_minutes=5)
    deliver(town.folder, hooked)
    assert ids(receiver.events()) == [1, 2, 5]
    receiver.posts.clear()
    return hooked


def test_refused_revocations_fail_the_check_until_each_is_taken(town, receiver, unrevoked):
    assert "lacks 2 events that it refused: 3, 4. See `pta offers --after 2`" in check(town).detail
    receiver.refuses = refusing(400, event_id=3)
    for _ in range(2):
        assert "The app lacks" in deliver(town.folder, unrevoked).warnings[0]
        assert not check(town).passed
    assert [ids(post.events) for post in receiver.posts] == [[3], [4], [3]]
    receiver.refuses = refusing(400, event_id=0)
    assert deliver(town.folder, unrevoked).warnings == []
    assert (ids(receiver.events()), check(town).passed) == ([4, 3], True)


@pytest.mark.slow
def test_a_refused_event_is_never_sent_after_a_later_one_of_its_offer(town, receiver, unrevoked):
    town.ingest(outcomes=[outcome("a", "t", "09:14", "accepted")]).dispatch("09:20", "09:30")
    receiver.refuses = refusing(400, event_id=0)
    deliver(town.folder, unrevoked)
    assert [(each["event"], each["reason"]) for each in receiver.events() if each["task_id"] == "t"] == [
        ("offered", "restored")
    ]
    assert check(town).passed


@pytest.mark.slow
def test_a_refused_event_is_given_up_after_three_days(town, receiver, unrevoked, monkeypatch):
    for hours, passed in [(71, False), (73, True)]:
        monkeypatch.setattr(delivery, "now_us", lambda hours=hours: now_us() + hours * HOUR_US)
        deliver(town.folder, unrevoked)
        assert check(town).passed == passed


@pytest.mark.parametrize("refusals", [pytest.param(1, marks=pytest.mark.slow), 100])
def test_a_receiver_that_refuses_everything_for_a_while_loses_nothing(town, receiver, hooked, refusals):
    town.ingest(tasks=[task("u", 51, cancelled_at=at("09:02"))]).dispatch("09:00", "09:10")
    receiver.refuses = lambda *_: 400 * (len(receiver.posts) < refusals)
    deliver(town.folder, hooked)
    assert (len(receiver.posts), WebhookCursor.load(town.folder).refused) == (3 if refusals == 1 else 2, {})
    receiver.refuses = lambda *_: None
    deliver(town.folder, hooked)
    assert ids(receiver.events()) == [1]


def test_a_route_is_never_left_out_and_a_later_one_replaces_one_that_was_refused(town, receiver, hooked):
    def routes():
        return {each["worker_id"]: each["route"] for each in receiver.events() if each["event"] == "rerouted"}

    town.dispatch("09:00", "09:10", max_jobs=2, algorithm="soonest")
    receiver.status = 503
    deliver(town.folder, hooked)
    town.ingest(tasks=[task("t", 1, cancelled_at=at("09:11")), task("u", 51, cancelled_at=at("09:11"))])
    receiver.status, receiver.refuses = 204, refusing(413, event="rerouted", worker_id="a")
    assert deliver(town.folder, hooked).lapsed == 2
    assert (list(routes()), check(town).passed) == (["b"], False)
    town.dispatch("09:10", "09:20", max_jobs=2, algorithm="soonest")
    receiver.refuses = lambda *_: None
    deliver(town.folder, hooked)
    assert (routes()["a"], check(town).passed) == ([], True)


@pytest.mark.slow
def test_an_event_larger_than_a_message_goes_alone(town, receiver, hooked, monkeypatch):
    monkeypatch.setattr("pta_pipeline.workflows.platform.backlog.MAX_MESSAGE_BYTES", 100)
    town.dispatch("09:00", "09:10")
    deliver(town.folder, hooked)
    assert [ids(post.events) for post in receiver.posts] == [[1], [2]]
