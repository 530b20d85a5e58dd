"""Posts one message by the Standard Webhooks convention, with no proxy and no redirect."""

import base64
import hmac
import os
import socket
import time
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from queue import Empty, SimpleQueue
from threading import Thread
from urllib.parse import unquote_to_bytes, urlsplit

from pta_pipeline.errors import PtaError

SECRET_VARIABLE = "PTA_WEBHOOK_SECRET"


class Receiver:
    """Its errors name the host alone, and quote neither an answer nor an error: those may hold the URL."""

    def __init__(self, url: str, timeout_s: float) -> None:
        self._url, self._timeout_s = urlsplit(url), timeout_s
        self._login, _, host = self._url.netloc.rpartition("@")
        self.name = f"The webhook at {host}"
        self.is_signed = bool(_secret())

    def post(self, message_id: str, body: bytes) -> None:
        outcome = self._exchange(self._headers(message_id, body), body)
        if isinstance(outcome, TimeoutError):
            cause = f"did not answer within {self._timeout_s:g} s"
        elif isinstance(outcome, HTTPException):
            cause = "broke off its answer"
        elif isinstance(outcome, Exception):
            cause = f"cannot be reached: {getattr(outcome, 'strerror', None) or type(outcome).__name__}"
        elif outcome // 100 == 2:
            return
        else:
            cause = f"answered {outcome}" + (", and redirects are not followed" * (outcome // 100 == 3))
        raise PtaError(f"{self.name} {cause.rstrip('.')}.")

    def _headers(self, message_id: str, body: bytes) -> dict[str, str]:
        sent_s = str(int(time.time()))
        headers = {"Content-Type": "application/json", "User-Agent": "pta", "Connection": "close"}
        headers |= {"webhook-id": message_id, "webhook-timestamp": sent_s}
        if self.is_signed:
            signature = hmac.digest(_key(), f"{message_id}.{sent_s}.".encode() + body, "sha256")
            headers["webhook-signature"] = f"v1,{base64.b64encode(signature).decode()}"
        if self._login:
            login = unquote_to_bytes(self._login if ":" in self._login else f"{self._login}:")
            headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        return headers

    def _exchange(self, headers: dict[str, str], body: bytes) -> int | Exception:
        """On a thread, since a socket's time-out starts anew with each byte, and skips a name's look-up."""
        url = self._url
        kind = HTTPSConnection if url.scheme == "https" else HTTPConnection
        connection = kind(url.hostname or "", url.port or kind.default_port, timeout=self._timeout_s)
        target = (url.path or "/") + (f"?{url.query}" if url.query else "")
        outcome: SimpleQueue[int | Exception] = SimpleQueue()
        deadline_s = time.monotonic() + self._timeout_s

        def send() -> None:
            try:
                with closing(connection):
                    connection.connect()
                    # Once given up, it must not arrive after a later message.
                    if time.monotonic() < deadline_s:
                        connection.request("POST", target, body, headers)
                        with connection.getresponse() as response:
                            outcome.put(response.status)
            except Exception as error:
                outcome.put(error)

        Thread(target=send, daemon=True).start()
        try:
            return outcome.get(timeout=self._timeout_s)
        except Empty:
            if open_socket := connection.sock:
                with suppress(OSError):
                    open_socket.shutdown(socket.SHUT_RDWR)
            return TimeoutError()


def _secret() -> str:
    return os.environ.get(SECRET_VARIABLE, "").strip()


def _key() -> bytes:
    text = _secret().removeprefix("whsec_").rstrip("=")
    with suppress(ValueError):
        if key := base64.b64decode(text + "=" * (-len(text) % 4), validate=True):
            return key
    raise PtaError(
        f"{SECRET_VARIABLE} is not whsec_ and then base64. "
        "Make one with: echo whsec_$(openssl rand -base64 32)."
    )
