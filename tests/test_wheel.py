"""The wheel, installed by plain pip with no constraints, works away from the checkout."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.wheel


def call(*command, cwd):
    environment = {
        name: value for name, value in os.environ.items() if name not in ("PTA_WORKSPACE", "PYTHONPATH")
    }
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assets_served(port):
    query = json.dumps({"query": "{ assetNodes { assetKey { path } } }"}).encode()
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}/graphql", query, {"Content-Type": "application/json"}
    )
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as answer:
            return {node["assetKey"]["path"][-1] for node in json.load(answer)["data"]["assetNodes"]}
    except OSError:
        return set()


def test_the_demo_and_the_ui_from_a_wheel(tmp_path):
    """PTA_PYTHON names another interpreter to install under."""
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--quiet", ROOT, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    assert "pta_pipeline/py.typed" in zipfile.ZipFile(wheel).namelist()
    call(os.environ.get("PTA_PYTHON", sys.executable), "-m", "venv", "env", cwd=tmp_path)
    call(tmp_path / "env/bin/pip", "install", "--quiet", wheel, cwd=tmp_path)
    pta = tmp_path / "env/bin/pta"

    shown = call(pta, "demo", "-w", "city", cwd=tmp_path)
    assert "blend-selective" in shown
    assert "blend-selective" in Path(shown.split()[-1]).read_text(encoding="utf-8")

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen([pta, "ui", "-w", "city", "--port", str(port)], cwd=tmp_path) as ui:
        try:
            deadline = time.monotonic() + 180
            while not (assets := assets_served(port)) and ui.poll() is None and time.monotonic() < deadline:
                time.sleep(1)
            assert {"hctd_model", "assignments", "dispatches"} <= assets
        finally:
            ui.send_signal(signal.SIGINT)
    assert ui.returncode == 0
