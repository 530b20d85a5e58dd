import base64
import json
import shutil

import pytest

from pta_pipeline.base.clock import MINUTE_US, to_us
from pta_pipeline.workflows.dispatch import decide
from pta_pipeline.workflows.forget import forget
from pta_pipeline.workflows.platform import delivery
from pta_pipeline.workflows.platform.delivery import deliver, switch_on
from tests.receiver import SECRET, receiving
from tests.town import at, outcome, task, worker


def test_dispatch_posts_each_decision_and_later_what_was_missed(town, pta, receiver, hooked, configure):
    configure(f'webhook_url = "{receiver.url.replace("//", "//me:s3cret@")}/s3cret?key=s3cret"')
    call = ("dispatch", "--from", "2024-04-10 09:00", "--to", "2024-04-10 09:30", "--model", "avf")
    receiver.status = 500
    failed = pta(*call)
    assert "Dispatched 3 offers" in failed.out
    assert "answered 500" in failed.err
    receiver.status = 204
    assert "Posted 3 events." in pta(*call).out
    assert "Posted" not in pta(*call).out

    first, again, second = receiver.posts
    assert again.events + second.events == [json.loads(line) for line in pta("offers").out.splitlines()]
    assert first.headers["webhook-id"] == again.headers["webhook-id"] != second.headers["webhook-id"]
    assert first.path == "/s3cret?key=s3cret"
    assert base64.b64decode(first.headers["Authorization"].split()[1]) == b"me:s3cret"
    town.replay()
    kept = [path for path in town.path.rglob("*") if path.is_file() and path.name != "pta.toml"]
    assert [path for path in kept if b"s3cret" in path.read_bytes()] == []
    assert "s3cret" not in failed.err


def test_a_past_range_is_posted_as_it_happened(town, receiver, hooked):
    town.dispatch("09:00", "09:20", offer_timeout_minutes=5)
    deliver(town.folder, hooked)
    assert list(map(sorted, receiver.taken())) == [
        ["offered t", "offered u"],
        ["offered v", "revoked t", "revoked u"],
    ]


@pytest.mark.parametrize(
    ("meanwhile", "expected"),
    [
        (lambda town: None, ["offered t", "offered u"]),
        (lambda town: town.ingest(outcomes=[outcome("a", "t", "09:12", "accepted")]), ["offered u"]),
        (lambda town: town.ingest(tasks=[task("t", 1, cancelled_at=at("09:12"))]), ["offered u"]),
        (lambda town: list(forget(town.folder, "a")), ["offered u"]),
    ],
    ids=["nothing", "answered", "cancelled", "forgotten"],
)
def test_an_offer_that_lapsed_meanwhile_is_left_out(town, receiver, hooked, meanwhile, expected):
    town.dispatch("09:00", "09:10")
    receiver.status = 400
    assert "answered 400" in deliver(town.folder, hooked).warnings[0]
    meanwhile(town)
    receiver.status = 204
    assert deliver(town.folder, hooked).lapsed == 2 - len(expected)
    assert list(map(sorted, receiver.taken())) == [expected]
    assert delivery.why_no_retry(town.folder, hooked) == "No event is waiting."


def test_a_retry_gains_no_events_and_a_missed_offer_is_only_revoked(town, receiver, hooked):
    town.dispatch("09:00", "09:10", offer_timeout_minutes=5)
    receiver.status = 503
    deliver(town.folder, hooked)
    town.ingest(tasks=[task("v", 101, published="09:11", expires="09:12"), task("w", 102, published="09:21")])
    town.dispatch("09:10", "09:20", offer_timeout_minutes=5)
    deliver(town.folder, hooked)
    town.dispatch("09:20", "09:30", offer_timeout_minutes=5)
    receiver.status = 204
    deliver(town.folder, hooked)
    assert list(map(sorted, receiver.taken())) == [["revoked t", "revoked u"], ["offered w"]]
    assert receiver.posts[1].headers["webhook-id"] == receiver.posts[2].headers["webhook-id"]


@pytest.mark.parametrize(
    ("timeout", "minutes", "posted"), [(5, 4, 2), (5, 5, 0), (None, 100, 2), (None, 111, 0)]
)
def test_a_decision_made_on_time_goes_by_the_real_clock(town, hooked, monkeypatch, timeout, minutes, posted):
    decision_us = to_us(at("09:10"))
    monkeypatch.setattr(decide, "now_us", lambda: decision_us + 2 * MINUTE_US)
    town.dispatch("09:00", "09:10", offer_timeout_minutes=timeout)
    monkeypatch.setattr(delivery, "now_us", lambda: decision_us + minutes * MINUTE_US)
    assert deliver(town.folder, hooked).posted == posted


def test_a_new_webhook_gets_the_jobs_under_way_and_a_new_url_goes_on(town, receiver, hooked, monkeypatch):
    town.dispatch("09:00", "09:20")
    (town.path / "webhook.json").unlink()
    monkeypatch.setattr(delivery, "now_us", lambda: to_us(at("09:21")))
    deliver(town.folder, hooked)
    assert receiver.taken() == [["offered v"]]
    town.dispatch("09:10", "09:20", redo=True)
    with receiving() as other:
        deliver(town.folder, hooked.model_copy(update={"webhook_url": other.url}))
    assert other.taken() == [["revoked v", "offered v"]]


def test_a_ledger_whose_ids_start_again_is_not_skipped(town, receiver, hooked):
    for _ in range(2):
        switch_on(town.folder, hooked)
        town.dispatch("09:00", "09:10")
        assert deliver(town.folder, hooked).posted == 2
        town.folder.ledger_file.unlink()
        (town.path / "had-ledger.json").unlink()
        shutil.rmtree(town.path / ".locks")
    assert len({post.headers["webhook-id"] for post in receiver.posts}) == 2


def test_pages_split_no_decision_that_fits_in_one(town, receiver, hooked, monkeypatch):
    town.ingest(workers=[worker("d", 150)], tasks=[task("w", 151, published="09:11")]).dispatch(
        "09:00", "09:20"
    )
    whole = delivery.events_after
    monkeypatch.setattr(delivery, "PAGE_EVENTS", 3)
    monkeypatch.setattr(delivery, "events_after", lambda ledger, after: whole(ledger, after, 3))
    deliver(town.folder, hooked)
    assert [[event["event_id"] for event in post.events] for post in receiver.posts] == [[1, 2], [3, 4]]


@pytest.mark.services
def test_nothing_is_lost_to_a_bad_receiver_or_secret(town, receiver, hooked, monkeypatch):
    town.dispatch("09:00", "09:10")
    hurried = hooked.model_copy(update={"webhook_timeout_s": 0.3})

    def warnings():
        return " ".join(deliver(town.folder, hurried).warnings)

    receiver.status = "drip"
    assert "did not answer within 0.3 s" in warnings()
    with town.folder.lock("webhook"):
        town.dispatch("09:10", "09:20")
        assert "Another process" in warnings()
    hurried, receiver.status = hooked, 307
    assert "redirects are not followed" in warnings()
    receiver.status = 204
    monkeypatch.setenv("PTA_WEBHOOK_SECRET", "not-base64!")
    assert "is not whsec_ and then base64" in warnings()
    monkeypatch.delenv("PTA_WEBHOOK_SECRET")
    assert "not signed" in warnings()
    assert [(post.path, post.status) for post in receiver.posts] == [
        ("/offers", s) for s in ("drip", 307, 401)
    ]

    monkeypatch.setenv("PTA_WEBHOOK_SECRET", SECRET.removeprefix("whsec_").rstrip("=") + "\n")
    with receiving() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        assert warnings() == ""
    assert (len(receiver.taken()), proxy.posts) == (2, [])
    town.dispatch("09:10", "09:20", redo=True)
    hurried = hooked.model_copy(update={"webhook_url": proxy.url})
    assert "cannot be reached: Connection refused" in warnings()
