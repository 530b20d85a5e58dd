"""Posts the ledger's events to `webhook_url`: in order, at least once, and never in a decision's way."""

import json
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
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
from pta_pipeline.workflows.platform.receiver import SECRET_VARIABLE, Receiver
from pta_pipeline.workflows.platform.stale_offers import stale_events
from pta_pipeline.workflows.platform.timed_lock import lock_within


@dataclass
class Delivery:
    """What one call did."""

    posted: int = 0
    # Offers that were left out.
    lapsed: int = 0
    warnings: list[str] = field(default_factory=list)
    has_failed: bool = False

    def __iadd__(self, other: "Delivery") -> Self:
        self.posted, self.lapsed = self.posted + other.posted, self.lapsed + other.lapsed
        self.warnings, self.has_failed = self.warnings + other.warnings, other.has_failed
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


def has_undelivered(folder: Folder, settings: Settings) -> bool:
    """Cheap enough for a sensor."""
    if not settings.webhook_url or not (cursor := WebhookCursor.load(folder)):
        return False
    with reading_ledger(folder) as ledger:
        return ledger.last_event_id() > cursor.done


def undelivered_jobs(folder: Folder, settings: Settings) -> tuple[set[int], set[int]]:
    """The numbers of those whose offers wait for the webhook, and of those that it has left out."""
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
                raise PtaError("Another process is still posting to the webhook.")
            with reading_ledger(folder) as ledger:
                _catch_up(folder, settings, ledger, receiver, deadline_s, result)
    except (PtaError, OSError) as error:
        result.has_failed = True
        result.warnings.append(f"{error} The events that are waiting will be sent later.")
    if not receiver.is_signed and (result.posted or result.warnings):
        result.warnings.append(f"{SECRET_VARIABLE} is not set, so the webhook's messages are not signed.")
    return result


def _cursor(folder: Folder, ledger: Ledger) -> WebhookCursor:
    cursor, last = WebhookCursor.load(folder), ledger.last_event_id()
    if cursor and cursor.sending <= last and cursor.tried <= last:
        return cursor
    # A cursor can only be ahead of a ledger that was restored or started anew, and whose ids may repeat.
    done = min(cursor.done, last) if cursor else last_event_before_running(ledger, now_us())
    cursor = WebhookCursor(secrets.token_hex(8), done, sending=done, tried=last)
    cursor.save(folder)
    return cursor


def _catch_up(
    folder: Folder,
    settings: Settings,
    ledger: Ledger,
    receiver: Receiver,
    deadline_s: float,
    result: Delivery,
) -> None:
    cursor = _cursor(folder, ledger)
    before = replace(cursor)
    cursor.left_out = [
        job.number for job in jobs_numbered(ledger, cursor.left_out) if job.now.state == "offered"
    ]
    try:
        while page := events_after(ledger, cursor.done):
            cursor.tried, cursor.behind_since_us = ledger.last_event_id(), cursor.behind_since_us or now_us()
            timezone = Catalog.load(folder).timezone or "UTC"
            lapsed = stale_events(folder, settings, ledger, page, before.tried, now_us())
            for message in _messages(page, cursor.sending):
                if time.monotonic() > deadline_s and cursor.done > before.done:
                    raise PtaError(f"{receiver.name} has not caught up yet.")
                cursor.sending = message[-1].event_id
                if rows := [event.as_row(timezone) for event in message if event.event_id not in lapsed]:
                    cursor.save(folder)
                    message_id = f"msg_{cursor.sender}_{message[0].event_id}_{cursor.sending}"
                    receiver.post(message_id, json.dumps({"events": rows}, separators=(",", ":")).encode())
                cursor.done = cursor.sending
                cursor.left_out += [event.job for event in message if event.event_id in lapsed]
                result.posted += len(rows)
                result.lapsed += len(message) - len(rows)
        cursor.behind_since_us = cursor.failure = None
    except PtaError as error:
        cursor.failure = str(error)
        raise
    finally:
        if cursor != before:
            cursor.save(folder)


def _messages(page: Sequence[OfferEvent], sending: int) -> Iterator[Sequence[OfferEvent]]:
    """A message holds the events of one decision."""
    start = 0
    for end, event in enumerate(page[:-1], 1):
        if event.event_id == sending or (page[end].turn != event.turn and event.event_id > sending):
            yield page[start:end]
            start = end
    # A full page may end within a decision, which the next page then starts with.
    if not start or len(page) < PAGE_EVENTS:
        yield page[start:]
