import errno
import os
import time

import pytest

from pta_pipeline import PtaError, Workspace
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inbox import Inbox
from pta_pipeline.workflows import inbox as inbox_module
from pta_pipeline.workflows.inbox import has_ready_files, ingest_inbox, ingest_inbox_in_a_hurry
from tests.accounts import FEEDER, FEEDS_GROUP, SERVICE, STRANGER, acting_as, home_of
from tests.operations.city import ZONE, tasks_csv


@pytest.fixture
def folder(tmp_path):
    folder = Folder(tmp_path)
    folder.inbox.mkdir()
    set_up(folder)
    return folder


def set_up(folder, quiet_s=0, keep_days=7):
    settings = f'timezone = "{ZONE}"\ninbox_quiet_s = {quiet_s}\ninbox_keep_days = {keep_days}'
    folder.settings_file.write_text(settings)


def tasks_after_ingest(folder, ingest=ingest_inbox):
    list(ingest(folder))
    return Workspace(folder.root).sql("SELECT task_id FROM tasks ORDER BY ALL")["task_id"].to_list()


def test_a_half_written_file_is_left_alone(folder):
    for name in ("a.csv.part", ".b.csv.Xy12", "c.csv.crdownload"):
        (folder.inbox / name).write_text(tasks_csv("unfinished"))
    text = tasks_csv("t1", "t2")
    with (folder.inbox / "slow.csv").open("w") as slow:
        slow.write(text[:-20])
        slow.flush()
        assert not has_ready_files(folder)
        assert tasks_after_ingest(folder) == []
        slow.write(text[-20:])
    # A copy that keeps its old time of modification is still new here.
    os.utime(folder.inbox / "slow.csv", (0, 0))
    set_up(folder, quiet_s=600)
    assert tasks_after_ingest(folder) == []
    set_up(folder)
    assert tasks_after_ingest(folder) == ["t1", "t2"]


@pytest.mark.parametrize("content", [b"", b"colour,shape\nred,round\n", b"\x1f\x8b\x08cut short"])
def test_a_bad_file_is_set_aside_with_its_reason_and_holds_up_no_other(folder, content):
    (folder.inbox / "bad.csv").write_bytes(content)
    (folder.inbox / "from the app").mkdir()
    (folder.inbox / "from the app" / f"{'é' * 120}.csv").write_text(tasks_csv("t1"))
    assert tasks_after_ingest(folder) == ["t1"]
    kept, reason = sorted(folder.inbox.glob("failed/*"))
    assert kept.read_bytes() == content
    assert reason.read_text().startswith("bad.csv")
    assert not has_ready_files(folder)


def test_the_later_file_wins_whatever_its_name(folder):
    for age_s, name, category in ((20, "z.csv", "Coffee"), (10, "a.csv", "Tea")):
        (folder.inbox / name).write_text(tasks_csv("t1").replace("Coffee", category))
        os.utime(folder.inbox / name, (time.time() - age_s,) * 2)
    list(ingest_inbox(folder))
    assert Workspace(folder.root).sql("SELECT category FROM tasks").rows() == [("Tea",)]
    assert len(list(folder.inbox.glob("done/*"))) == 2
    set_up(folder, keep_days=0)
    list(ingest_inbox(folder))
    assert not list(folder.inbox.glob("done/*"))


def test_a_file_dropped_under_the_name_of_one_being_read_is_not_lost(folder, monkeypatch):
    real, later = inbox_module.ingest_files, [tasks_csv("t2")]

    def ingest_while_dropping(*arguments):
        if later:
            (folder.inbox / "tasks.csv").write_text(later.pop())
        return real(*arguments)

    monkeypatch.setattr(inbox_module, "ingest_files", ingest_while_dropping)
    (folder.inbox / "tasks.csv").write_text(tasks_csv("t1"))
    assert tasks_after_ingest(folder) == ["t1", "t2"]


def test_files_wait_out_a_missing_zone_and_a_full_disk(folder, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (folder.inbox / "tasks.csv").write_text(tasks_csv("t1"))
    folder.settings_file.write_text("inbox_quiet_s = 0")
    with pytest.raises(PtaError, match="timezone"):
        list(ingest_inbox(folder))
    set_up(folder)
    with monkeypatch.context() as patched:
        patched.setattr(inbox_module, "ingest_files", full)
        for _ in range(4):
            with pytest.raises(OSError, match="No space"):
                list(ingest_inbox(folder))
    assert tasks_after_ingest(folder) == ["t1"]


@pytest.mark.parametrize(("crashes", "ingested"), [(2, ["t1"]), (3, [])])
def test_a_file_outlives_a_crash_unless_it_keeps_causing_them(folder, crashes, ingested):
    (folder.inbox / "tasks.csv").write_text(tasks_csv("t1"))
    inbox = Inbox(folder)
    file = inbox.take(*inbox.arrivals())
    for _ in range(crashes):
        inbox.begin_attempt(file)
    assert tasks_after_ingest(folder) == ingested
    assert not list(folder.inbox.glob("taken/*"))


def test_a_dispatch_waits_neither_for_a_large_file_nor_for_a_long_ingest(folder, monkeypatch):
    (folder.inbox / "tasks.csv").write_text(tasks_csv("t1"))
    monkeypatch.setattr(inbox_module, "_HURRIED_WAIT_S", 0.3)
    with folder.lock("inbox"):
        assert tasks_after_ingest(folder, ingest_inbox_in_a_hurry) == []
    monkeypatch.setattr(inbox_module, "_HURRIED_BYTES", 10)
    assert tasks_after_ingest(folder, ingest_inbox_in_a_hurry) == []
    assert tasks_after_ingest(folder) == ["t1"]


@pytest.fixture
def home(folder):
    """Of an ordinary account. A first ingest loads all that a later one imports."""
    (folder.inbox / "tasks.csv").write_text(tasks_csv("t1"))
    tasks_after_ingest(folder)
    with home_of(SERVICE) as place:
        yield place


def stored_tasks(folder):
    return Workspace(folder.root).sql("SELECT task_id FROM tasks ORDER BY ALL")["task_id"].to_list()


@pytest.mark.parametrize(
    ("closed", "mode"), [("app/first.csv", 0), ("app", 0), ("app", 0o444), ("app", 0o555)]
)
def test_what_may_not_be_read_or_moved_is_reported_once_and_holds_up_no_other(home, closed, mode):
    folder = Folder(home / "city")
    with acting_as(SERVICE):
        (folder.inbox / "app").mkdir(parents=True)
        set_up(folder)
        (folder.inbox / "app/first.csv").write_text(tasks_csv("t1"))
        os.utime(folder.inbox / "app/first.csv", (0, 0))
        (folder.inbox / "second.csv").write_text(tasks_csv("t2"))
        (folder.inbox / closed).chmod(mode)
        (fault,) = [receipt for receipt in ingest_inbox(folder) if receipt.is_set_aside]
        assert "Permission denied" in fault.text
        (reason,) = folder.inbox.glob("failed/*.reason.txt")
        assert closed.rpartition("/")[2] in reason.read_text()
        assert not has_ready_files(folder)
    assert stored_tasks(folder) == ["t2"]
    if closed == "app":
        with acting_as(SERVICE):
            (folder.inbox / closed).chmod(0o755)
            list(ingest_inbox(folder))
        assert stored_tasks(folder) == ["t1", "t2"]
        assert not reason.exists()


@pytest.mark.skipif(os.getuid() != 0, reason="Only root can act as several accounts.")
def test_the_documented_group_can_drop_files_and_read_nothing(home, tmp_path):
    folder, shared = Folder(home / "city"), home / "city-inbox"
    with acting_as(SERVICE, FEEDS_GROUP):
        folder.create()
        set_up(folder)
        shared.mkdir()
        os.chown(shared, -1, FEEDS_GROUP)
        shared.chmod(0o3770)
        folder.inbox.symlink_to(shared)
        Inbox(folder).create()
    with acting_as(FEEDER, FEEDS_GROUP):
        for name, task in (("a.csv", "t1"), ("tasks/b.csv", "t2")):
            (shared / name).write_text(tasks_csv(task))
            (shared / name).chmod(0o640)
    with (tmp_path / "closed-to-the-service.log").open("w"), acting_as(SERVICE, FEEDS_GROUP):
        with (shared / "slow.csv").open("w"):
            assert len(Inbox(folder).arrivals()) == 2
        list(ingest_inbox(folder))
    assert stored_tasks(folder) == ["t1", "t2"]
    for account, places in (
        ((FEEDER, FEEDS_GROUP), [folder.inputs, shared / "done", shared / "failed"]),
        ((STRANGER,), [folder.inputs, shared]),
    ):
        for place in places:
            with acting_as(*account), pytest.raises(PermissionError):
                list(place.iterdir())


def test_a_folder_names_the_kind_even_after_a_crash_or_a_failure(folder):
    inbox = Inbox(folder)
    inbox.create()
    (folder.inbox / "outcomes/monday").mkdir()
    (folder.inbox / "outcomes/monday/a-b.csv").write_text(tasks_csv("t1"))
    inbox.begin_attempt(inbox.take(*inbox.arrivals()))
    for place, tasks in (("", []), ("tasks", []), (None, ["t1"])):
        assert tasks_after_ingest(folder) == tasks
        if place is not None:
            (failed,) = folder.inbox.glob("failed/*.csv")
            failed.rename(folder.inbox / place / failed.name)
