"""What the real webserver refuses, and that its own pages still work."""

import json
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest
from dagster_graphql import DagsterGraphQLClient
from playwright.sync_api import expect

from pta_pipeline.store.folder import Folder
from tests.browser import open_page
from tests.operations.city import make_city
from tests.operations.servers import serving, wait_for

pytestmark = pytest.mark.browser

_LAUNCH = """mutation { launchRun(executionParams: {selector: {repositoryLocationName: "pta",
    repositoryName: "__repository__", jobName: "ingest"}}) { __typename } }"""
_UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
    "Sec-WebSocket-Protocol": "graphql-ws",
}


def status(ui, method, path, body=None, **headers):
    with closing(HTTPConnection("127.0.0.1", ui.port, timeout=60)) as connection:
        connection.request(method, path, body, {"Content-Type": "application/json", **headers})
        return connection.getresponse().status


def test_foreign_requests_launch_nothing_and_the_uis_own_work(tmp_path):
    root, launch = make_city(tmp_path / "city"), json.dumps({"query": _LAUNCH})
    with serving(root) as ui, open_page() as page:
        for foreign in ({"Origin": "https://pta.example"}, {"Host": "pta.example"}):
            assert status(ui, "POST", "/graphql", launch, **foreign) == 403
            assert status(ui, "GET", "/graphql", **_UPGRADE, **foreign) == 403
        assert status(ui, "GET", "/", Host="pta.example") == 403
        assert status(ui, "GET", f"/graphql?{urlencode({'query': _LAUNCH})}") == 403
        assert status(ui, "GET", "/graphql", **_UPGRADE, Origin=ui.url) == 101
        assert ui.runs() == []

        frames = []
        page.on("websocket", lambda socket: socket.on("framereceived", lambda frame: frames.append(frame)))
        # The run waits for this lock, so its end can reach the page only as a live update.
        with Folder(root).lock("reported_inputs"):
            run_id = DagsterGraphQLClient("127.0.0.1", ui.port).submit_job_execution("ingest")
            page.goto(f"{ui.url}/runs/{run_id}")
            expect(page.get_by_text("RUN_ENQUEUED")).to_be_visible(timeout=120_000)
        expect(page.get_by_text("RUN_SUCCESS")).to_be_visible(timeout=120_000)
        assert any("RunSuccessEvent" in frame for frame in frames)
        with page.expect_request(lambda call: "mutation Launch" in (call.post_data or "")):
            page.get_by_role("button", name="Re-execute all").click()
        wait_for(lambda: len(ui.runs(statuses=["SUCCESS"])) == 2, "the page's own run")
        page.screenshot(path=tmp_path / "run.png")

        (root / "pta.toml").write_text('ui_hosts = ["pta.example"]')
        proxied = {"Host": "pta.example", "Origin": "https://pta.example"}
        wait_for(lambda: status(ui, "GET", "/", **proxied) == 200, "the proxy's name")

        (root / "pta.toml").write_text("ui_hosts = [")
        wait_for(lambda: ui.runs(pipelineName="check_settings", statuses=["FAILURE"]), "a failed run")
        assert status(ui, "GET", "/", **proxied) == 200
