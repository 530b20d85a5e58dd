"""Cuts events into messages that a receiver takes, and sets aside those that it never will."""

import json
import secrets
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from http import HTTPStatus

from pta_pipeline.base.clock import HOUR_US
from pta_pipeline.errors import PtaError
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import Ledger
from pta_pipeline.store.ledger.events import OfferEvent, events_after
from pta_pipeline.store.webhook_cursor import WebhookCursor
from pta_pipeline.workflows.platform.back_off import why_held
from pta_pipeline.workflows.platform.receiver import PostError, Receiver
from pta_pipeline.workflows.platform.stale_offers import makes_an_offer

# As Standard Webhooks advises.
MAX_MESSAGE_BYTES = 20_000
REFUSED_KEPT_US = 72 * HOUR_US
_TOO_LARGE = HTTPStatus.REQUEST_ENTITY_TOO_LARGE
# These may be about what a message holds, but are also given for a wrong secret.
_OBJECTIONS = (400, 403, 409, 422)


class HeldError(PtaError):
    """The receiver has asked not to be posted to."""


class BusyError(PtaError):
    """Nothing has failed, but the rest must wait for another delivery."""


class Backlog:
    """One delivery's way through the events. It moves the cursor, and saves it before each message."""

    def __init__(
        self,
        folder: Folder,
        ledger: Ledger,
        cursor: WebhookCursor,
        receiver: Receiver,
        *,
        timezone: str,
        now_us: int,
        deadline_s: float,
    ) -> None:
        self._folder, self._cursor, self._receiver = folder, cursor, receiver
        self._timezone, self._now_us, self._deadline_s = timezone, now_us, deadline_s
        self._max_bytes, self._first_done = MAX_MESSAGE_BYTES, cursor.done
        self.posted = self.lapsed = 0
        # A sentence for each event that this delivery has set aside.
        self.refusals: list[str] = []
        kept = (key for key, at_us in cursor.refused.items() if now_us - at_us < REFUSED_KEPT_US)
        self._refused = {
            _subject(event): event
            for event_id in kept
            for event in events_after(ledger, event_id - 1, 1)
            if event.event_id == event_id
        }
        cursor.refused = {event.event_id: cursor.refused[event.event_id] for event in self._refused.values()}
        self._refused_before = [event for event in self._refused.values() if not makes_an_offer(event)]

    def send(self, events: Sequence[OfferEvent], lapsed: Collection[int]) -> None:
        """Those that follow the cursor."""
        self._send(
            events, {each.event_id: self._json(each) for each in events if each.event_id not in lapsed}
        )

    def retry_refused(self) -> None:
        """Only once all else is sent, since a later event may replace one. It ends at the first refusal."""
        refused = self._cursor.refused
        for event in self._refused_before:
            if event.event_id not in refused or time.monotonic() > self._deadline_s:
                continue
            if self._objection(self._message_id([event]), [self._json(event)]):
                # The others come first next time.
                refused[event.event_id] = refused.pop(event.event_id)
                return
            self._got_through([event])

    def _send(self, events: Sequence[OfferEvent], texts: Mapping[int, bytes]) -> None:
        for message in self._fitting(events, texts):
            if time.monotonic() > self._deadline_s and self._cursor.done > self._first_done:
                raise BusyError(f"{self._receiver.name} has not caught up yet.")
            self._cursor.sending = message[-1].event_id
            sent = [event for event in message if event.event_id in texts]
            rows = [texts[event.event_id] for event in sent]
            refusal = self._refusal(self._message_id(message), rows) if sent else None
            if refusal and len(sent) > 1:
                if refusal.status == _TOO_LARGE:
                    self._max_bytes = len(_body(rows)) // 2
                middle = message.index(sent[len(sent) // 2])
                self._send(message[:middle], texts)
                self._send(message[middle:], texts)
                continue
            if refusal:
                self._set_aside(sent[0], refusal)
            elif sent:
                self._got_through(sent)
            self._cursor.done = self._cursor.sending
            self._cursor.left_out += [event.job for event in message if event.event_id not in texts]
            self.lapsed += len(message) - len(sent)

    def _fitting(
        self, events: Sequence[OfferEvent], texts: Mapping[int, bytes]
    ) -> Iterator[Sequence[OfferEvent]]:
        """An event that is too large for a message goes alone. The limit may fall between messages."""
        start, size, room = 0, 0, self._max_bytes - len(_body([]))
        for end, event in enumerate(events):
            if text := texts.get(event.event_id):
                if size and size + len(text) > room:
                    yield events[start:end]
                    start, size, room = end, 0, self._max_bytes - len(_body([]))
                size += len(text) + len(b",")
        yield events[start:]

    def _refusal(self, message_id: str, rows: Sequence[bytes]) -> PostError | None:
        """Posts them. Returns the answer if they are at fault themselves, and raises any other failure."""
        self._cursor.save(self._folder)
        refusal = self._objection(message_id, rows)
        if refusal is None or refusal.status == _TOO_LARGE:
            return refusal
        # A receiver that refuses even an empty message has nothing against these events.
        if self._objection(f"msg_{self._cursor.sender}_{secrets.token_hex(8)}", []):
            raise refusal
        # It may have recovered just now.
        return refusal if len(rows) > 1 else self._objection(message_id, rows)

    def _objection(self, message_id: str, rows: Sequence[bytes]) -> PostError | None:
        if cause := why_held(self._cursor.outage_at(self._receiver.url), self._now_us):
            raise HeldError(cause)
        try:
            self._receiver.post(message_id, _body(rows))
        except PostError as error:
            if error.status in (_TOO_LARGE, *_OBJECTIONS):
                return error
            raise
        return None

    def _got_through(self, events: Sequence[OfferEvent]) -> None:
        self._cursor.outage = None
        self._replace_refused(events)
        self.posted += len(events)

    def _set_aside(self, event: OfferEvent, refusal: PostError) -> None:
        self._cursor.outage = None
        self._replace_refused([event])
        self._refused[_subject(event)], self._cursor.refused[event.event_id] = event, self._now_us
        if makes_an_offer(event):
            self._cursor.left_out.append(event.job)
        self.refusals.append(f"{refusal} It refuses event {event.event_id} ({event.event}).")

    def _replace_refused(self, events: Iterable[OfferEvent]) -> None:
        for event in events:
            if earlier := self._refused.pop(_subject(event), None):
                del self._cursor.refused[earlier.event_id]

    def _message_id(self, message: Sequence[OfferEvent]) -> str:
        return f"msg_{self._cursor.sender}_{message[0].event_id}_{message[-1].event_id}"

    def _json(self, event: OfferEvent) -> bytes:
        return json.dumps(event.as_row(self._timezone), separators=(",", ":")).encode()


def _subject(event: OfferEvent) -> tuple[str, str]:
    """An app keeps only the latest event about each."""
    return ("offer", event.offer_id) if event.offer_id else (event.event, event.worker_id)


def _body(rows: Sequence[bytes]) -> bytes:
    return b'{"events":[' + b",".join(rows) + b"]}"
