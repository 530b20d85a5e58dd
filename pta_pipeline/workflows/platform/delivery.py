"""Posts the ledger's events to `webhook_url`: in order, at least once, and never in a decision's way."""

import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Self

from pta_pipeline.base.clock import now_us
from pta_pipeline.base.plural import counted
from pta_pipeline.errors import PtaError
from pta_pipeline.settings import Settings
from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.ledger import Ledger, reading_ledger
from pta_pipeline.store.ledger.events import (
    PAGE_EVENTS,
    OfferEvent,
    events_after,
    jobs_offered_after,
    last_event_before_running,
)
from pta_pipeline.store.ledger.jobs import jobs_numbered
from pta_pipeline.store.webhook_cursor import WebhookCursor
from pta_pipeline.workflows.platform.back_off import after_failure, why_not_retried
from pta_pipeline.workflows.platform.backlog import Backlog, BusyError, HeldError
from pta_pipeline.workflows.platform.receiver import SECRET_VARIABLE, Receiver
from pta_pipeline.workflows.platform.stale_offers import stale_events
from pta_pipeline.workflows.platform.timed_lock import lock_within

_IDS_LISTED = 5


@dataclass
class Delivery:
    """What one call did."""

    posted: int = 0
    # Offers that were left out.
    lapsed: int = 0
    warnings: list[str] = field(default_factory=list)
    # The warnings that tell of a receiver that is away or has refused something.
    outages: list[str] = field(default_factory=list)
    has_failed: bool = False

    def __iadd__(self, other: "Delivery") -> Self:
        self.posted, self.lapsed = self.posted + other.posted, self.lapsed + other.lapsed
        self.warnings, self.has_failed = self.warnings + other.warnings, other.has_failed
        self.outages = self.outages + other.outages
        return self

    def summary(self) -> str | None:
        left_out = f", and left out {counted(self.lapsed, 'lapsed offer')}" * bool(self.lapsed)
        return f"Posted {counted(self.posted, 'event')}{left_out}." if self.posted or self.lapsed else None


def switch_on(folder: Folder, settings: Settings) -> None:
    """Before a decision, so that a new webhook gets that decision and not the ledger's whole past."""
    if settings.webhook_url:
        # `deliver` meets the same fault, and tells of it.
        with suppress(PtaError, OSError), folder.lock("webhook", wait=False) as alone:
            if alone:
                with reading_ledger(folder) as ledger:
                    _cursor(folder, ledger)


def why_no_retry(folder: Folder, settings: Settings) -> str | None:
    """None if events are waiting, and it is time to try them between decisions. Cheap enough for a sensor."""
    if settings.webhook_url and (cursor := WebhookCursor.load(folder)):
        with reading_ledger(folder) as ledger:
            if ledger.last_event_id() > cursor.done:
                return why_not_retried(cursor.outage_at(settings.webhook_url), now_us())
    return "No event is waiting."


def undelivered_jobs(folder: Folder, settings: Settings) -> tuple[set[int], set[int]]:
    """The numbers of those whose offers wait for the webhook, and of those that it has given up."""
    # `deliver` meets the same fault, and tells of it.
    with suppress(DamagedFileError):
        if settings.webhook_url and (cursor := WebhookCursor.load(folder)):
            with reading_ledger(folder) as ledger:
                return set(jobs_offered_after(ledger, cursor.done)), set(cursor.left_out)
    return set(), set()


def deliver(folder: Folder, settings: Settings) -> Delivery:
    """Post what is waiting. A failure is a warning, and no post starts after twice `webhook_timeout_s`."""
    result = Delivery()
    if not settings.webhook_url:
        return result
    receiver = Receiver(settings.webhook_url, settings.webhook_timeout_s)
    deadline_s = time.monotonic() + 2 * settings.webhook_timeout_s
    try:
        with lock_within(folder, "webhook", settings.webhook_timeout_s) as alone:
            if not alone:
                raise BusyError("Another process is still posting to the webhook.")
            with reading_ledger(folder) as ledger:
                _catch_up(folder, settings, ledger, receiver, deadline_s, result)
    except (PtaError, OSError) as error:
        result.has_failed = True
        result.warnings.append(f"{error} The events that are waiting will be sent later.")
        result.outages += [] if isinstance(error, BusyError) else result.warnings[-1:]
    if not receiver.is_signed and (result.posted or result.warnings):
        result.warnings.append(f"{SECRET_VARIABLE} is not set, so the webhook's messages are not signed.")
    return result


def _cursor(folder: Folder, ledger: Ledger) -> WebhookCursor:
    cursor, last = WebhookCursor.load(folder), ledger.last_event_id()
    if cursor and cursor.sending <= last and cursor.tried <= last:
        return cursor
    if cursor:
        # It can only be ahead of a ledger that was restored or started anew, whose jobs' numbers will repeat.
        done, left_out = min(cursor.done, last), _still_offered(ledger, cursor.left_out)
    else:
        done, left_out = last_event_before_running(ledger, now_us()), []
    refused = cursor.refused if cursor else {}
    cursor = WebhookCursor(secrets.token_hex(8), done, done, tried=last, left_out=left_out, refused=refused)
    cursor.save(folder)
    return cursor


def _still_offered(ledger: Ledger, numbers: Sequence[int]) -> list[int]:
    return [job.number for job in jobs_numbered(ledger, numbers) if job.now.state == "offered"]


def _catch_up(
    folder: Folder,
    settings: Settings,
    ledger: Ledger,
    receiver: Receiver,
    deadline_s: float,
    result: Delivery,
) -> None:
    cursor = _cursor(folder, ledger)
    before, timezone = deepcopy(cursor), Catalog.load(folder).timezone or "UTC"
    cursor.left_out = _still_offered(ledger, cursor.left_out)
    backlog = Backlog(
        folder, ledger, cursor, receiver, timezone=timezone, now_us=now_us(), deadline_s=deadline_s
    )
    try:
        while page := events_after(ledger, cursor.done):
            cursor.tried, cursor.behind_since_us = ledger.last_event_id(), cursor.behind_since_us or now_us()
            lapsed = stale_events(folder, settings, ledger, page, before.tried, now_us())
            for events in _by_decision(page, cursor.sending):
                backlog.send(events, lapsed)
        cursor.behind_since_us = None
        backlog.retry_refused()
    except PtaError as error:
        if not isinstance(error, BusyError | HeldError):
            cursor.outage = after_failure(cursor, receiver.url, error, now_us())
        raise
    finally:
        result.posted, result.lapsed = backlog.posted, backlog.lapsed
        result.outages += backlog.refusals[:1]
        result.warnings += filter(None, [*backlog.refusals[:1], refused_events(cursor)])
        # The order of the refused counts too.
        if cursor != before or list(cursor.refused) != list(before.refused):
            cursor.save(folder)


def refused_events(cursor: WebhookCursor) -> str | None:
    """What an app lacks, in a sentence."""
    if not (ids := sorted(cursor.refused)):
        return None
    listed = ", ".join(map(str, ids[:_IDS_LISTED])) + ", …" * (len(ids) > _IDS_LISTED)
    return (
        f"The app lacks {counted(len(ids), 'event')} that it refused: {listed}. "
        f"See `pta offers --after {ids[0] - 1}`."
    )


def _by_decision(page: Sequence[OfferEvent], sending: int) -> Iterator[Sequence[OfferEvent]]:
    """No message mixes decisions, and one that is tried again ends where it did."""
    start = 0
    for end, event in enumerate(page[:-1], 1):
        if event.event_id == sending or (page[end].turn != event.turn and event.event_id > sending):
            yield page[start:end]
            start = end
    # A full page may end within a decision, which the next page then starts with.
    if not start or len(page) < PAGE_EVENTS:
        yield page[start:]
