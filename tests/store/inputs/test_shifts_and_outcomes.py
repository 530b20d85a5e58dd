"""Which rows of shifts and of outcomes replace which."""

import random
from datetime import date, timedelta

import duckdb
import polars as pl
import pytest

from pta_pipeline.ingest.kinds import EXTRA_IDS
from pta_pipeline.ingest.layouts.names import TIERS
from pta_pipeline.store.files import checksum
from pta_pipeline.store.inputs import versions
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.removal import remove_file
from pta_pipeline.store.inputs.upgrade import upgrade_inputs
from pta_pipeline.store.inputs.writer import InputWriter
from tests.ingest.samples import ALWAYS, OUTCOMES, WORKERS, Desk, table, utc

NINE = utc("2012-04-10 13:00")
SHIFTS, ANSWERS = f"{WORKERS},shift_id", f"{OUTCOMES},offer_id"


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def shift(hours_later, shift_id, worker="w"):
    start = NINE + timedelta(hours=hours_later)
    return (worker, 40.7, -74.0, start, start + timedelta(hours=4), shift_id)


def shifts(desk):
    return desk.rows("workers", *SHIFTS.split(","))


def said(status, offer_id=None, days_later=0):
    return ("w", "t", NINE + timedelta(days_later), status, offer_id)


def view(desk, kind, column):
    return duckdb.sql(f"SELECT {column} FROM ({desk.inputs.view_query(kind)}) ORDER BY 1").pl()[column]


@pytest.mark.parametrize("seed", range(2))
def test_shifts_follow_the_rule_through_ingests_and_removals(desk, seed):
    choose, files = random.Random(seed), {}

    def check():
        rows = [row for rows in files.values() for row in rows]
        expected = [
            row
            for n, row in enumerate(rows, 1)
            if not any(
                later[0] == row[0] and (later[3] == row[3] or (row[5] and later[5] == row[5]))
                for later in rows[n:]
            )
        ]
        assert shifts(desk) == sorted(expected, key=lambda row: (row[3], row[0]))

    for name in "12345":
        ids = [None] if name == "4" else ["a", "b", "c", None]
        files[name] = [
            shift(12 * choose.randrange(8), choose.choice(ids), choose.choice("vw")) for _ in "1234"
        ]
        desk.ingest(table(files[name], SHIFTS), name=name, columns={"shift_id": "shift_id"})
        check()
    for name in choose.sample(list(files), 4):
        remove_file(desk.folder, desk.root / name)
        del files[name]
        check()


def test_a_move_is_an_update_and_one_to_another_day_is_warned_of(desk):
    desk.ingest(table([shift(0, "s")], SHIFTS))
    for n, (hours, is_warned) in enumerate([(6, False), (0, False), (14, False), (16, False), (48, True)]):
        report = desk.ingest(table([shift(hours, "s"), shift(0, None, f"other{n}")], SHIFTS))
        assert (report.kept, report.updates) == (2, 1)
        assert any("moved 1 shift to another day" in each for each in report.warnings) == is_warned
        assert [row for row in shifts(desk) if row[0] == "w"] == [shift(hours, "s")]


def test_a_label_that_days_share_loses_no_shift(desk):
    roster = [shift(0, "morning"), shift(8, "evening"), shift(24, "morning")]
    assert "'morning' on several days" in desk.ingest(table(roster, SHIFTS)).warnings[0]
    assert shifts(desk) == [(*row[:5], None) for row in roster]
    assert desk.ingest(table(roster, SHIFTS)).is_skipped
    desk.ingest(table(roster, SHIFTS), columns={"shift_id": "shift_id"})
    assert shifts(desk) == roster[1:]


def test_one_file_may_move_a_shift_within_its_day_or_over_midnight(desk):
    rows = [shift(0, "a"), shift(6, "a"), shift(14, "b"), shift(16, "b"), shift(48, "b", "v")]
    assert not desk.ingest(table(rows, SHIFTS)).warnings
    assert shifts(desk) == [rows[1], *rows[3:]]


def test_shifts_without_an_id_search_no_other_day(desk, monkeypatch):
    desk.ingest(table([shift(0, "a"), shift(24, "b")], SHIFTS))
    monkeypatch.delattr(InputWriter, "_days_holding")
    desk.ingest(table([shift(1, None), shift(48, None)], SHIFTS))
    assert [row[5] for row in shifts(desk)] == ["a", None, "b", None]


@pytest.mark.parametrize(("day", "gives_up"), [(10, False), (12, False), (12, True)])
def test_a_moved_shift_is_right_once_damage_is_mended(desk, day, gives_up):
    files = [desk.file(f"{hours}.csv", table([shift(hours, "s")], SHIFTS)) for hours in (0, 48)]
    desk.ingest_paths(*files)
    (path,) = desk.folder.inputs.glob(f"workers/2012-04-{day}*")
    path.write_bytes(b"junk")
    if gives_up:
        remove_file(desk.folder, files[1])
    else:
        desk.ingest_paths(*files)
    assert shifts(desk) == [shift(0 if gives_up else 48, "s")]


@pytest.mark.parametrize("step", [1, -1])
def test_an_answer_and_an_ending_of_one_moment_are_both_kept(desk, step):
    for status in ["accepted", "completed"][::step]:
        assert desk.ingest(table([said(status)], ANSWERS)).updates == 0
    assert desk.rows("outcomes") == [said("accepted"), said("completed")]
    report = desk.ingest(table([said("abandoned"), said("declined", "a"), said("ignored", "b")], ANSWERS))
    assert (report.kept, report.updates) == (3, 1)
    answers = [said("accepted"), said("declined", "a"), said("ignored", "b")]
    assert desk.rows("outcomes") == [*answers, said("abandoned")]


def test_an_id_that_is_none_is_left_empty(desk):
    ids = ["007", "NULL", "NA", "", "-1", "1.23457E+17"]
    report = desk.ingest(table([said("accepted", each, n) for n, each in enumerate(ids)], ANSWERS))
    assert desk.rows("outcomes", "offer_id") == [("007",), *[(None,)] * 5]
    assert "'offer_id' is not a usable id in 2 rows" in report.warnings[0]


def ingest_as_format_2(desk, *files):
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(versions, "ENDINGS", ())
        patched.setitem(TIERS["workers"], "shift_id", {})
        patched.setitem(TIERS["outcomes"], "offer_id", {})
        desk.ingest_paths(*files)
    catalog = Catalog.load(desk.folder)
    for kind in ("workers", "outcomes"):
        for day, part in catalog.parts(kind).items():
            path = catalog.path(part)
            pl.read_parquet(path).drop(*EXTRA_IDS, "is_replaced", strict=False).write_parquet(path)
            catalog.tables[kind][day] = part._replace(checksum=checksum(path))
    catalog.save()


def test_the_upgrade_brings_back_overwritten_outcomes_and_touches_no_other_day(desk):
    rows = [said("completed"), said("accepted"), said("declined", None, 1), said("accepted", None, 1)]
    ingest_as_format_2(desk, desk.file("old", table(rows, ANSWERS)))
    assert desk.rows("outcomes") == [rows[1], rows[3]]
    corrected = Catalog.load(desk.folder).parts("outcomes")["2012-04-11"]
    upgrade_inputs(desk.folder)
    assert desk.rows("outcomes") == [rows[1], rows[0], rows[3]]
    assert Catalog.load(desk.folder).parts("outcomes")["2012-04-11"] == corrected
    stored = desk.stored()
    upgrade_inputs(desk.folder)
    assert desk.ingest_paths(desk.root / "old")[0].is_skipped
    assert desk.stored() == stored


@pytest.mark.parametrize(
    ("kind", "header", "old", "new"),
    [
        ("workers", SHIFTS, shift(0, "a"), shift(24, "b")),
        ("outcomes", ANSWERS, said("accepted", "a"), said("accepted", "b", 1)),
    ],
)
def test_old_parts_read_beside_new_ones_and_gain_their_ids_from_the_same_file(desk, kind, header, old, new):
    column, file = header.rpartition(",")[2], desk.file("old", table([old], header))
    ingest_as_format_2(desk, file)
    assert view(desk, kind, column).to_list() == [None]
    assert view(desk, kind, column).dtype == pl.String
    desk.ingest(table([new], header))
    assert view(desk, kind, column).to_list() == ["b", None]
    assert desk.rows(kind, column) == [(None,), ("b",)]
    assert not desk.ingest_paths(file)[0].is_skipped
    assert desk.rows(kind, column) == [("a",), ("b",)]
    assert desk.ingest_paths(file)[0].is_skipped


def test_digests_without_ids_are_those_of_format_2(desk):
    desk.ingest(table([shift(0, None), shift(1, None)], SHIFTS))
    desk.ingest(table([said("completed"), said("accepted"), said("declined", None, 1)], ANSWERS))
    catalog, day = Catalog.load(desk.folder), date(2012, 4, 11)
    (sources,) = catalog.parts("sources").values()
    assert [
        desk.inputs.digest("workers", *ALWAYS),
        desk.inputs.digest("outcomes", day, day),
        *pl.read_parquet(catalog.path(sources))["rows_digest"],
    ] == [
        "091adb46406d61b6bce3dcca58e98343",
        "07ac44864f90bfd71d9afe3ea5447b01",
        "full:091adb46406d61b6bce3dcca58e98343",
        "full:e112f73e106eff2a2265d1807baf1572",
    ]
