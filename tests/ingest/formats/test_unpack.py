import bz2
import gzip
import io
import lzma
import zipfile

import pytest

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest import limits
from tests.ingest.samples import ROWS, table

CLEAN = table().encode()


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def test_a_packed_file_is_the_same_file(desk):
    desk.ingest(gzip.compress(CLEAN))
    assert desk.rows() == ROWS
    for content in (CLEAN, bz2.compress(CLEAN, 1), lzma.compress(CLEAN), zipped({"a": CLEAN})):
        assert desk.ingest(content).note.startswith("already ingested")


def test_folders_and_archives_pass_over_what_is_not_data(desk):
    members = {
        "../a.gz": gzip.compress(table(ROWS[:2]).encode()),
        "__MACOSX/._a": b"\0\5",
        "README": "Two files.",
    }
    desk.file("in/sub/a.zip", zipped(members))
    desk.file("in/b [1]*.csv", table(ROWS[2:]))
    desk.file("in/logo.png", bytes(range(16)) * 9)
    reports = desk.ingest_paths(desk.root / "in")
    assert [report.file.rsplit("/")[-1] for report in reports if report.is_skipped] == ["logo.png", "README"]
    assert desk.rows() == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"[]", "it holds no JSON objects"),
        (bytes(range(16)) * 9, "it is not text"),
        (gzip.compress(CLEAN)[:-12], "cut off or damaged"),
        (bz2.compress(CLEAN)[:40] + bytes(99), "cut off or damaged"),
        (zipped({"a": CLEAN})[:-30], "cut off or damaged"),
        (zipped({"README": "Nothing."}), "nothing to ingest"),
        (zipped({"xl/workbook.xml": "<"}), "workbook is damaged"),
        (
            gzip.compress(gzip.compress(gzip.compress(gzip.compress(CLEAN)))),
            "nest deeper than the limit of 3",
        ),
        (gzip.compress(bytes(2**23)), "unpacks past the limit"),
        (zipped({"a": bytes(2**23)}), "unpacks past the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files_are_refused_by_name(desk, monkeypatch, content, message):
    monkeypatch.setattr(limits, "ANY_RATIO_BYTES", 2**20)
    with pytest.raises(PtaError, match=f"file: .*{message}"):
        desk.ingest(content)
