import os
import stat
from pathlib import Path

import psutil
import pytest

from pta_pipeline import PtaError, Workspace
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.run_locks import dead_runs, running


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "workspace.json").write_text('{"format_version": 999}')
    with pytest.raises(PtaError, match=r"format 999.*Upgrade"):
        Workspace(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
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


def test_a_value_in_an_unknown_encoding_is_not_guessed(tmp_path):
    (tmp_path / "pta.toml").write_bytes('# café\nlive = true\nmodel = "#é"\n'.encode("cp1252"))
    with pytest.raises(PtaError, match=r"pta\.toml: Line 3 .*Save the file as UTF-8"):
        Folder(tmp_path).settings()


def test_nothing_is_deleted_while_it_is_open(tmp_path, monkeypatch):
    """NFS would keep it under a hidden name, and its folder with it."""
    folder, unlink, was_open = Folder(tmp_path), os.unlink, []

    def watched(path, *, dir_fd=None):
        open_files = {
            Path(file.path).stat().st_ino
            for file in psutil.Process().open_files()
            if str(tmp_path) in file.path
        }
        was_open.append(os.stat(path, dir_fd=dir_fd).st_ino in open_files)
        unlink(path, dir_fd=dir_fd)

    folder.create()
    (tmp_path / ".scratch/abandoned").mkdir()
    monkeypatch.setattr(os, "unlink", watched)
    with folder.scratch(), running(folder, "ended"):
        (folder.dagster_home / "running/died").touch()
    assert list(dead_runs(folder)) == ["died"]
    assert was_open == [False] * 4
    assert not [*tmp_path.glob(".scratch/*"), *folder.dagster_home.glob("running/*")]


@pytest.mark.parametrize(
    ("held", "before", "after"),
    [
        (None, None, 0o700),
        ([], 0o755, 0o700),
        (["pta.toml"], 0o775, 0o700),
        (["pta.toml"], 0o2775, 0o2770),
        (["pta.toml", "notes.txt"], 0o755, 0o755),
    ],
)
def test_only_a_new_workspace_is_closed_to_others(tmp_path, held, before, after):
    root = tmp_path / "cities/chicago"
    if held is not None:
        root.mkdir(parents=True)
        root.chmod(before)
        for name in held:
            (root / name).touch()
    Folder(root).create()
    assert stat.S_IMODE(root.stat().st_mode) == after
    root.chmod(0o755)
    Folder(root).create()
    assert stat.S_IMODE(root.stat().st_mode) == 0o755
