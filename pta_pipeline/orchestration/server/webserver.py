"""Dagster's webserver, closed to other sites' pages in the operator's browser.

Such a page can send requests to loopback, which bear its Origin. By pointing its own name at loopback it can
also read the answers, and then they bear its Host. A link or an image bears neither, but can only GET.
"""

import ipaddress
import socket
import sys
from collections.abc import Callable, Collection
from pathlib import Path

import graphql
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from pta_pipeline.orchestration.dagster_private import run_webserver

_ADVICE = "If that is your proxy or this machine, add it to ui_hosts in pta.toml."


class Guard:
    def __init__(self, app: ASGIApp, listens_on: str, ui_hosts: Callable[[], Collection[str]]) -> None:
        self._app, self._ui_hosts = app, ui_hosts
        self._own_names = {"localhost", listens_on.lower()}
        address = _address(listens_on)
        self._is_local = address.is_loopback if address else listens_on.lower() == "localhost"
        if not self._is_local:
            machine = socket.gethostname().lower()
            short = machine.partition(".")[0]
            self._own_names |= {machine, short, f"{short}.local", socket.getfqdn().lower()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        if scope["type"] != "lifespan" and (cause := self._refusal(HTTPConnection(scope))):
            answer = PlainTextResponse(f"{cause}\n", 403) if scope["type"] == "http" else WebSocketClose(1008)
        await answer(scope, receive, send)

    def _refusal(self, request: HTTPConnection) -> str | None:
        listed = self._ui_hosts()
        hosts = [host.lower() for host in request.headers.getlist("host")]
        for host in hosts:
            if not self._is_own(_name(host)) and _name(host) not in map(_name, listed):
                return f"The UI does not answer to the name {host}. {_ADVICE}"
        for origin in request.headers.getlist("origin"):
            scheme, _, site = origin.lower().partition("://")
            usual_port = {"http": 80, "https": 443}.get(scheme)
            # Another port of the same machine is another program's page.
            if not usual_port or {site, f"{site}:{usual_port}"}.isdisjoint([*hosts, *listed]):
                return f"The UI takes no requests from pages of {origin}. {_ADVICE}"
        if request.scope.get("method") != "POST" and any(
            map(_mutates, request.query_params.getlist("query"))
        ):
            return "Send a mutation by POST."
        return None

    def _is_own(self, name: str) -> bool:
        """At any port, for tunnels. Nobody can rebind a bare address, so one that leads here is ours."""
        address = _address(name)
        return (address.is_loopback or not self._is_local) if address else name in self._own_names


def _name(host: str) -> str:
    name, colon, port = host.rpartition(":")
    return name if colon and port.isdigit() else host


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return None


def _mutates(query: str) -> bool:
    try:
        definitions = graphql.parse(query).definitions
    except graphql.GraphQLError:
        # Dagster's parser is the same one, and will refuse it.
        return False
    return any(getattr(each, "operation", None) == graphql.OperationType.MUTATION for each in definitions)


def main(host: str, hosts_file: str, *arguments: str) -> None:
    """`pta ui` keeps `ui_hosts` in the file, so that a change needs no restart."""
    run_webserver(
        lambda app: Guard(app, host, lambda: Path(hosts_file).read_text().split()),
        ["--host", host, *arguments],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
