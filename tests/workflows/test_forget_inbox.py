import gzip
import io
import json
import unicodedata
import zipfile

import polars as pl
import pytest

from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.forget_inbox import forget_in_inbox

STAMP = "20240412T121212000000Z-"


def keep(tmp_path, name, content):
    place, _, name = name.rpartition("/")
    file = tmp_path / "inbox" / place / f"{STAMP if place else ''}{name}"
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return file


def table(*workers):
    return "Worker ID;lat\r\n" + "".join(f'"{worker}";41.12\r\n' for worker in workers)


def json_lines(*workers):
    return "".join(json.dumps({"user_id": worker, "lat": 41.12}) + "\n" for worker in workers).encode()


def zipped(*workers):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", table(*workers))
    return buffer.getvalue()


def parquet(*workers):
    pl.DataFrame({"worker_id": workers, "lat": 41.12}).write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


EDITABLE = {
    "utf-8": lambda *workers: table(*workers).encode("utf-8-sig"),
    "nfd": lambda *workers: unicodedata.normalize("NFD", table(*workers)).encode(),
    "cp1252": lambda *workers: table(*workers).encode("cp1252"),
    "utf-16": lambda *workers: table(*workers).encode("utf-16"),
    "json": json_lines,
}
PACKED = {"gzip": lambda *workers: gzip.compress(json_lines(*workers)), "zip": zipped, "parquet": parquet}


@pytest.mark.parametrize("saved_as", [*EDITABLE, *PACKED])
@pytest.mark.parametrize(("worker", "others"), [("12", ["112", "w-12", "120"]), ("José", ["Josée", "Jose"])])
def test_they_go_and_nobody_else_does(tmp_path, saved_as, worker, others):
    save, folder = (EDITABLE | PACKED)[saved_as], Folder(tmp_path)
    content = save(others[0], worker, *others[1:])
    theirs, failed = keep(tmp_path, "done/a", content), keep(tmp_path, "failed/b", content)
    unrelated = [keep(tmp_path, f"{place}/2024-12-01", save(*others)) for place in ("done", "failed")]
    with folder.lock("inbox"):
        deleted, edited = forget_in_inbox(folder, unicodedata.normalize("NFD", worker))
    assert deleted.startswith("Deleted 1 ingested file")
    assert [file.exists() for file in (theirs, *unrelated)] == [False, True, True]
    assert str(failed) in edited
    if saved_as in EDITABLE:
        assert (edited[:13], failed.read_bytes()) == ("Removed 1 row", save(*others))
    else:
        assert (edited[:11], failed.read_bytes()) == ("Not reached", content)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("failed/a.csv", "worker_id,task_id\nann,12\n", "safely"),
        ("failed/a.csv", 'worker_id,note\n12,"oops\nann,fine"\n', "safely"),
        ("failed/a.csv", "worker_id,task_id\n12,t1ann,t2\n", "safely"),
        ("failed/a.csv", "12,41.9\nann,41.8\n", "safely"),
        ("failed/a.gz", b"\x1f\x8b\x08cut short", "could not be searched"),
        ("failed/worker_12.csv", table("ann"), "in the name"),
        ("a.csv.part", table("12"), "still waiting"),
        ("taken/a.csv", table("12"), "still waiting"),
    ],
)
def test_what_cannot_be_reached_is_left_and_named(tmp_path, name, content, said):
    file = keep(tmp_path, name, content)
    before = file.read_bytes()
    (line,) = forget_in_inbox(Folder(tmp_path), "12")
    assert (said in line, str(file) in line, file.read_bytes()) == (True, True, before)


def test_a_reason_that_quotes_them_is_cleared(tmp_path):
    quoting = keep(tmp_path, "failed/a.csv.reason.txt", "a.csv: no time in '12,41.9,-87.6'.")
    other = keep(tmp_path, "failed/b.csv.reason.txt", text := "b.csv: 2024-12-01 08:12:00 or 3/12/24?")
    forget_in_inbox(Folder(tmp_path), "12")
    assert ("41.9" in quoting.read_text(), other.read_text()) == (False, text)
