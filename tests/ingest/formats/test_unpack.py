import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pyarrow as pa
import pytest

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest import limits
from tests.ingest.samples import ROWS, TASKS, table

CLEAN = table().encode()


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return content.getvalue()


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def test_a_packed_file_is_the_same_file(desk):
    desk.ingest(gzip.compress(CLEAN))
    assert desk.rows() == ROWS
    for content in (
        CLEAN,
        bz2.compress(CLEAN, 1),
        lzma.compress(CLEAN),
        zipped({"a": CLEAN}),
        zstd(tarred({"a": CLEAN})),
    ):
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


def test_numbered_files_go_in_by_number(desk):
    files = {f"tasks_{n}": f"{TASKS}\nt,v{n},40.7,-74,1333491480,1333495080\n".encode() for n in (10, 2)}
    for name, content in files.items():
        desk.file(f"in/{name}", content)
    for path in (desk.file("a.tar", tarred(files)), desk.file("a.zip", zipped(files)), desk.root / "in"):
        assert [each.file.rsplit("_")[-1] for each in desk.ingest_paths(path, dry_run=True)] == ["2", "10"]
    assert "10 before 2" in desk.ingest_paths(*sorted((desk.root / "in").iterdir()))[-1].warnings[0]


def test_partition_folders_are_columns_even_of_equal_files(desk):
    for who in ("a%2Fb", "c"):
        desk.file(f"in/user={who}/category=Gym/time=1/part-0", "lat,lon,created_at", "40.7,-74,1333491480")
    desk.ingest_paths(desk.root / "in")
    assert desk.rows("checkins", "worker_id", "category") == [("a/b", "Gym"), ("c", "Gym")]
    assert all(report.is_skipped for report in desk.ingest_paths(desk.root / "in"))
    desk.file("in/_delta_log/0.json", "{}")
    with pytest.raises(PtaError, match="a Delta table"):
        desk.ingest_paths(desk.root / "in/user=c")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"[]", "it holds no JSON objects"),
        (bytes(range(16)) * 9, "it is not text"),
        (gzip.compress(CLEAN)[:-12], "cut off or damaged"),
        (bz2.compress(CLEAN)[:40] + bytes(99), "cut off or damaged"),
        (zipped({"a": CLEAN})[:-30], "cut off or damaged"),
        (zstd(CLEAN)[:-12], "cut off or damaged"),
        (tarred({"a": CLEAN, "b": CLEAN})[:1024], "cut off or damaged"),
        (zstd(bytes(2**23)), "unpacks past the limit"),
        (tarred({"t/a": CLEAN, "t/_delta_log/0.json": b"{}"}), "a Delta table"),
        (zipped({"data/a": CLEAN, "metadata/v1.metadata.json": "{}"}), "an Iceberg table"),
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
