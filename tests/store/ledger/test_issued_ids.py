"""The manual's backup, and other ways to go back in time."""

import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest

from pta_pipeline.store.ledger import reading_ledger, writing_ledger
from pta_pipeline.store.upgrade import upgrade
from tests.docs.test_docs import ROOT, blocks
from tests.receiver import SECRET, receiving
from tests.town import task, worker
from tests.workflows.dispatch.test_cycle import SETTINGS, cycle

UNPACK = "tar -xzf ../ledger.tgz; tar -xzf ../inputs.tgz"
RESTORES = {
    "into an empty folder": f"find . -mindepth 1 -delete; {UNPACK}",
    "over what is there": UNPACK,
    "from a whole copy": "find . -mindepth 1 -delete; cp -a ../copy/. .",
    "with a new ledger": "find . -mindepth 1 -delete; tar -xzf ../inputs.tgz",
}


@pytest.mark.parametrize(
    "how", [pytest.param(how, marks=[pytest.mark.slow] * bool(count)) for count, how in enumerate(RESTORES)]
)
def test_no_id_comes_to_mean_something_else(town, monkeypatch, how):
    def shell(script):
        subprocess.run(["bash", "-ec", script], cwd=town.path, check=True)

    (backup,) = (block for block in blocks("docs/operations.md", "sh") if "ledger.tgz" in block)
    monkeypatch.setenv("PTA_WEBHOOK_SECRET", SECRET)
    town.ingest(workers=[worker("a", 0), worker("b", 50)], tasks=[task("t", 1)])
    with receiving() as app:
        town.folder.settings_file.write_text(SETTINGS + f'webhook_url = "{app.url}"')
        cycle(town, "09:00", "09:10")
        shell(backup.replace("/srv/pta/chicago", ".").replace("/backup", "..") + "cp -a . ../copy")
        for life in "xyz":
            town.ingest(tasks=[task(life, 51, "09:11")])
            cycle(town, "09:10", "09:20")
            assert "offered " + life in app.taken()[-1]
            shell(RESTORES[how])
            with writing_ledger(town.folder, anew=True):
                pass
    ids = [event["event_id"] for event in app.events()]
    assert ids[:3] == [1, 2, 3]
    assert ids == sorted(set(ids))
    assert ids[-1] < 2**53
    offers = {(event["offer_id"], event["worker_id"], event["task_id"]) for event in app.events()}
    assert len({offer_id for offer_id, *_ in offers}) == len(offers)
    assert len({post.headers["webhook-id"] for post in app.posts}) == len(app.posts)


@pytest.mark.parametrize("is_a_copy", [False, True])
def test_an_upgrade_keeps_counting_unless_it_is_of_a_backup(town, is_a_copy):
    shutil.copytree(ROOT / "tests/fixtures/format-2/workspace", town.path)
    if not is_a_copy:
        # As the earlier release left it.
        (town.path / ".locks").mkdir()
        (town.path / ".locks/ledger").touch()
        with closing(sqlite3.connect(town.folder.ledger_file)) as database:
            database.execute("VACUUM")
    upgrade(town.folder)
    with reading_ledger(town.folder) as ledger:
        assert ledger.last_event_id() == 12
    with writing_ledger(town.folder) as ledger:
        assert (ledger.last_event_id() > 10**15) if is_a_copy else (ledger.last_event_id() == 12)
