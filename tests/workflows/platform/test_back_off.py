import time
from email.utils import formatdate

import pytest

from pta_pipeline.base.clock import now_us
from pta_pipeline.workflows.platform import delivery
from pta_pipeline.workflows.platform.delivery import deliver, why_no_retry
from pta_pipeline.workflows.platform.health import CHECKS


@pytest.fixture
def wait(town, hooked, monkeypatch):
    """Two offers are waiting. Call it to move the clock on, by seconds."""
    town.dispatch("09:00", "09:10")
    clock_us = [now_us()]
    monkeypatch.setattr(delivery, "now_us", lambda: clock_us[-1])
    return lambda seconds: clock_us.append(clock_us[-1] + int(seconds * 1e6))


@pytest.mark.parametrize(
    ("status", "header", "held_s", "free_s"),
    [
        (429, lambda: "120", 119, 120),
        pytest.param(
            503, lambda: formatdate(time.time() + 600, usegmt=True), 500, 600, marks=pytest.mark.slow
        ),
        pytest.param(503, lambda: "9" * 400, 3599, 3600, marks=pytest.mark.slow),
        pytest.param(429, lambda: "soon", 3.9, 5, marks=pytest.mark.slow),
    ],
    ids=["seconds", "date", "for ever", "unreadable"],
)
def test_nobody_posts_while_the_receiver_asks_for_quiet(
    town, receiver, hooked, wait, status, header, held_s, free_s
):
    receiver.status, receiver.retry_after = status, header()
    deliver(town.folder, hooked)
    receiver.status = 204
    wait(held_s)
    assert "left alone for" in why_no_retry(town.folder, hooked)
    assert "left alone for" in deliver(town.folder, hooked).outages[0]
    assert len(receiver.posts) == 1
    wait(free_s - held_s + 0.001)
    assert why_no_retry(town.folder, hooked) is None
    assert deliver(town.folder, hooked).posted == 2


@pytest.mark.slow
def test_the_sensor_waits_ever_longer_and_a_decision_does_not(town, receiver, hooked, wait):
    receiver.status = 503
    for seconds in (5, 10, 20, 40, 80, 160, 300, 300):
        deliver(town.folder, hooked)
        wait(0.79 * seconds)
        assert "The next try is in" in why_no_retry(town.folder, hooked)
        wait(0.22 * seconds)
        assert why_no_retry(town.folder, hooked) is None
    deliver(town.folder, hooked)
    receiver.status = 204
    assert deliver(town.folder, hooked).posted == 2


def test_a_receiver_that_is_gone_gets_nothing_until_the_url_changes(town, receiver, hooked, wait, configure):
    receiver.status = 410
    deliver(town.folder, hooked)
    assert not CHECKS["delivery"](town.folder, hooked).passed
    receiver.status = 204
    wait(4000)
    assert "until webhook_url changes" in why_no_retry(town.folder, hooked)
    assert (deliver(town.folder, hooked).has_failed, len(receiver.posts)) == (True, 1)
    assert deliver(town.folder, configure(f'webhook_url = "{hooked.webhook_url}#2"')).posted == 2
    assert receiver.posts[-1].path == "/offers"
