"""A server on loopback that speaks OSRM's table service, in a town whose routes are a formula."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np

METRES_PER_SECOND = 8


def route_metres(start, end):
    """Between rows of (lat, lon). Going north is longer than going south, and nothing crosses the equator."""
    north, east = np.moveaxis(end - start, -1, 0)
    metres = 111_000 * (abs(north) * np.where(north > 0, 1.5, 1) + abs(east))
    return np.where(start[..., 0] * end[..., 0] < 0, np.nan, metres)


def off_road_metres(points):
    """The roads end at longitude 21."""
    return 111_000 * np.maximum(points[..., 1] - 21, 0)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append(self)
        if server.behaviour:
            with suppress(OSError):
                server.behaviour(self)
        elif len(self.path) <= server.most_url_bytes:
            self.table()
        elif server.long_url_status:
            self.reply(server.long_url_status, "<html>Too long</html>")

    def table(self):
        url = urlsplit(self.path)
        query = {name: values[0] for name, values in parse_qs(url.query).items()}
        points = np.array([point.split(",")[::-1] for point in url.path.split("/")[-1].split(";")], float)
        starts, ends = (
            points[list(map(int, query[side].split(";")))] for side in ("sources", "destinations")
        )
        if len(starts) * len(ends) > self.server.most_side**2:
            return self.reply(400, {"code": "TooBig", "message": "Too many table coordinates"})
        self.server.tables.append((len(starts), len(ends)))
        metres = route_metres(starts[:, None], ends)
        matrices = {"duration": metres / METRES_PER_SECOND, "distance": metres}
        answer = {
            f"{name}s": np.where(np.isnan(metres), None, matrices[name].round(3)).tolist()
            for name in query["annotations"].split(",")
        }
        for side, points in (("sources", starts), ("destinations", ends)):
            answer[side] = [{"distance": off} for off in off_road_metres(points).tolist()]
        return self.reply(200, {"code": "Ok", **answer})

    def reply(self, status, body, **headers):
        content = (body if isinstance(body, str) else json.dumps(body)).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *arguments):
        pass


class MockOsrm(ThreadingHTTPServer):
    most_side, most_url_bytes = 100, 60_000
    # Without a status, a long URL drops the connection.
    long_url_status = None
    # A function of the handler, to answer in place of the table.
    behaviour = None

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.tables = [], []


@contextmanager
def mock_osrm():
    with MockOsrm() as server:
        threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
