"""How long a receiver is left alone after a failure.

Our own back-off holds only the sensor, so a new decision's offers are tried at once. What the receiver asks
for holds everyone.
"""

import random
from http import HTTPStatus

from pta_pipeline.errors import PtaError
from pta_pipeline.store.webhook_cursor import Outage, WebhookCursor
from pta_pipeline.workflows.platform.receiver import PostError

_FIRST_WAIT_S = 5
# The convention's own schedule goes on to hours, which no offer lasts.
_LONGEST_WAIT_S = 300
_JITTER = 0.2
# So that one wrong header cannot silence a platform for days.
_LONGEST_HOLD_S = 3600


def after_failure(cursor: WebhookCursor, url: str, error: PtaError, now_us: int) -> Outage:
    before = cursor.outage_at(url)
    since_us, tries = (before.since_us, before.tries + 1) if before else (now_us, 1)
    wait_s = min(_FIRST_WAIT_S * 2 ** (tries - 1), _LONGEST_WAIT_S) * random.uniform(1 - _JITTER, 1)
    status, hold_s = (error.status, error.retry_after_s) if isinstance(error, PostError) else (None, None)
    if hold_s is None:
        hold_s = wait_s if status == HTTPStatus.TOO_MANY_REQUESTS else 0
    hold_us = now_us + int(min(hold_s, _LONGEST_HOLD_S) * 1e6)
    return Outage(
        url_digest=cursor.url_digest(url),
        since_us=since_us,
        tries=tries,
        cause=str(error),
        retry_us=max(now_us + int(wait_s * 1e6), hold_us),
        hold_us=hold_us if hold_s else 0,
        is_gone=status == HTTPStatus.GONE,
    )


def why_held(outage: Outage | None, now_us: int) -> str | None:
    """Why nothing at all may be posted now, if so."""
    if outage and outage.is_gone:
        return outage.cause
    if outage and now_us < outage.hold_us:
        return f"{outage.cause} At its request, it is left alone for {_left(outage.hold_us, now_us)}."
    return None


def why_not_retried(outage: Outage | None, now_us: int) -> str | None:
    """Why the sensor waits, if it does."""
    if outage and not why_held(outage, now_us) and now_us < outage.retry_us:
        return f"{outage.cause} The next try is in {_left(outage.retry_us, now_us)}, or at a decision."
    return why_held(outage, now_us)


def _left(until_us: int, now_us: int) -> str:
    return f"{(until_us - now_us) / 1e6:,.0f} s"
