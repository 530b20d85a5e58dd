import pytest

from tests.receiver import SECRET, receiving
from tests.town import ZONE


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
