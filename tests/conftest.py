import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in item.fixturenames and not item.get_closest_marker("roads"):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("PTA_REAL_DATA"):
        pytest.skip("PTA_REAL_DATA does not name the folder of public data sets")
    return Path(os.environ["PTA_REAL_DATA"]).resolve()


@pytest.fixture
def pta(tmp_path, monkeypatch, capsys):
    """Call the command in this process, on a workspace under `tmp_path`."""
    from tests.command import Command

    monkeypatch.setenv("PTA_WORKSPACE", str(tmp_path / "workspace"))
    return Command(tmp_path / "workspace", monkeypatch, capsys)


@pytest.fixture
def town(tmp_path):
    """The workspace of the `pta` fixture, with quick ways to fill and run it."""
    from tests.town import Town

    return Town(tmp_path)
