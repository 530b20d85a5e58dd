"""Any input gives rows or a clear error."""

import io
import json
import os
import random
from contextlib import suppress

import polars as pl
import pytest

from pta_pipeline.errors import PtaError
from tests.ingest.formats.test_unpack import tarred, zstd
from tests.ingest.formats.test_workbook import roster
from tests.ingest.samples import table

ROUNDS = int(os.environ.get("PTA_FUZZ_ROUNDS", "1"))
ROW = {
    "task_id": "7.0",
    "category": "Bar",
    "location": "(40.7, -74.1)",
    "dropoff_geom": "POINT(-74 40.8)",
    "date": "13-04-12",
    "published": "18:00",
    "due_at": "0.75",
    "deadline": "02:00 (UTC)",
    "ready_at": "1.33349148E9",
    "timezone": "America/Chicago",
}
JUNK = [*"\"'[]{}(),.:;-+/ eE09٣²é\0\n", "9" * 30, "e999", "null", "UTC+", " time", "Europe/"]


def mangled(text, choose):
    at = choose.randrange(len(text) + 1)
    return text[:at] + choose.choice(JUNK) + text[at + choose.choice([0, 1, 3, 50]) :]


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_mangled_cells(desk, seed):
    choose = random.Random(seed)
    rows = [
        [mangled(cell, choose) if choose.random() < 0.2 else cell for cell in ROW.values()]
        for _ in range(400)
    ]
    options = {"year": choose.choice([None, 2012]), "ignore_offsets": seed % 3 == 2, "date_order": "dmy"}
    content = "\n".join(json.dumps(dict(zip(ROW, row, strict=True))) for row in rows)
    report = desk.ingest(content, max_reject_share=1, position_order="latlon", dry_run=True, **options)
    assert report.rows == 400
    assert report.kept


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_mangled_files(desk, seed):
    choose = random.Random(seed)
    pl.DataFrame([ROW | {"driver": {"id": 1}}]).write_parquet(parquet := io.BytesIO())
    text = table([ROW.values()] * 2, ",".join(ROW)).encode()
    document = json.dumps({"page": 1, "data": [ROW, {"properties": ROW}]}).encode()
    for content in (
        text,
        document,
        parquet.getvalue(),
        tarred({"a": text})[:2048],
        zstd(text),
        roster(["a"]),
    ):
        broken = mangled(content.decode("latin-1"), choose).encode("latin-1", "replace")
        with suppress(PtaError):
            report = desk.ingest(broken, dry_run=True)
            assert report.rows == report.kept + report.duplicates + report.filtered + report.rejects
