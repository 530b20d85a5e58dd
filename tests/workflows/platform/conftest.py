import pytest

from pta_pipeline.workflows.platform.delivery import switch_on
from tests.receiver import SECRET, receiving
from tests.town import ZONE, task, worker


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setenv("PTA_WEBHOOK_SECRET", SECRET)
    with receiving() as server:
        yield server


@pytest.fixture
def configure(town):
    def write(text):
        town.path.mkdir(exist_ok=True)
        town.folder.settings_file.write_text(f'timezone = "{ZONE}"\n{text}\n')
        return town.folder.settings()

    return write


@pytest.fixture
def hooked(town, receiver, configure):
    """Far apart, `a` can only take `t`, `b` only `u`, and `c` only `v`, which comes later."""
    town.ingest(
        workers=[worker("a", 0), worker("b", 50), worker("c", 100)],
        tasks=[task("t", 1), task("u", 51), task("v", 101, published="09:11")],
    )
    settings = configure(f'webhook_url = "{receiver.url}/offers"')
    switch_on(town.folder, settings)
    return settings
