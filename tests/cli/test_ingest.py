import subprocess
import sys

import polars as pl
import pytest

from tests.ingest.samples import ALWAYS, OUTCOMES, ROWS, WORKERS, ZONE, Desk, table


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def test_ingest_says_what_it_read_and_what_became_of_each_row(pta, desk):
    path = desk.file("[bold]a.csv", table([*ROWS, ROWS[0], ("1", "v", "Bar", 0, 0, ROWS[0][5])]))
    out = pta("ingest", path, "--timezone", ZONE, "--to", "2012-04-13").out
    assert f"{path}: read as checkins, table (commas, UTF-8)" in out
    assert "5 rows: 2 check-ins, 1 duplicate, 1 filtered, 1 reject" in out
    assert "first in line 6: the position is the placeholder (0, 0)" in out
    assert desk.folder.settings().timezone == ZONE


def test_a_dry_run_shows_the_reading_and_stores_nothing(pta, desk):
    path = desk.file("a.csv", table(header="who,venue_id,category,lat,lon,time"))
    out = pta("ingest", path, "--timezone", ZONE, "--column", "worker_id=who", "--dry-run").out
    assert 'worker_id = "who"' in out
    assert "007 | v1 | Café | 40.7128 | -74.006 | 2012-04-03 14:00:09-04:00" in out
    assert not desk.folder.root.exists()
    desk.ingest(table(ROWS[:1]))
    stored = desk.stored()
    assert "2 check-ins, 1 duplicate," in pta("ingest", path, "--column", "worker_id=1", "--dry-run").out
    assert desk.stored() == stored


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--bbox", "1,2,3", "WEST,SOUTH,EAST,NORTH"),
        ("--from", "yesterday", "not a day"),
        ("--column", "lat", "FIELD=HEADER"),
        ("--kind", "task", "Did you mean 'tasks'"),
        ("--source-timezone", "Jakarta", "Asia/Jakarta"),
        ("--date-order", "ydm", "dmy"),
        ("--encoding", "hex", "Unknown encoding"),
        ("--venues", "nowhere.csv", "nowhere.csv does not exist"),
        ("--category-level", "2", "needs --category-tree"),
    ],
)
def test_a_wrong_call_gets_one_line(pta, desk, option, value, message):
    err = pta("ingest", desk.file("a", table()), "--timezone", ZONE, option, value, exit_status=2).err
    assert message in err
    assert err.count("\n") == 1


def test_remove_works_by_name_after_the_file_is_gone(pta, desk):
    desk.ingest(table(ROWS[:1]), name="keep.csv")
    desk.ingest(table() + "broken\n", name="wrong.csv")
    (desk.root / "wrong.csv").unlink()
    assert "Removed" in pta("remove", "wrong.csv").out
    assert (desk.rows(), desk.rejects()) == (ROWS[:1], [])
    assert f"The latest files are: {desk.root / 'keep.csv'}." in pta("remove", "wrong.csv", exit_status=1).err


def test_forget_leaves_no_trace_and_lets_none_back_in(pta, desk):
    person, when = "p.4711", ROWS[0][5]
    checkins = table(
        [*ROWS, (person, *ROWS[0][1:]), (person, *ROWS[0][1:]), (person, "v", "Bar", 0, 0, when)]
    )
    checkins += f'shifted,{person},40.7\n"{person},v\np.47110,v\n'
    desk.ingest(checkins, name="checkins")
    desk.ingest(table([(person, lat, -74, when, when) for lat in (40.1, 40.2)], WORKERS))
    desk.ingest(table([(person, "t", when, "declined")], OUTCOMES))
    digest = desk.inputs.digest("checkins", *ALWAYS)

    def traces():
        texts = [pl.read_parquet(path).write_json() for path in desk.folder.root.rglob("*.parquet")]
        texts += [path.read_text() for path in desk.folder.root.rglob("*.json")]
        return sum(text.replace("p.47110", "").count(person) for text in texts)

    assert traces() > 6
    assert "1 from checkins, 1 from workers, 1 from outcomes, 3 from rejects" in pta("forget", person).out
    assert (traces(), desk.rows(), desk.rejects("text")) == (0, ROWS, [("p.47110,v",)])
    assert desk.inputs.digest("checkins", *ALWAYS) != digest
    pta("ingest", desk.root / "checkins")
    assert "Left out 5 rows" in pta("ingest", desk.file("resaved", checkins + "\n")).err
    assert traces() == 0
    pta("forget", person, "--undo")
    assert desk.ingest(table([(person, *ROWS[0][1:])])).kept == 1


def test_ingest_does_not_import_dagster(desk):
    call = [
        sys.executable,
        "-X",
        "importtime",
        "-c",
        "from pta_pipeline.cli.main import main; main()",
        "ingest",
    ]
    done = subprocess.run(
        [*call, desk.file("a", table()), "--timezone", ZONE, "-w", desk.folder.root],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "polars" in done.stderr
    assert "dagster" not in done.stderr
