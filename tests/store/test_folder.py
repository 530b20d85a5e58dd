import pytest

from pta_pipeline import PtaError, Workspace
from pta_pipeline.store.folder import Folder


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "workspace.json").write_text('{"format_version": 999}')
    with pytest.raises(PtaError, match=r"format 999.*Upgrade"):
        Workspace(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_read_the_same_however_they_were_saved(tmp_path, encoding):
    (tmp_path / "pta.toml").write_bytes("# café\r\nradius_km = 2\r\n".encode(encoding))
    assert Folder(tmp_path).settings().radius_km == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("radius_kms = 2", "Unknown setting 'radius_kms'. Did you mean 'radius_km'"),
        ("radius_km = -2", "radius_km = -2"),
        ("\nradius_km = ", "line 2|end of document"),
        ('timezone = "Chicago"', "America/Chicago"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, message):
    (tmp_path / "pta.toml").write_text(text)
    with pytest.raises(PtaError, match=rf"pta\.toml.*({message})"):
        Folder(tmp_path).settings()


def test_a_file_outlives_its_readers(tmp_path):
    folder, file = Folder(tmp_path), tmp_path / "superseded"
    folder.create()
    file.touch()
    with folder.reading():
        folder.discard([file])
        assert file.exists()
    folder.discard([file])
    assert not file.exists()


def test_abandoned_scratch_is_cleared_and_live_scratch_is_not(tmp_path):
    folder = Folder(tmp_path)
    with folder.scratch() as live:
        (abandoned := live.with_name("abandoned")).mkdir()
        with folder.scratch():
            assert (live.exists(), abandoned.exists()) == (True, False)
