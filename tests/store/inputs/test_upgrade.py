"""Inputs of format 1."""

import hashlib

import polars as pl
import pytest

from pta_pipeline.ingest.kinds import SHAPES
from pta_pipeline.store.files import checksum
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.upgrade import upgrade_inputs
from pta_pipeline.store.inputs.versions import PUBLICATION, content_digest
from tests.ingest.samples import ALWAYS, TASKS, Desk, utc

FIRST = "\n".join(
    [f"{TASKS},pay", *(f"{n},Bar,40.7,-74,2012-04-10 12:00Z,2012-04-10 13:00Z,5" for n in "tu"), ""]
)
SECOND = "\n".join(
    [
        TASKS,
        "t,Gym,40.7,-74,2012-04-13 12:00Z,2012-04-13 13:00Z",
        "u,Zoo,40.7,-74,2012-04-10 12:00Z,2012-04-10 13:00Z",
        "",
    ]
)


@pytest.fixture
def desk(tmp_path):
    """With both files stored as format 1 stored them."""
    desk = Desk(tmp_path)
    desk.ingest_paths(desk.file("first", FIRST), desk.file("second", SECOND))
    catalog, columns = Catalog.load(desk.folder), [*TASKS.split(","), "max_workers"]

    def store(table, name, rows, /, **changes):
        part = catalog.tables[table][name]
        rows.write_parquet(catalog.path(part))
        catalog.tables[table][name] = part._replace(checksum=checksum(catalog.path(part)), **changes)

    days = {day: pl.read_parquet(catalog.path(part)) for day, part in catalog.parts("tasks").items()}
    for day, rows in days.items():
        current = rows.filter("is_current").select(columns)
        old = rows.drop(*SHAPES["tasks"].extras, *PUBLICATION, "stands")
        store("tasks", day, old, rows=current.height, digest=content_digest(current))
    files = [pl.concat(days.values()).filter(source=n).sort("task_id").select(columns) for n in (1, 2)]
    digests = [hashlib.sha256(content_digest(rows).encode()).hexdigest()[:32] for rows in files]
    ((month, part),) = catalog.parts("sources").items()
    store("sources", month, pl.read_parquet(catalog.path(part)).with_columns(rows_digest=pl.Series(digests)))
    catalog.save()
    return desk


def standing(desk):
    return desk.inputs.publications(*ALWAYS).select("task_id", "category", "pay").rows()


def test_the_upgrade_brings_back_what_a_republication_erased(desk):
    assert standing(desk) == [("u", "Zoo", None), ("t", "Gym", None)]
    upgrade_inputs(desk.folder)
    assert standing(desk) == [("t", "Bar", None), ("u", "Zoo", None), ("t", "Gym", None)]
    assert set(desk.inputs.publications(*ALWAYS)["first_published_at"]) == {utc("2012-04-10 12:00")}
    stored = desk.stored()
    upgrade_inputs(desk.folder)
    assert desk.stored() == stored


@pytest.mark.parametrize("table", ["tasks/2012-04-10", "tasks/2012-04-13", "sources/"])
def test_the_upgrade_passes_over_damage(desk, table):
    (path,) = desk.folder.inputs.glob(f"{table}*")
    path.write_bytes(b"junk")
    upgrade_inputs(desk.folder)
    assert desk.inputs.damaged() == [path]
    if table != "sources/":
        desk.ingest_paths(desk.root / "first", desk.root / "second")
    assert [row[1] for row in standing(desk)] == ["Bar", "Zoo", "Gym"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_file_or_its_twin_adds_what_was_left_out_and_keeps_its_place(desk, line_end):
    assert desk.ingest(SECOND.replace("\n", line_end)).kept == 0
    desk.ingest(FIRST.replace("\n", line_end))
    assert standing(desk) == [("t", "Bar", 5), ("u", "Zoo", None), ("t", "Gym", None)]
    assert desk.ingest(FIRST.replace("\n", line_end)).is_skipped
