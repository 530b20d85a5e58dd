"""The guard, called in this process. `tests/operations` tries it in front of the real server."""

import asyncio
import socket
from urllib.parse import urlencode

import pytest

from pta_pipeline.orchestration.server.webserver import Guard


def passes(host, origin=None, *, kind="http", method="POST", queries=(), listens_on="127.0.0.1"):
    reached, sent = [], []

    async def app(*_):
        reached.append(True)

    async def send(message):
        sent.append(message)

    headers = [(name, value.encode()) for name, value in ((b"host", host), (b"origin", origin)) if value]
    query = urlencode([("query", each) for each in queries]).encode()
    scope = {"type": kind, "method": method, "headers": headers, "query_string": query}
    asyncio.run(Guard(app, listens_on, lambda: ["pta.example", "other.example:8443"])(scope, None, send))
    assert bool(sent) != bool(reached)
    return bool(reached)


@pytest.mark.parametrize("kind", ["http", "websocket"])
@pytest.mark.parametrize(
    ("host", "origin", "expected"),
    [
        ("127.0.0.1:3000", None, True),
        ("LocalHost:8000", "http://localhost:8000", True),
        ("[::1]:3000", "http://[::1]:3000", True),
        ("[::1]", None, True),
        ("pta.example", "https://pta.example", True),
        ("127.0.0.1:3000", "https://pta.example", True),
        ("other.example", "https://other.example:8443", True),
        ("127.0.0.1:3000", "https://pta.example:444", False),
        ("127.0.0.1:3000", "http://127.0.0.1:8888", False),
        ("127.0.0.1:3000", "https://foreign.example", False),
        ("127.0.0.1:3000", "null", False),
        ("foreign.example:3000", None, False),
        ("foreign.example:3000", "http://foreign.example:3000", False),
        ("localhost.foreign.example", None, False),
        ("192.0.2.7:3000", None, False),
    ],
)
def test_only_our_own_names_and_pages_pass(kind, host, origin, expected):
    assert passes(host, origin, kind=kind) == expected


def test_on_every_interface_it_answers_to_addresses_and_the_machines_name(monkeypatch):
    monkeypatch.setattr(socket, "getfqdn", lambda: "box.example")
    for host in ("192.0.2.7:3000", socket.gethostname(), "box.example:3000"):
        assert passes(host, f"http://{host}", listens_on="0.0.0.0")
    assert not passes("foreign.example:3000", listens_on="0.0.0.0")
    assert not passes("192.0.2.7:3000", "http://192.0.2.8:3000", listens_on="0.0.0.0")


@pytest.mark.parametrize(
    ("queries", "expected"),
    [
        (["{ version }"], True),
        (["query mutation { version }"], True),
        (["no GraphQL"], True),
        (["# a comment\n,mutation { x }"], False),
        (["query A { version } mutation B { x }"], False),
        (["{ version }", "mutation { x }"], False),
    ],
)
def test_a_get_may_only_read(queries, expected):
    assert passes("localhost", method="GET", queries=queries) == expected
    assert passes("localhost", queries=queries)
