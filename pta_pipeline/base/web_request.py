"""One HTTP request to a server that the user set up.

`http.client` follows no redirect and knows of no proxy.
"""

import socket
import time
from base64 import b64encode
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPSConnection
from threading import Thread
from urllib.parse import SplitResult, unquote_to_bytes


def exchange(
    server: SplitResult,
    target: str,
    wait_s: float,
    *,
    posted: bytes | None = None,
    headers: Mapping[str, str] = {},
    most_answer_bytes: int = 0,
) -> tuple[int, bytes]:
    """The answer's status and body. A login in the address is sent as basic authentication.

    It runs on a thread, since a socket's time-out bounds neither a name's look-up nor a trickling answer.
    """
    kind = HTTPSConnection if server.scheme == "https" else HTTPConnection
    connection = kind(server.hostname or "", server.port or kind.default_port, timeout=wait_s)
    sent = {**headers, "Connection": "close"}
    if login := server.netloc.rpartition("@")[0]:
        user, _, password = login.partition(":")
        sent["Authorization"] = f"Basic {b64encode(unquote_to_bytes(f'{user}:{password}')).decode()}"
    sockets: list[socket.socket] = []
    outcome: Future[tuple[int, bytes]] = Future()
    deadline_s = time.monotonic() + wait_s

    def send() -> None:
        try:
            with closing(connection):
                connection.connect()
                sockets.append(connection.sock)
                # Once given up, it must not arrive after a later request.
                if time.monotonic() < deadline_s:
                    connection.request("GET" if posted is None else "POST", target, posted, sent)
                    with connection.getresponse() as response:
                        outcome.set_result((response.status, response.read(most_answer_bytes)))
        except Exception as error:
            outcome.set_exception(error)

    Thread(target=send, daemon=True).start()
    try:
        return outcome.result(wait_s)
    finally:
        if sockets and not outcome.done():
            with suppress(OSError):
                sockets[0].shutdown(socket.SHUT_RDWR)
