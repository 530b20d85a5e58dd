"""Turns a table's cells into clean rows, rejects and counts. Every row ends as exactly one of those."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

import polars as pl

from pta_pipeline.ingest.categories import CategoryTree
from pta_pipeline.ingest.engine import run
from pta_pipeline.ingest.headers import ALIASES
from pta_pipeline.ingest.kinds import SHAPES, TIME_FIELDS, local_day
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.table import NOT_A_ROW, Batch, Layout, Table
from pta_pipeline.ingest.times import TimeReader
from pta_pipeline.ingest.venues import Venues, position_id

FORGOTTEN = "of forgotten workers"
_REJECT_CHARACTERS = 2000
_NO_CATEGORY = ["-1", "-1.0", "\\N", "NULL", "null", "NaN", "nan", "NA", "N/A", "#N/A"]
_NULL = pl.lit(None, pl.String)


def worker_hash(worker_id: str) -> str:
    """What is remembered of a forgotten worker."""
    return hashlib.sha256(worker_id.encode(errors="replace")).hexdigest()[:24]


@dataclass(frozen=True)
class Context:
    """What all the files of one ingest share."""

    options: IngestOptions
    timezone: str
    forgotten: Collection[str] = ()
    tree: CategoryTree | None = None
    venues: Venues | None = None


@dataclass
class Cleaned:
    rows: pl.DataFrame
    rejects: pl.DataFrame  # line, reason, text, worker_id
    share_read: float
    filtered: Counter[str] = field(default_factory=Counter)  # By cause.
    matched: int = 0  # Of `rows`, to a venue.


class Cleaner:
    def __init__(
        self, table: Table, layout: Layout, context: Context, default_worker: str | None = None
    ) -> None:
        self._table, self._layout, self._context = table, layout, context
        self._default_worker = default_worker
        self._venues = context.venues if layout.kind == "checkins" else None
        self._time_fields = [name for name in ALIASES[layout.kind] if name in TIME_FIELDS]
        self.times = TimeReader(context.options.date_order, context.options.ignore_offsets, self._every_time)
        if layout.kind == "checkins" and "lat" not in layout.columns and not self._venues:
            raise UnreadableError("its check-ins have no positions. Name the file of venues with --venues.")

    def batches(self) -> Iterator[Callable[[], Batch]]:
        layout = self._layout
        wanted = sorted({column for columns in layout.columns.values() for column in columns})
        # Programs leave out empty cells at the end of a row, which is harmless where those are optional.
        needed = {"venue_id", "lat", "lon", *(SHAPES[layout.kind].required if layout.kind in SHAPES else ())}
        least_cells = 1 + max(max(layout.columns[name]) for name in needed & layout.columns.keys())
        return self._table.batches(wanted, least_cells)

    def zone_of(self, time_field: str) -> str:
        """The zone of times that state none."""
        stated = "UTC" if time_field in self._layout.utc_fields else self._context.timezone
        return self._context.options.source_timezone or stated

    def clean(self, batch: Batch) -> Cleaned:
        fields = self._fields(batch.cells)
        rows = self._converted(self._joined_by_id(fields)).with_row_index("place")
        filtered: Counter[str] = Counter()
        for cause, is_filtered in self._filters(rows):
            kept = rows.filter(~is_filtered.fill_null(False))
            filtered[cause], rows = rows.height - kept.height, kept
        rejects = rows.filter(pl.col("reason").is_not_null())
        rows = rows.filter(pl.col("reason").is_null()) if rejects.height else rows
        if self._context.tree:
            rows = self._context.tree.roll_up(rows)
        if self._layout.kind == "checkins":
            rows = self._with_venues(rows)
        matched = int(rows["is_matched"].sum()) if self._venues else 0
        shape = SHAPES.get(self._layout.kind)
        rows = rows.select(shape.schema.names() if shape else list(ALIASES["venues"]))
        return Cleaned(rows, self._described(rejects, fields, batch), batch.share_read, +filtered, matched)

    def _fields(self, cells: pl.DataFrame) -> pl.DataFrame:
        """The kind's fields as trimmed text, null where empty."""
        fields = {}
        for name in ALIASES[self._layout.kind]:
            columns = self._layout.columns.get(name) or self._layout.columns.get(f"{name}_id")
            if not columns:
                fields[name] = _NULL
                continue
            parts = [pl.col(str(column)).str.strip_chars() for column in columns]
            text = parts[0] if len(parts) == 1 else pl.concat_str(parts, separator=" ")
            fields[name] = pl.when(text.str.len_bytes() > 0).then(text)
        if self._default_worker:
            fields["worker_id"] = fields["worker_id"].fill_null(self._default_worker)
        rows = cells.lazy().select("line", "fault", **fields).collect()
        for name in {"worker_id", "venue_id", "task_id"} & fields.keys():
            if rows[name].str.starts_with('="').any():  # How a spreadsheet is made to keep leading zeros.
                rows = rows.with_columns(pl.col(name).str.replace('^="(.*)"$', "$1"))
        if "category" in fields:
            names = rows["category"].unique().drop_nulls()
            tidy = names.str.normalize("NFC").replace(_NO_CATEGORY, None)
            if not tidy.equals(names):
                rows = rows.with_columns(pl.col("category").replace(names, tidy))
        return rows

    def _every_time(self) -> Iterator[pl.DataFrame]:
        for read in self.batches():
            fields = self._fields(read().cells).filter(pl.col("fault").is_null())
            yield pl.concat(fields.select("line", written=name) for name in self._time_fields).drop_nulls()

    def _joined_by_id(self, fields: pl.DataFrame) -> pl.DataFrame:
        """What a row says itself goes before what its venue says."""
        if not self._venues:
            return fields
        venues = self._venues.by_id(fields["venue_id"])
        is_placeless = fields["lat"].is_null() | fields["lon"].is_null()
        is_lost = is_placeless & venues["venue_id"].is_null() & fields["venue_id"].is_not_null()
        return fields.with_columns(
            *(
                pl.when(is_placeless).then(venues[name].cast(pl.String)).otherwise(name).alias(name)
                for name in ("lat", "lon")
            ),
            venue_category=venues["category"],
            is_matched=venues["venue_id"].is_not_null(),
            fault=pl.coalesce(
                "fault", pl.when(is_lost).then(pl.lit("its venue is not in the file of venues"))
            ),
        )

    def _converted(self, fields: pl.DataFrame) -> pl.DataFrame:
        """Adds `reason`, and puts typed values in place of the text."""
        faults = []
        for name in self._time_fields:
            moments, fault = self.times.read(name, fields[name], self.zone_of(name))
            fields = fields.with_columns(moments)
            faults.append(fault)
        parameters = {}
        if self._layout.kind == "checkins":
            parameters["venue_optional"] = (
                self._layout.venue_optional or "venue_id" not in self._layout.columns
            )
        if self._layout.kind == "workers":
            lists = [
                cell
                for column in self._layout.columns.get("categories", ())
                for cell in self._table.sampled(column)
            ]
            parameters["split_commas"] = not any(re.search(r"[|;\[]", cell) for cell in lists)
        values = run(
            self._layout.kind, fields.with_columns(time_fault=pl.coalesce(*faults, _NULL)), **parameters
        )
        fields = fields.with_columns(column.alias(column.name.removesuffix("_value")) for column in values)
        return fields.with_columns(reason=pl.coalesce("fault", "reason"))

    def _filters(self, rows: pl.DataFrame) -> Iterator[tuple[str, pl.Expr]]:
        options, shape = self._context.options, SHAPES.get(self._layout.kind)
        is_clean = pl.col("reason").is_null()
        yield NOT_A_ROW, pl.col("fault") == NOT_A_ROW
        if self._context.forgotten and "worker_id" in rows.columns:
            workers = rows["worker_id"].unique().drop_nulls()
            forgotten = [worker for worker in workers if worker_hash(worker) in self._context.forgotten]
            yield FORGOTTEN, pl.col("worker_id").is_in(forgotten)
        if shape and (box := options.bbox) and "lat" in rows.columns:
            is_east, is_west = pl.col("lon") >= box.west, pl.col("lon") <= box.east
            is_across = is_east & is_west if box.west <= box.east else is_east | is_west
            yield "outside the box", is_clean & ~(is_across & pl.col("lat").is_between(box.south, box.north))
        if shape and options.first_day:
            yield (
                "before the first day",
                is_clean & (local_day(shape.end, self._context.timezone) < options.first_day),
            )
        if shape and options.last_day:
            yield (
                "after the last day",
                is_clean & (local_day(shape.start, self._context.timezone) > options.last_day),
            )

    def _with_venues(self, rows: pl.DataFrame) -> pl.DataFrame:
        if self._venues:
            rows = rows.with_columns(category=pl.coalesce("category", "venue_category"))
        if not rows["venue_id"].null_count():
            return rows
        if self._venues:
            bare = rows.filter(pl.col("venue_id").is_null())
            venues = self._venues.nearest(bare)
            bare = bare.with_columns(
                venue_id=venues["venue_id"],
                category=pl.coalesce("category", venues["category"]),
                is_matched=venues["venue_id"].is_not_null(),
            )
            rows = pl.concat([rows.drop_nulls("venue_id"), bare]).sort("place")
        return rows.with_columns(pl.col("venue_id").fill_null(position_id()))

    def _described(self, rejects: pl.DataFrame, fields: pl.DataFrame, batch: Batch) -> pl.DataFrame:
        if "text" in self._layout.columns:
            # What people wrote is not stored, and in a broken line it could be in any cell.
            shown = [
                pl.col(name).str.extract(r"^([\w.:+-]{1,40}(?: [\w:+-]*\d[\w:+-]*| [A-Z][a-z]{2})*)$")
                for name in ("worker_id", "checked_in_at", "lat", "lon")
            ]
            text = (
                fields[rejects["place"]]
                .select(pl.concat_str(shown, separator=",", ignore_nulls=True))
                .to_series()
            )
        else:
            text = batch.text(rejects["place"]) if rejects.height else pl.Series(dtype=pl.String)
        return rejects.select(
            "line",
            "reason",
            text=text.str.head(_REJECT_CHARACTERS),
            worker_id=pl.col("worker_id").str.head(_REJECT_CHARACTERS)
            if "worker_id" in rejects.columns
            else _NULL,
        )
