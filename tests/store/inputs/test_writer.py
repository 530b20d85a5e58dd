"""An ingest is all or nothing, whatever happens to it."""

import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.ingest.samples import ROWS, Desk, table

KILLED_AT_THE_SWAP = """
import os, signal
from pta_pipeline.cli.main import main
from pta_pipeline.store.inputs.catalog import Catalog
Catalog.save = lambda self: os.kill(os.getpid(), signal.SIGKILL)
main()
"""


def test_a_killed_ingest_leaves_the_old_state_and_the_next_clears_up(tmp_path):
    desk = Desk(tmp_path)
    desk.ingest(table(ROWS[:1]))
    call = [
        sys.executable,
        "-c",
        KILLED_AT_THE_SWAP,
        "ingest",
        desk.file("all", table()),
        "-w",
        desk.folder.root,
    ]
    assert subprocess.run(call, check=False).returncode == -signal.SIGKILL
    assert (desk.rows(), desk.inputs.sources().height) == (ROWS[:1], 1)
    desk.ingest_paths(desk.root / "all")
    assert desk.rows() == ROWS
    assert len(desk.stored()) == 5  # Three days, the sources and the catalog.


@pytest.mark.parametrize("writes_that_fit", range(0, 9, 2))
def test_a_full_disk_leaves_the_old_files_and_no_others(tmp_path, monkeypatch, writes_that_fit):
    desk = Desk(tmp_path)
    desk.ingest(table(ROWS[:1]))
    stored, room = desk.stored(), list(range(writes_that_fit))

    def fsync(_descriptor):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        desk.ingest(table())
    assert desk.stored() == stored


def test_ingests_at_once_lose_nothing(tmp_path):
    desk = Desk(tmp_path)
    paths = [desk.file(str(n), table([(n, *ROWS[0][1:])])) for n in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(desk.ingest_paths, paths))
    assert desk.rows("checkins", "worker_id") == [("0",), ("1",), ("2",), ("3",)]


def test_a_reader_keeps_its_snapshot(tmp_path):
    desk = Desk(tmp_path)
    desk.ingest(table(ROWS[:1]))
    with desk.folder.reading():
        inputs = desk.inputs
        desk.ingest(table([("9", *ROWS[0][1:])]))
        assert inputs.read("checkins", *inputs.days("checkins") * 2).rows() == ROWS[:1]
