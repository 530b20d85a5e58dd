import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from pta_pipeline.settings import Settings
from pta_pipeline.store.ledger import reading_ledger, writing_ledger
from tests.town import task, worker

HOUR = ("dispatch", "--from", "2024-04-10 09:00", "--to", "2024-04-10 10:00")


@pytest.fixture
def dispatched(town):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 2), task("u", 3, "09:21")]).dispatch(
        "09:00", "09:10"
    )
    return town


def event_ids(town):
    return town.sql("SELECT event_id FROM offer_events")["event_id"].to_list()


def test_a_lost_ledger_stops_dispatch_until_it_is_given_up(dispatched, pta):
    assert "exists" in pta(*HOUR, "--new-ledger", exit_status=2).err
    dispatched.folder.ledger_file.unlink()
    for command in (HOUR, ("status",), ("sql", "FROM dispatches"), ("report", "--ledger")):
        told = pta(*command, exit_status=1).err
        assert "Restore it from a backup" in told
        assert "--new-ledger" in told
    assert not dispatched.folder.ledger_file.exists()
    assert "Dispatched 2 offers" in pta(*HOUR, "--new-ledger").out
    assert event_ids(dispatched) == [2, 3]


def test_a_restored_ledger_gives_out_no_event_id_twice(dispatched, tmp_path):
    backup = shutil.copy(dispatched.folder.ledger_file, tmp_path / "backup")
    dispatched.dispatch("09:00", "10:00")
    shutil.copy(backup, dispatched.folder.ledger_file)
    dispatched.dispatch("09:00", "10:00")
    assert event_ids(dispatched) == [1, 3]


def test_a_commit_syncs_the_folder(dispatched):
    with writing_ledger(dispatched.folder) as ledger:
        assert (ledger.rows("PRAGMA journal_mode"), ledger.rows("PRAGMA synchronous")) == (
            [("delete",)],
            [(3,)],
        )


def test_a_reader_holds_no_lock_between_its_statements(dispatched):
    with reading_ledger(dispatched.folder) as ledger:
        assert ledger.entries(0, 2**62)
        with closing(sqlite3.connect(dispatched.folder.ledger_file, timeout=0)) as writer:
            writer.execute("BEGIN EXCLUSIVE")


def test_every_setting_is_recorded(dispatched):
    with reading_ledger(dispatched.folder) as ledger:
        (entry,) = ledger.entries(0, 2**62)
    assert set(json.loads(entry.settings)) == set(Settings.model_fields)
