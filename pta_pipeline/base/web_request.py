"""One HTTP request to a server that the user set up.

`http.client` follows no redirect and knows of no proxy.
"""

import socket
import ssl
import time
from base64 import b64encode
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPMessage, HTTPSConnection
from threading import Thread
from typing import NamedTuple
from urllib.parse import SplitResult, unquote_to_bytes


class Answer(NamedTuple):
    status: int
    headers: HTTPMessage
    body: bytes


def request(
    server: SplitResult,
    target: str,
    wait_s: float,
    *,
    posted: bytes | None = None,
    headers: Mapping[str, str] = {},
    most_answer_bytes: int = 0,
    tls: ssl.SSLContext | None = None,
) -> Answer:
    """A login in the address is sent as basic authentication.

    It runs on a thread, since a socket's time-out bounds neither a name's look-up nor a trickling answer.
    """
    host = server.hostname or ""
    connection = (
        HTTPSConnection(host, server.port or HTTPSConnection.default_port, timeout=wait_s, context=tls)
        if server.scheme == "https"
        else HTTPConnection(host, server.port or HTTPConnection.default_port, timeout=wait_s)
    )
    sent = {**headers, "Connection": "close"}
    if login := server.netloc.rpartition("@")[0]:
        user, _, password = login.partition(":")
        sent["Authorization"] = f"Basic {b64encode(unquote_to_bytes(f'{user}:{password}')).decode()}"
    sockets: list[socket.socket] = []
    outcome: Future[Answer] = Future()
    deadline_s = time.monotonic() + wait_s

    def send() -> None:
        try:
            with closing(connection):
                connection.connect()
                sockets.append(connection.sock)
                # Once given up, it must not arrive after a later request.
                if time.monotonic() < deadline_s:
                    # A server may answer 413 and hang up before it has read the body.
                    with suppress(BrokenPipeError, ConnectionResetError, ssl.SSLEOFError):
                        connection.request("GET" if posted is None else "POST", target, posted, sent)
                    with connection.getresponse() as response:
                        body = response.read(most_answer_bytes)
                        outcome.set_result(Answer(response.status, response.headers, body))
        except Exception as error:
            outcome.set_exception(error)

    Thread(target=send, daemon=True).start()
    try:
        return outcome.result(wait_s)
    finally:
        if sockets and not outcome.done():
            with suppress(OSError):
                sockets[0].shutdown(socket.SHUT_RDWR)
