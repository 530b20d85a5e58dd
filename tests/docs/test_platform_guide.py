"""The platform page's tables, and its sample message."""

import json
import re

import pytest

from pta_pipeline.workflows.platform.polling import poll_sources
from tests.docs.test_docs import ROOT, blocks
from tests.operations.test_cluster import postgres_server

PAGE = "docs/platform.md"


def test_the_sample_and_its_table_have_each_field_of_an_event(town):
    ((event,),) = (json.loads(block)["events"] for block in blocks(PAGE, "json"))
    table = (ROOT / PAGE).read_text(encoding="utf-8").partition("| Field |")[2].partition("\n\n")[0]
    listed = re.findall(r"`(\w+)`", " ".join(row.split("|")[1] for row in table.splitlines()[1:]))
    assert sorted(listed) == sorted(event) == sorted(town.sql("FROM offer_events").columns)


@pytest.mark.cluster
def test_an_update_of_the_guides_tables_is_noticed(town, tmp_path, monkeypatch):
    import psycopg

    tables, settings = (block.split("'END'\n")[1].rpartition("END\n")[0] for block in blocks(PAGE, "sh")[:2])
    town.path.mkdir()
    town.folder.settings_file.write_text(f"late_commit_s = 0\n{settings}")
    changes = [
        tables,
        # Later rows, so that no poll reads the first ones again by itself.
        """INSERT INTO shifts SELECT 'cy', lat, lon, starts, ends FROM shifts LIMIT 1;
            INSERT INTO orders SELECT 2, category, lat, lon, placed, deadline FROM orders""",
        "SELECT 1",
        """UPDATE shifts SET ends = '2024-06-03 10:00-05' WHERE courier = 'ana';
            UPDATE orders SET category = 'Flowers' WHERE id = 1""",
    ]
    with postgres_server(tmp_path) as server, psycopg.connect(server.url, autocommit=True) as database:
        monkeypatch.setenv("PTA_DATABASE_URL", server.url)
        for change in changes:
            database.execute(change)
            assert poll_sources(town.folder, town.folder.settings()).warnings == []
    assert town.sql("SELECT hour(online_until) FROM workers WHERE worker_id = 'ana'").item() == 10
    assert town.sql("SELECT category FROM tasks WHERE task_id = '1'").item() == "Flowers"
