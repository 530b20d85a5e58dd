"""Posts one message by the Standard Webhooks convention."""

import base64
import hmac
import os
import time
from contextlib import suppress
from http.client import HTTPException
from urllib.parse import urlsplit

from pta_pipeline.base.web_request import exchange
from pta_pipeline.errors import PtaError

SECRET_VARIABLE = "PTA_WEBHOOK_SECRET"


class Receiver:
    """Its errors name the host alone, and quote neither an answer nor an error: those may hold the URL."""

    def __init__(self, url: str, timeout_s: float) -> None:
        self._url, self._timeout_s = urlsplit(url), timeout_s
        self.name = f"The webhook at {self._url.netloc.rpartition('@')[2]}"
        self.is_signed = bool(_secret())

    def post(self, message_id: str, body: bytes) -> None:
        target = (self._url.path or "/") + (f"?{self._url.query}" if self._url.query else "")
        headers = self._headers(message_id, body)
        try:
            status, _ = exchange(self._url, target, self._timeout_s, posted=body, headers=headers)
        except TimeoutError:
            cause = f"did not answer within {self._timeout_s:g} s"
        except HTTPException:
            cause = "broke off its answer"
        except (OSError, ValueError) as error:
            cause = f"cannot be reached: {getattr(error, 'strerror', None) or type(error).__name__}"
        else:
            if status // 100 == 2:
                return
            cause = f"answered {status}" + (", and redirects are not followed" * (status // 100 == 3))
        raise PtaError(f"{self.name} {cause.rstrip('.')}.")

    def _headers(self, message_id: str, body: bytes) -> dict[str, str]:
        sent_s = str(int(time.time()))
        headers = {"Content-Type": "application/json", "User-Agent": "pta"}
        headers |= {"webhook-id": message_id, "webhook-timestamp": sent_s}
        if self.is_signed:
            signature = hmac.digest(_key(), f"{message_id}.{sent_s}.".encode() + body, "sha256")
            headers["webhook-signature"] = f"v1,{base64.b64encode(signature).decode()}"
        return headers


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
