"""An ingest, and a look at one day, touch no more of an old workspace than of a new one."""

import json
import random
import shutil
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest

from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.inputs import ingested_files, parts
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.id_index import IdIndex
from pta_pipeline.store.inputs.parts import Part
from pta_pipeline.store.inputs.removal import remove_file
from pta_pipeline.store.inputs.writer import writing
from tests.ingest.samples import TASKS, WORKERS, Desk, table, utc

NOON = utc("2012-01-27 17:00")
HEADERS = {"tasks": TASKS, "workers": f"{WORKERS},shift_id"}


def rows_of(kind, **days):
    """Each id on the day that is given for it."""
    spans = {name: (NOON + timedelta(day), NOON + timedelta(day, hours=1)) for name, day in days.items()}
    rows = [
        (name, "Bar", 40.7, -74, *span) if kind == "tasks" else ("ann", 40.7, -74, *span, name)
        for name, span in spans.items()
    ]
    return table(rows, HEADERS[kind])


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


@pytest.fixture
def opened(monkeypatch):
    """The parts whose files are scanned, as `table/name`."""
    names, scan = set(), ingested_files.scan_parts

    def noted(catalog, table, among):
        names.update(part.file.split(".")[0] for part in among)
        return scan(catalog, table, among)

    monkeypatch.setattr(ingested_files, "scan_parts", lambda *given: noted(*given[:2], list(given[2])))
    return names


@pytest.mark.parametrize("kind", HEADERS)
def test_an_id_is_found_on_its_old_day_and_no_other_is_read(desk, kind, opened):
    desk.ingest(rows_of(kind, **{f"n{day}": day for day in range(10)}))
    desk.ingest(rows_of(kind, first=40))
    opened.clear()
    assert desk.ingest(rows_of(kind, n2=41)).updates == 1
    assert {name for name in opened if name.startswith(kind)} == {f"{kind}/2012-01-29", f"{kind}/2012-03-07"}
    column, start = ("task_id", "published_at") if kind == "tasks" else ("shift_id", "online_from")
    stored = desk.rows(kind, column, start)
    assert (len(stored), dict(stored)["n2"]) == (11, NOON + timedelta(41))


def test_the_index_misses_nothing_however_it_is_damaged(desk):
    catalog, draw = Catalog(desk.folder), random.Random(1)
    ids = {f"2012-01-{day:02}": [f"{day}-{n}" for n in range(60)] + ["everywhere"] for day in range(1, 6)}
    for day in ids:
        catalog.parts("tasks")[day] = Part(day, "", 1)
    catalog.is_intact = lambda _part: True
    index = IdIndex(catalog, "tasks", lambda part: pl.Series(ids[part.file]))

    def days_with(*wanted, renews=False):
        return set(index.candidates(pl.Series(wanted), renews=renews))

    assert (days_with("none"), desk.folder.index.exists()) == (set(ids), False)
    assert (days_with("none", renews=True), days_with("everywhere")) == (set(), set(ids))
    assert days_with("2-7", "5-0", "none") == {"2012-01-02", "2012-01-05"}
    whole = (path := desk.folder.index / "tasks/2012-01").read_bytes()
    for _ in range(30):
        at, size = draw.randrange(len(whole)), draw.choice([1, 8, 600])
        path.write_bytes(whole[:at] + draw.choice([bytes(size), draw.randbytes(size)]) + whole[at + size :])
        for day in ids:
            assert day in days_with(draw.choice(ids[day][:-1]))
    path.write_bytes(whole)
    ids["other"], catalog.parts("tasks")["2012-01-03"] = ["late"], Part("other", "", 1)
    assert days_with("late") == {"2012-01-03"}


def test_a_day_is_read_and_written_without_parsing_other_months(desk, monkeypatch):
    desk.ingest(
        table([("ann", NOON + timedelta(31 * n), 40.7, -74) for n in range(4)], "worker_id,at,lat,lon"),
        kind="positions",
    )
    parsed, parse = set(), parts.parts_in
    monkeypatch.setattr(parts, "parts_in", lambda stored: parsed.update(stored) or parse(stored))
    desk.ingest(table([("bo", NOON, 40.7, -74)], "worker_id,at,lat,lon"), kind="positions")
    inputs = desk.inputs
    assert len(inputs.read("positions", NOON.date(), NOON.date())) == 2
    assert (inputs.row_count("positions"), inputs.last_day("positions")) == (5, date(2012, 4, 29))
    assert inputs.days("positions") == [NOON.date() + timedelta(31 * n) for n in range(4)]
    assert {name for name in parsed if name.startswith("2012")} == {"2012-01-27T12"}
    assert len(json.loads(Catalog(desk.folder).file.read_bytes())["parts"]) == 5


@pytest.mark.parametrize("damage", [lambda text: text[:-9], lambda text: text.replace(b'{"2012', b'["2012')])
def test_a_damaged_catalog_is_named(desk, damage):
    desk.ingest(rows_of("tasks", t=0))
    file = Catalog(desk.folder).file
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(DamagedFileError, match=r"catalog\.json"):
        desk.rows("tasks")


def test_files_that_a_reader_kept_go_with_the_next_ingest(desk):
    desk.ingest(rows_of("tasks", a=0))
    with desk.folder.reading():
        desk.ingest(rows_of("tasks", b=0))
    assert Catalog.load(desk.folder).unnamed_files()
    desk.ingest(rows_of("workers", c=0))
    assert not Catalog.load(desk.folder).unnamed_files()


def test_records_are_added_and_found_without_reading_other_days(desk, opened):
    def record(writer, day, kind):
        number, at = writer.next_source(), NOON + timedelta(day)
        return ingested_files.Source(number, number, "f", "/f", kind, "", at, f"print{day}", kept=day < 3)

    with writing(desk.folder) as writer:
        writer.record([record(writer, day, "trips" if day in (1, 3) else "tasks") for day in range(5)])
        writer.commit()
    with writing(desk.folder) as writer:
        assert writer.sources_with("fingerprint", "none") == []
        opened.clear()
        assert [each.number for each in writer.sources_with("fingerprint", "print2")] == [3]
        writer.record([record(writer, 4, "tasks")])
    assert opened == {"sources/2012-01-29", "sources/2012-01-31"}
    opened.clear()
    last_us = ingested_files.last_news_us(Catalog.load(desk.folder), "trips")
    assert last_us == (NOON + timedelta(1)).timestamp() * 1e6
    assert opened == {"sources/2012-01-28", "sources/2012-01-30"}
    assert desk.inputs.latest_sources("tasks")["number"].sort().to_list() == [3, 5]


def test_a_file_on_record_in_an_earlier_format_can_be_removed(desk, request):
    shutil.copytree(request.config.rootpath / "tests/fixtures/format-2/workspace", desk.folder.root)
    files = desk.inputs.sources()
    name = files.filter(kind="trips")["file"].item()
    remove_file(desk.folder, Path(name))
    assert desk.inputs.sources().equals(files.remove(file=name))
