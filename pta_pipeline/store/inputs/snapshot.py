"""Reads what has been ingested."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from datetime import date
from itertools import accumulate, islice
from pathlib import Path

import polars as pl

from pta_pipeline.base.database import file_list
from pta_pipeline.base.shipped import statement
from pta_pipeline.ingest.kinds import MOMENT, REJECTS, SHAPES, Kind, local_day
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.ingested_files import (
    SOURCES,
    damage,
    last_news_us,
    newest_first,
    scan_parts,
    scan_sources,
)
from pta_pipeline.store.inputs.parts import Part
from pta_pipeline.store.inputs.versions import PUBLICATION, counts, joint_digest, last_moment

__all__ = ["SCHEMAS", "Inputs", "Kind"]

SCHEMAS: Mapping[str, pl.Schema] = {kind: shape.schema for kind, shape in SHAPES.items()} | {
    "rejects": REJECTS
}
_SQL_TYPES = {MOMENT: "TIMESTAMPTZ", pl.Float64(): "DOUBLE", pl.String(): "VARCHAR"}


class Inputs:
    """A snapshot of the inputs. Hold `folder.reading()` from making it until its last read.

    The days, counts and digests of tasks go by their `publications`.
    """

    def __init__(self, folder: Folder) -> None:
        self._catalog = Catalog.load(folder)
        self.timezone = self._catalog.timezone
        # Rises with each file or poll that is stored.
        self.version = self._catalog.last_source
        # By kind and month: its parts' names in order, and the last day that each or an earlier one reaches.
        self._index: dict[tuple[Kind, str], tuple[list[str], list[str]]] = {}

    def days(self, kind: Kind) -> list[date]:
        """The local days that have rows, in order."""
        return self._catalog.parts(kind).days()

    def last_day(self, kind: Kind) -> date | None:
        """The last day that any row reaches."""
        last = self._catalog.parts(kind).last_day()
        return date.fromisoformat(last) if last else None

    def row_count(self, kind: Kind, day: date | None = None) -> int:
        if day is None:
            return self._catalog.row_count(kind)
        parts = self._catalog.parts(kind)
        names = [f"{day}T{hour:02}" for hour in range(24)] if kind == "positions" else [day.isoformat()]
        return sum(parts[name].rows for name in names if name in parts)

    def digest(self, kind: Kind, first: date, last: date) -> str:
        """Stands for what `read` gives, or for tasks `publications`. Empty where the days have no rows."""
        return joint_digest(part.digest for part in self._reaching(kind, first, last).values())

    def read(self, kind: Kind, first: date, last: date, where: pl.Expr | None = None) -> pl.DataFrame:
        """The rows of these local days, both included; for workers and tasks, all that overlap them.

        Of a task, only the latest row. In `where`, times are in UTC and must be compared with such, and
        `source` is the `version` that brought the row.
        """
        rows = self._scan(kind, first, last).filter("is_current", *[] if where is None else [where])
        return self._collected(rows.select(SHAPES[kind].schema.names()))

    def publications(self, first: date, last: date) -> pl.DataFrame:
        """Each task as it stood on these local days: a row for each time that it was published.

        `replaced_at` is null unless a later row took over before this one expired. `version` is the
        first that had the row, and `is_current` tells that no later one has come.
        """
        rows = self._scan("tasks", first, last).filter(counts("tasks"))
        rows = rows.select(*SCHEMAS["tasks"], *PUBLICATION, "is_current", version="source")
        return self._collected(rows.with_columns(pl.coalesce("first_published_at", "published_at")))

    def view_query(self, name: str) -> str | None:
        """A DuckDB query for the rows of a kind or of `rejects`, or None where there are none."""
        paths = [
            self._catalog.path(part) for _, part in sorted(self._catalog.parts(name).items()) if part.rows
        ]
        if not paths:
            return None
        columns = ", ".join(f'"{column}"' for column in SCHEMAS[name])
        if name not in SHAPES or not SHAPES[name].extras:
            return statement("store/current_rows").format(columns=columns, files=file_list(paths))
        extras = ", ".join(
            f"NULL::{_SQL_TYPES[SCHEMAS[name][each]]} AS {each}" for each in SHAPES[name].extras
        )
        rows = statement("store/current_rows_with_extras").format(
            columns=columns, files=file_list(paths), extras=extras
        )
        return statement("store/current_tasks").format(rows=rows) if name == "tasks" else rows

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

    def last_news_us(self, kind: Kind) -> int:
        return last_news_us(self._catalog, kind)

    def latest_sources(self, kind: Kind) -> pl.DataFrame:
        """The records of a kind's files from the last two days that had any."""
        return pl.concat([SOURCES.to_frame(), *islice(newest_first(self._catalog, kind), 2)])

    def _scan(self, kind: Kind, first: date, last: date) -> pl.LazyFrame:
        parts = self._reaching(kind, first, last)
        for name, part in parts.items():
            if part.lost or not self._catalog.is_intact(part):
                raise damage(self._catalog, kind, name)
        rows = scan_parts(self._catalog, kind, parts.values())
        if SHAPES[kind].end != SHAPES[kind].start:
            rows = rows.filter(local_day(last_moment(kind), self.timezone or "UTC") >= first)
        return rows.with_columns(pl.col("priority").fill_null(0)) if kind == "tasks" else rows

    def _collected(self, rows: pl.LazyFrame) -> pl.DataFrame:
        return rows.with_columns(pl.col(MOMENT).dt.convert_time_zone(self.timezone or "UTC")).collect()

    def _reaching(self, kind: Kind, first: date, last: date) -> dict[str, Part]:
        since, until = first.isoformat(), last.isoformat()
        found: dict[str, Part] = {}
        for month in self._catalog.parts(kind).months_reaching(since, until):
            parts = self._catalog.parts(kind).of_month(month)
            if (kind, month) not in self._index:
                names = sorted(parts)
                self._index[kind, month] = names, list(accumulate((parts[n].last_day for n in names), max))
            names, reached = self._index[kind, month]
            among = names[bisect_left(reached, since) : bisect_right(names, until, key=lambda n: n[:10])]
            found |= {name: parts[name] for name in among if parts[name].last_day >= since}
        return found
