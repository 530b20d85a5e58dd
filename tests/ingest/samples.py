"""Invented rows, and a short way to ingest them."""

import csv
import io
from datetime import UTC, date, datetime

import duckdb

from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

ZONE = "America/New_York"
ALWAYS = (date(1990, 1, 1), date(2100, 1, 1))
CHECKINS = "worker_id,venue_id,category,lat,lon,checked_in_at"
WORKERS = "worker_id,lat,lon,online_from,online_until"
TASKS = "task_id,category,lat,lon,published_at,expires_at"
OUTCOMES = "worker_id,task_id,at,status"


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


ROWS = [
    ("007", "v1", "Café", 40.7128, -74.006, utc("2012-04-03 18:00:09")),
    ("12", "v2", "Arts, Crafts & More", 40.75, -73.9912, utc("2012-04-13 08:05:00")),
    ("Zoë", "v3", "Bar", 40.6001, -73.95, utc("2012-04-25 23:59:30")),
]


def table(rows=ROWS, header=CHECKINS, separator=",", spell=datetime.isoformat, **dialect):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n", **dialect)
    writer.writerows([header.split(",")] if header else [])
    writer.writerows([spell(cell) if isinstance(cell, datetime) else cell for cell in row] for row in rows)
    return text.getvalue()


def twitter_time(moment):
    return f"{moment:%a %b %d %H:%M:%S +0000 %Y}"


class Desk:
    """A workspace, and a folder of files to put in it."""

    def __init__(self, root):
        self.root, self.folder = root, Folder(root / "workspace")

    def file(self, name, *content):
        """Bytes, text, or several lines."""
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        data = content[0] if len(content) == 1 else "\n".join(content) + "\n"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return path

    def ingest(self, *content, name="file", **options):
        return self.ingest_paths(self.file(name, *content), **options)[-1]

    def read(self, *content, fields, **options):
        """Some fields of the first rows, from a dry run."""
        return self.ingest(*content, dry_run=True, **options).first_rows.select(fields.split()).rows()

    def ingest_paths(self, *paths, **options):
        return ingest_files(self.folder, paths, IngestOptions(**{"timezone": ZONE} | options))

    @property
    def inputs(self):
        return Inputs(self.folder)

    def rows(self, kind="checkins", *columns):
        frame = self.inputs.read(kind, *ALWAYS)
        return frame.select(columns or frame.columns).rows()

    def rejects(self, columns="line, reason"):
        query = self.inputs.view_query("rejects")
        return duckdb.sql(f"select {columns} from ({query}) order by line").fetchall() if query else []

    def stored(self):
        return {path: path.read_bytes() for path in self.folder.inputs.rglob("*") if path.is_file()}
