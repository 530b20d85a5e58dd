"""Posts one message by the Standard Webhooks convention, and says what the answer means."""

import base64
import hmac
import os
import ssl
import time
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from functools import cached_property
from http import HTTPStatus
from http.client import HTTPException
from urllib.parse import urlsplit

from pta_pipeline.base.web_request import request
from pta_pipeline.errors import PtaError

SECRET_VARIABLE = "PTA_WEBHOOK_SECRET"
_PREFIX = "whsec_"


class PostError(PtaError):
    """`status` is None if there was no answer."""

    def __init__(self, message: str, status: int | None = None, retry_after_s: float | None = None) -> None:
        super().__init__(message)
        self.status, self.retry_after_s = status, retry_after_s


class Receiver:
    """Its errors name the host alone, and quote neither an answer nor an error: those may hold the URL."""

    def __init__(self, url: str, timeout_s: float) -> None:
        self.url, self._parts, self._timeout_s = url, urlsplit(url), timeout_s
        self.name = f"The webhook at {self._parts.netloc.rpartition('@')[2]}"
        self.is_signed = bool(_secrets())

    def post(self, message_id: str, body: bytes) -> None:
        target = (self._parts.path or "/") + (f"?{self._parts.query}" if self._parts.query else "")
        headers = self._headers(message_id, body)
        try:
            answer = request(
                self._parts, target, self._timeout_s, posted=body, headers=headers, tls=self._tls
            )
        except (HTTPException, OSError, ValueError) as error:
            raise PostError(f"{self.name} {self._why_unanswered(error).rstrip('.')}.") from None
        if answer.status // 100 != 2:
            message = f"{self.name} answered {answer.status}{_remark(answer.status)}."
            raise PostError(message, answer.status, _wait_s(answer.headers.get("Retry-After", "")))

    @cached_property
    def _tls(self) -> ssl.SSLContext | None:
        """Reading the system's certificates takes longer than a post."""
        return ssl.create_default_context() if self._parts.scheme == "https" else None

    def _why_unanswered(self, error: Exception) -> str:
        if isinstance(error, TimeoutError):
            return f"did not answer within {self._timeout_s:g} s"
        if isinstance(error, HTTPException):
            return "broke off its answer"
        if isinstance(error, ssl.SSLCertVerificationError):
            advice = "If a private CA signed it, name that CA's file in SSL_CERT_FILE"
            return f"has a certificate that is not trusted: {error.verify_message.rstrip('.')}. {advice}"
        return f"cannot be reached: {getattr(error, 'strerror', None) or type(error).__name__}"

    def _headers(self, message_id: str, body: bytes) -> dict[str, str]:
        sent_s = str(int(time.time()))
        headers = {"Content-Type": "application/json", "User-Agent": "pta"}
        headers |= {"webhook-id": message_id, "webhook-timestamp": sent_s}
        signed = f"{message_id}.{sent_s}.".encode() + body
        if signatures := [base64.b64encode(hmac.digest(key, signed, "sha256")) for key in _keys()]:
            headers["webhook-signature"] = " ".join(f"v1,{each.decode()}" for each in signatures)
        return headers


def _remark(status: int) -> str:
    if status == HTTPStatus.GONE:
        return ", so nothing is posted until webhook_url changes"
    return ", and redirects are not followed" * (status // 100 == 3)


def _wait_s(retry_after: str) -> float | None:
    """The header holds whole seconds or a date."""
    if (text := retry_after.strip()).isdecimal():
        return float(text)
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(text)
        return max(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time(), 0)
    return None


def _secrets() -> list[str]:
    """There are two during a rotation."""
    return os.environ.get(SECRET_VARIABLE, "").split()


def _keys() -> list[bytes]:
    secrets = _secrets()
    # Only the prefix tells two secrets from one that was wrapped over two lines.
    if len(secrets) < 2 or all(secret.startswith(_PREFIX) for secret in secrets):
        texts = [secret.removeprefix(_PREFIX).rstrip("=") for secret in secrets]
        with suppress(ValueError):
            keys = [base64.b64decode(text + "=" * (-len(text) % 4), validate=True) for text in texts]
            if all(keys):
                return keys
    raise PtaError(
        f"{SECRET_VARIABLE} is not whsec_ and then base64, or several such with spaces between. "
        "Make one with: echo whsec_$(openssl rand -base64 32)."
    )
