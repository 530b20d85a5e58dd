import sqlite3
from contextlib import closing

import pytest

QUERY = "SELECT who AS worker_id, job AS task_id, at, status FROM answers"


@pytest.fixture
def url(tmp_path):
    with closing(sqlite3.connect(tmp_path / "app.db")) as database:
        database.executescript(
            "CREATE TABLE answers (who, job, at, status);"
            "INSERT INTO answers VALUES ('ana', 7, '2024-06-03 09:12', 'declined');"
        )
    return f"sqlite:///{tmp_path / 'app.db'}"


@pytest.mark.parametrize("is_named", [True, False])
def test_a_query_is_read_like_a_file(pta, town, url, monkeypatch, is_named):
    monkeypatch.setenv("PTA_DATABASE_URL", "sqlite:///nowhere.db" if is_named else url)
    pta("ingest", *[url] * is_named, "--query", QUERY, "--timezone", "UTC")
    assert town.sql("SELECT worker_id, task_id, status FROM outcomes").rows() == [("ana", "7", "declined")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sqlite://me:hunter2@/app.db"], "needs --query"),
        (["sqlite://me:hunter2@/app.db", "a.csv", "--query", QUERY], "either files or one database URL"),
        (["--query", QUERY], "set PTA_DATABASE_URL"),
    ],
)
def test_a_wrong_call_does_not_repeat_the_url(pta, monkeypatch, arguments, message):
    monkeypatch.delenv("PTA_DATABASE_URL", raising=False)
    said = pta("ingest", *arguments, exit_status=2).err
    assert message in said
    assert "hunter2" not in said
