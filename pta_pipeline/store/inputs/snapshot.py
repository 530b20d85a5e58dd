"""Reads what has been ingested."""

import hashlib
from collections.abc import Mapping
from datetime import date
from pathlib import Path

import polars as pl

from pta_pipeline.base.database import file_list
from pta_pipeline.base.shipped import statement
from pta_pipeline.ingest.kinds import MOMENT, REJECTS, SHAPES, Kind, local_day
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog, Part
from pta_pipeline.store.inputs.ingested_files import damage, scan_parts, scan_sources

__all__ = ["SCHEMAS", "Inputs", "Kind"]

SCHEMAS: Mapping[str, pl.Schema] = {kind: shape.schema for kind, shape in SHAPES.items()} | {
    "rejects": REJECTS
}


class Inputs:
    """A snapshot of the inputs. Hold `folder.reading()` from making it until its last read."""

    def __init__(self, folder: Folder) -> None:
        self._catalog = Catalog.load(folder)
        self.timezone = self._catalog.timezone

    def days(self, kind: Kind) -> list[date]:
        """The local days that have rows, in order."""
        return [
            date.fromisoformat(day) for day, part in sorted(self._catalog.parts(kind).items()) if part.rows
        ]

    def last_day(self, kind: Kind) -> date | None:
        """The last day that any row reaches."""
        ends = [part.last_day for part in self._catalog.parts(kind).values() if part.rows]
        return date.fromisoformat(max(ends)) if ends else None

    def row_count(self, kind: Kind, day: date | None = None) -> int:
        if day is None:
            return self._catalog.row_count(kind)
        part = self._catalog.parts(kind).get(day.isoformat())
        return part.rows if part else 0

    def digest(self, kind: Kind, first: date, last: date) -> str:
        """Stands for the content of the days that `read` would open. Empty where they have no rows."""
        digests = "".join(part.digest for part in self._reaching(kind, first, last).values())
        return hashlib.sha256(digests.encode()).hexdigest()[:32] if digests else ""

    def read(self, kind: Kind, first: date, last: date) -> pl.DataFrame:
        """The rows of these local days, both included; for workers and tasks, all that overlap them."""
        shape, timezone = SHAPES[kind], self.timezone or "UTC"
        parts = self._reaching(kind, first, last)
        for day, part in parts.items():
            if part.lost or not self._catalog.is_intact(part):
                raise damage(self._catalog, kind, day)
        rows = pl.LazyFrame(schema=shape.schema)
        if parts:
            rows = scan_parts(self._catalog, parts.values()).filter("is_current").select(shape.schema.names())
        if shape.end != shape.start:
            rows = rows.filter(local_day(shape.end, timezone) >= first)
        return rows.with_columns(pl.col(MOMENT).dt.convert_time_zone(timezone)).collect()

    def view_query(self, name: str) -> str | None:
        """A DuckDB query for the rows of a kind or of `rejects`, or None where there are none."""
        paths = [
            self._catalog.path(part) for _, part in sorted(self._catalog.parts(name).items()) if part.rows
        ]
        if not paths:
            return None
        columns = ", ".join(f'"{column}"' for column in SCHEMAS[name])
        return statement("store/current_rows").format(columns=columns, files=file_list(paths))

    def damaged(self) -> list[Path]:
        """Checks every stored file."""
        catalog = self._catalog
        return [
            catalog.path(part) for part in catalog.every_part() if part.lost or not catalog.is_intact(part)
        ]

    def sources(self) -> pl.DataFrame:
        """A row for each ingested file, oldest first."""
        ingested_at = pl.col("ingested_at").dt.convert_time_zone(self.timezone or "UTC")
        counts = ["rows", "kept", "duplicates", "filtered", "rejects"]
        records = scan_sources(self._catalog).sort("number")
        return records.select("file", "kind", "layout", ingested_at, *counts, "warnings").collect()

    def _reaching(self, kind: Kind, first: date, last: date) -> dict[str, Part]:
        since, until = first.isoformat(), last.isoformat()
        return {
            day: part
            for day, part in sorted(self._catalog.parts(kind).items())
            if day <= until and part.last_day >= since
        }
