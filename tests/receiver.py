"""A webhook's receiver on loopback, which verifies signatures with the convention's own library."""

import base64
import json
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from types import SimpleNamespace

from standardwebhooks import Webhook, WebhookVerificationError

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, headers = self.rfile.read(int(self.headers["Content-Length"])), dict(self.headers)
        events = json.loads(body)["events"]
        try:
            Webhook(self.server.secret).verify(body, headers)
            status = self.server.refuses(events, len(body)) or self.server.status
        except WebhookVerificationError:
            status = 401
        self.server.posts.append(
            SimpleNamespace(path=self.path, headers=headers, events=events, status=status, size=len(body))
        )
        if status == "drip":
            with suppress(OSError):
                for byte in b"HTTP/1.1 200 OK\r\n" + b"Slow: yes\r\n" * 100:
                    self.wfile.write(bytes([byte]))
                    time.sleep(0.02)
            return
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        if self.server.retry_after is not None:
            self.send_header("Retry-After", self.server.retry_after)
        self.end_headers()

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    def __init__(self, port=0, tls=None):
        super().__init__(("127.0.0.1", port), Handler)
        self.status, self.posts, self.url = 204, [], f"http://127.0.0.1:{self.server_port}"
        self.secret, self.retry_after = SECRET, None
        # Given a message's events and size, a status that outranks `status`.
        self.refuses = lambda events, size: None
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
            self.url = self.url.replace("http", "https")

    def events(self):
        return [event for post in self.posts if post.status == 204 for event in post.events]

    def taken(self):
        """For each message that it accepted, the events as `offered t` or `revoked t`."""
        accepted = [post for post in self.posts if post.status == 204]
        return [[f"{event['event']} {event['task_id']}" for event in post.events] for post in accepted]


@contextmanager
def receiving(tls=None):
    with Receiver(tls=tls) as server:
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
