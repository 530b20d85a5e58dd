import pytest

from pta_pipeline import PtaError
from pta_pipeline.orchestration.definitions import DefinedFrom
from pta_pipeline.orchestration.unattended import UnattendedFolder, settings_fault
from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files
from tests.operations.city import ZONE, tasks_csv


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "tasks.csv").write_text(tasks_csv("t1"))
    folder = UnattendedFolder(tmp_path / "city")
    ingest_files(Folder(folder.root), [tmp_path / "tasks.csv"], IngestOptions(timezone=ZONE))
    return folder


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"radius_km = = 2", "line 1"),
        (b"radius_kms = 2", "radius_kms"),
        (b"model = 'blent'", "blent"),
        (b"algorithm = 'best'", "best"),
        (b"timezone = 'Asia/Tokyo'", "Asia/Tokyo"),
        (b"timezone = 'Chicago'", "Chicago"),
        (b"model = '\xe9'", "UTF-8"),
        (b"ui_hosts = ['https://pta.example.com/']", "ui_hosts"),
        (None, "cannot be read"),
    ],
)
def test_only_what_runs_unattended_goes_on_with_the_last_good_settings(folder, content, cause):
    for text in ("radius_km = 2", "radius_km = 3", ""):
        folder.settings_file.write_text(text)
        folder.settings()
    assert settings_fault(folder) is None
    if content is None:
        folder.settings_file.unlink()
        folder.settings_file.mkdir()
    else:
        folder.settings_file.write_bytes(content)
    assert DefinedFrom.of(UnattendedFolder(folder.root)).settings.radius_km == 3
    assert cause in settings_fault(folder)
    with pytest.raises(PtaError, match=cause):
        DefinedFrom.of(Folder(folder.root))


def test_settings_that_were_never_good_are_refused(folder):
    folder.settings_file.write_text("radius_kms = 2")
    with pytest.raises(PtaError, match="radius_kms"):
        folder.settings()
