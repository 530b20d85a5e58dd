from datetime import date

import duckdb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.inputs.removal import remove_file
from pta_pipeline.store.inputs.snapshot import SCHEMAS
from tests.ingest.samples import ALWAYS, CHECKINS, ROWS, TASKS, WORKERS, ZONE, Desk, table, utc

APRIL = [None, *(date(2012, 4, day) for day in range(1, 31))]


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def task(task_id, day, category="Bar", until=None):
    return (
        task_id,
        category,
        40.7,
        -74.0,
        utc(f"2012-04-{day:02} 12:00"),
        utc(f"2012-04-{until or day:02} 13:00"),
    )


def test_an_empty_workspace_reads_as_empty_and_stays_unmade(desk):
    inputs = desk.inputs
    assert (inputs.timezone, inputs.days("tasks"), inputs.last_day("tasks")) == (None, [], None)
    assert (inputs.digest("tasks", *ALWAYS), inputs.view_query("rejects"), inputs.damaged()) == ("", None, [])
    assert inputs.read("workers", *ALWAYS).schema == SCHEMAS["workers"]
    assert inputs.sources().is_empty()
    assert not desk.folder.root.exists()


def test_rows_are_filed_under_their_local_day(desk):
    desk.ingest(
        table(
            [
                ("1", "v", "Bar", 40.7, -74, utc(time))
                for time in ("2012-11-04 03:59", "2012-11-04 04:00", "2012-11-05 04:59")
            ]
        )
    )
    assert [desk.inputs.row_count("checkins", date(2012, 11, day)) for day in (3, 4, 5)] == [1, 2, 0]
    assert desk.inputs.read("checkins", *ALWAYS)["checked_in_at"].dtype.time_zone == ZONE


def test_intervals_are_read_on_every_day_that_they_overlap(desk):
    desk.ingest(table([task("long", 3, until=6), task("short", 3), task("late", 8)], TASKS))
    inputs = desk.inputs
    assert [inputs.read("tasks", APRIL[day], APRIL[day])["task_id"].to_list() for day in (2, 3, 6, 7)] == [
        [],
        ["long", "short"],
        ["long"],
        [],
    ]
    assert inputs.digest("tasks", APRIL[6], APRIL[6]) != inputs.digest("tasks", APRIL[7], APRIL[7]) == ""
    assert (inputs.days("tasks"), inputs.last_day("tasks")) == ([APRIL[3], APRIL[8]], APRIL[8])


def test_the_digest_follows_the_content_alone(tmp_path):
    def digest(name, *files, header=CHECKINS):
        desk = Desk(tmp_path / name)
        kind = [desk.ingest(table(rows, header)) for rows in files][-1].kind
        return desk.inputs.digest(kind, *ALWAYS)

    rows = [(*row[:5], ROWS[0][5]) for row in ROWS]
    # Fixed, because a change here would make everything in every workspace stale.
    assert digest("a", rows) == digest("b", rows[:0:-1], rows[:2] * 2) == "bc8720439198bf462f28903be7e6d426"
    assert digest("c", [*rows[:2], (*rows[2][:2], "", *rows[2][3:])]) != digest("a", rows)
    shifts = [[("w", 40.7, -74, *task("", 3)[4:], names)] for names in ("a|bc", "ab|c", "")]
    assert len({digest(f"w{n}", rows, header=WORKERS + ",categories") for n, rows in enumerate(shifts)}) == 3


def test_views_work_in_a_folder_with_any_name(tmp_path):
    Desk(tmp_path / "it's x=y a1").ingest(table(ROWS[:1]))
    desk = Desk(tmp_path / "it's x=y *?[1]{z}")
    desk.ingest(table())
    view = duckdb.sql(desk.inputs.view_query("checkins")).pl()
    assert view.columns == SCHEMAS["checkins"].names()
    assert view.rows() == desk.rows() == ROWS


def test_the_same_content_again_changes_nothing(desk):
    old, new = table([task("t", 3)], TASKS), table([task("t", 5, "Gym")], TASKS)
    desk.ingest(old)
    assert desk.ingest(new).updates == 1
    stored = desk.stored()
    assert desk.ingest(old, name="copy").is_skipped
    assert desk.stored() == stored
    assert desk.ingest(old.replace("\n", "\r\n")).duplicates == 1
    assert (desk.rows("tasks", "category"), desk.inputs.days("tasks")) == ([("Gym",)], [APRIL[3], APRIL[5]])


def test_the_zone_is_needed_once_and_then_fixed(desk):
    with pytest.raises(UsageError, match="--timezone"):
        desk.ingest(table(), timezone=None)
    assert not desk.folder.root.exists()
    desk.ingest(table(ROWS[:1]))
    with pytest.raises(UsageError, match=r"cannot become Asia/Tokyo.*--source-timezone"):
        desk.ingest(table(), timezone="Asia/Tokyo")
    assert desk.ingest(table(), timezone=None).kept == 2
    assert desk.inputs.sources().select("rows", "kept", "duplicates").rows() == [(1, 1, 0), (3, 2, 1)]


_ROW = st.tuples(st.sampled_from("ab"), st.integers(3, 5), st.sampled_from(["", "Bar", "Gym"]))


@settings(max_examples=8)
@given(st.lists(st.lists(_ROW, min_size=1, max_size=4), min_size=2, max_size=4), st.data())
@pytest.mark.parametrize("kind", ["checkins", "tasks"])
def test_after_any_removal_the_rows_are_what_the_other_files_give(tmp_path_factory, kind, files, data):
    desk = Desk(tmp_path_factory.mktemp("desk"))
    for n, rows in enumerate(files):
        if kind == "tasks":
            files[n] = [
                (key, category or "Zoo", 40.0 + n, *task(key, day)[3:], 1) for key, day, category in rows
            ]
        else:
            files[n] = [
                (key, "v", category or None, 40.0 + n, -74.0, task(key, day)[4])
                for key, day, category in rows
            ]
        desk.ingest(table(files[n], TASKS + ",max_workers" if kind == "tasks" else CHECKINS), name=str(n))
    remaining = dict(enumerate(files))
    for removed in data.draw(st.permutations(list(remaining))):
        expected = {}
        for row in (row for rows in remaining.values() for row in rows):
            key = row[0] if kind == "tasks" else (row[0], row[5])
            if kind == "tasks" or key not in expected or (row[2] and not expected[key][2]):
                expected[key] = row
        assert sorted((row[:7] for row in desk.rows(kind)), key=lambda row: (row[0], row[5])) == sorted(
            expected.values(), key=lambda row: (row[0], row[5])
        )
        remove_file(desk.folder, desk.root / str(removed))
        del remaining[removed]
    assert (desk.rows(kind), desk.inputs.sources().height, desk.inputs.digest(kind, *ALWAYS)) == ([], 0, "")


def test_removing_by_a_name_that_was_reused(desk):
    for row in ROWS:
        desk.ingest(table([row]))
    remove_file(desk.folder, desk.root / "file")
    assert desk.rows() == ROWS[:2]
    with pytest.raises(PtaError, match=r"stands for 2 ingests.*--nth"):
        remove_file(desk.folder, desk.root / "file")
    remove_file(desk.folder, desk.root / "file", nth=1)
    assert desk.rows() == ROWS[1:2]
    remove_file(desk.folder, desk.file("moved", table(ROWS[1:2])))
    assert desk.rows() == []


@pytest.mark.parametrize("harm", ["flip", "delete"])
def test_ingesting_the_originals_again_repairs_a_damaged_day(desk, harm):
    first, second = desk.file("first", table()), desk.file("second", table([("9", *ROWS[0][1:])]))
    desk.ingest_paths(first, second)
    rows, digest = desk.rows(), desk.inputs.digest("checkins", *ALWAYS)
    (path,) = desk.folder.inputs.glob("checkins/2012-04-03*")
    path.write_bytes(path.read_bytes().replace(b"007", b"008")) if harm == "flip" else path.unlink()
    assert desk.inputs.damaged() == [path]
    assert desk.inputs.read("checkins", APRIL[4], APRIL[30]).height == 2
    with pytest.raises(DamagedFileError, match=f"{path.name} is damaged.*first, .*second again"):
        desk.rows()
    with pytest.raises(DamagedFileError):
        desk.ingest(table([("8", *ROWS[0][1:])]))
    desk.ingest_paths(second)
    with pytest.raises(DamagedFileError, match="first again"):
        desk.rows()
    desk.ingest_paths(first)
    assert (desk.rows(), desk.inputs.digest("checkins", *ALWAYS), desk.inputs.damaged()) == (rows, digest, [])


def test_a_damaged_day_of_tasks_does_not_stop_the_feed_or_undo_an_update(desk):
    desk.ingest(table([task("t", 3), task("u", 3)], TASKS), name="old")
    next(desk.folder.inputs.glob("tasks/*")).write_bytes(b"junk")
    desk.ingest(table([task("t", 5, "Gym")], TASKS))
    desk.ingest_paths(desk.root / "old")
    assert desk.rows("tasks", "task_id", "category") == [("u", "Bar"), ("t", "Gym")]


def test_a_lost_catalog_is_not_taken_for_an_empty_workspace(desk):
    desk.ingest(table())
    (desk.folder.inputs / "catalog.json").unlink()
    with pytest.raises(DamagedFileError, match=r"catalog\.json"):
        desk.ingest(table(ROWS[:1]))
