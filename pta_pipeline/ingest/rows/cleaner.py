"""Turns a table's cells into clean rows, rejects and counts. Every row ends as exactly one of those."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial

import polars as pl

from pta_pipeline.ingest.kinds import (
    EXTRA_FIELDS,
    EXTRA_IDS,
    MOMENT,
    SHAPES,
    STATUSES,
    TIME_FIELDS,
    local_day,
)
from pta_pipeline.ingest.layouts.aliases import ALIASES
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.rows.categories import CategoryTree
from pta_pipeline.ingest.rows.fields import Fields
from pta_pipeline.ingest.rows.forgotten import FORGOTTEN, is_forgotten, mentions_forgotten
from pta_pipeline.ingest.rows.positions import PositionReader
from pta_pipeline.ingest.rows.statements import run
from pta_pipeline.ingest.rows.statuses import UNWANTED, translated
from pta_pipeline.ingest.rows.times import ExtraTimeReader, TimeReader
from pta_pipeline.ingest.rows.venues import Venues, position_id
from pta_pipeline.ingest.table import FILTERING_FAULTS, Batch, Layout, Table

_REJECT_CHARACTERS = 2000
_NOT_PROSE = r"^([\w.,:/+-]{1,40}|(?:[A-Z][a-z]{2} ){0,2}\d[\d .,:/+TZ-]{1,40})$"  # An id, number or time.
# An end before its start under one date is on the next day, unless that makes it longer than this.
_LONGEST_NIGHT_SHIFT, _LONGEST_NIGHT_JOB = timedelta(hours=18), timedelta(hours=12)
_NULL = pl.lit(None, pl.String)


@dataclass(frozen=True)
class Context:
    """What all the files of one ingest share."""

    options: IngestOptions
    timezone: str
    forgotten: Collection[str] = ()
    tree: CategoryTree | None = None
    venues: Venues | None = None
    has_local_hours: bool = False


@dataclass
class Cleaned:
    rows: pl.DataFrame
    rejects: pl.DataFrame  # line, reason, text, worker_id
    share_read: float
    filtered: Counter[str] = field(default_factory=Counter)  # By cause.
    matched: int = 0  # Of `rows`, to a venue.
    unread: dict[str, pl.Series] = field(default_factory=dict)  # By field, lines kept without its value.


class Cleaner:
    def __init__(
        self, table: Table, layout: Layout, context: Context, default_worker: str | None = None
    ) -> None:
        self._table, self._layout, self._context = table, layout, context
        self._default_worker = default_worker
        self._venues = context.venues if layout.kind == "checkins" else None
        self._time_fields = [name for name in ALIASES[layout.kind] if name in TIME_FIELDS - EXTRA_FIELDS]
        self._extra_times = [name for name in ALIASES[layout.kind] if name in TIME_FIELDS & EXTRA_FIELDS]
        every_time = partial(self._every_time, self._time_fields)
        self.times = TimeReader(context.options, context.timezone, every_time)
        self.extra_times = ExtraTimeReader(self.times, partial(self._every_time, self._extra_times))
        if layout.kind == "checkins" and "lat" not in layout.columns and not self._venues:
            raise UnreadableError("its check-ins have no positions. Name the file of venues with --venues.")
        self._cells = Fields(table, layout)
        self.positions = PositionReader(table, layout, context.timezone, context.options.position_order)
        self.used_options = self.times.used_options
        self.has_nights = False

    def clean(self, batch: Batch) -> Cleaned:
        fields = self.positions.read(self._fields(batch.cells))
        rows = self._converted(self._joined_by_id(fields)).with_row_index("place")
        filtered: Counter[str] = Counter()
        for cause, is_filtered in self._filters(rows.columns):
            kept = rows.filter(~is_filtered.fill_null(False))
            filtered[cause], rows = rows.height - kept.height, kept
        rejects = self._described(rows.filter(pl.col("reason").is_not_null()), fields, batch)
        rows = rows.filter(pl.col("reason").is_null()) if rejects.height else rows
        if (hashes := self._context.forgotten) and "worker_id" in rows.columns:
            before = rows.height + rejects.height
            rows = rows.filter(~is_forgotten(rows["worker_id"], hashes))
            rejects = rejects.filter(~mentions_forgotten(rejects, hashes))
            filtered[FORGOTTEN] = before - rows.height - rejects.height
        if self._context.tree:
            rows = self._context.tree.roll_up(rows)
        if self._layout.kind == "checkins":
            rows = self._with_venues(rows)
        matched = int(rows["is_matched"].sum()) if self._venues else 0
        shape = SHAPES.get(self._layout.kind)
        unread = {
            name: rows["line"].filter(rows[name].is_null() & fields[name].gather(rows["place"]).is_not_null())
            for name in self._layout.columns
            if name in EXTRA_FIELDS
        }
        if "priority" in unread:  # So that a row which states the default equals one which does not.
            rows = rows.with_columns(pl.col("priority").replace(0, None))
        rows = rows.select(shape.schema.names() if shape else list(ALIASES["venues"]))
        return Cleaned(rows, rejects, batch.share_read, +filtered, matched, unread)

    def _fields(self, cells: pl.DataFrame) -> pl.DataFrame:
        fields, kind = self._cells.tidy(cells), self._layout.kind
        if self._default_worker and fields["worker_id"].null_count():
            self.used_options.add("worker")
            fields = fields.with_columns(pl.col("worker_id").fill_null(pl.lit(self._default_worker)))
        if kind in STATUSES:
            statuses, is_mapped = translated(fields["status"], kind, self._context.options.statuses)
            self.used_options.update(["statuses"] if is_mapped else [])
            fields = fields.with_columns(statuses)
        return fields

    def _moments(self, reader: TimeReader, name: str, fields: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
        """The kind's start must have been converted before any other time."""
        columns, start = self._layout.columns, SHAPES[self._layout.kind].start

        def read(rows: pl.DataFrame, days_later: int = 0) -> tuple[pl.Series, pl.Series]:
            zone = rows[f"{name}_zone"] if name in self._layout.zone_columns else self._layout.zones.get(name)
            return reader.read(name, rows[name], zone, days_later)

        moments, faults = read(fields)
        if name == start or len(columns.get(name, ())) != 2 or columns[name][0] != columns[start][0]:
            return moments, faults
        early = fields.with_row_index("place").filter(moments < fields[start])
        if early.height:
            next_day = read(early, days_later=1)[0]
            longest = _LONGEST_NIGHT_SHIFT if name == "online_until" else _LONGEST_NIGHT_JOB
            is_night = (next_day - early[start] <= longest).fill_null(False)
            if is_night.any():
                self.has_nights = True
                moments = moments.scatter(early["place"].filter(is_night), next_day.filter(is_night))
        return moments, faults

    def _every_time(self, names: list[str]) -> Iterator[pl.DataFrame]:
        for read in self._table.batches(self._layout):
            fields = self._fields(read().cells).filter(pl.col("fault").is_null())
            yield pl.concat(fields.select("line", written=name) for name in names).drop_nulls()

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
            moments, fault = self._moments(self.times, name, fields)
            if name == "online_until":
                fault = fault.set(fields[name].is_null(), None)
            fields = fields.with_columns(moments)
            faults.append(fault)
        for name in self._extra_times:
            fields = fields.with_columns(
                self._moments(self.extra_times, name, fields)[0]
                if fields[name].count()
                else pl.lit(None, MOMENT).alias(name)
            )
        parameters = {}
        if self._layout.kind == "workers":
            lists = self._layout.columns.get("categories", ())
            parameters["split_commas"] = not any(self._cells.count(column, r"[|;\[]") for column in lists)
        values = run(
            self._layout.kind, fields.with_columns(time_fault=pl.coalesce(*faults, _NULL)), **parameters
        )
        for name in EXTRA_IDS.intersection(self._layout.columns):
            values = values.with_columns(run("extra_id", fields.select(id=name))["id"].alias(name))
        if numbers := (EXTRA_FIELDS - TIME_FIELDS - EXTRA_IDS).intersection(fields.columns):
            if numbers.isdisjoint(self._layout.columns):
                fields = fields.cast(dict.fromkeys(numbers, pl.Float64()))
            else:
                details = "shift_details" if self._layout.kind == "workers" else "job_details"
                values = values.hstack(run(details, fields))
        fields = fields.with_columns(column.alias(column.name.removesuffix("_value")) for column in values)
        return fields.with_columns(reason=pl.coalesce("fault", "reason"))

    def _filters(self, columns: list[str]) -> Iterator[tuple[str, pl.Expr]]:
        options, shape = self._context.options, SHAPES.get(self._layout.kind)
        is_clean = pl.col("reason").is_null()
        yield from ((fault, pl.col("fault") == fault) for fault in FILTERING_FAULTS)
        if options.statuses and "status" in columns:
            yield UNWANTED, pl.col("fault").is_null() & (pl.col("status") == UNWANTED)
        lat, lon = ("from_lat", "from_lon") if "from_lat" in columns else ("lat", "lon")
        if shape and (box := options.bbox) and lat in columns:
            is_east, is_west = pl.col(lon) >= box.west, pl.col(lon) <= box.east
            is_across = is_east & is_west if box.west <= box.east else is_east | is_west
            yield "outside the box", is_clean & ~(is_across & pl.col(lat).is_between(box.south, box.north))
        if shape and options.first_day:
            yield (
                "before the first day",
                is_clean & (local_day(shape.last_moment, self._context.timezone) < options.first_day),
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
        worker_ids = rejects["worker_id"] if "worker_id" in rejects.columns else _NULL
        if "text" in self._layout.columns:
            # What people wrote is not stored, and in a broken line it could be in any cell.
            cells = fields[rejects["place"]].select("worker_id", "checked_in_at", "lat", "lon")
            cells = cells.select(pl.all().str.extract(_NOT_PROSE))
            text = cells.select(pl.concat_str(pl.all(), separator=",", ignore_nulls=True)).to_series()
            worker_ids = cells["worker_id"]
        else:
            text = batch.text(rejects["place"]) if rejects.height else pl.Series(dtype=pl.String)
        described = rejects.select("line", "reason", text=text).with_columns(worker_id=worker_ids)
        return described.with_columns(pl.col("text", "worker_id").str.head(_REJECT_CHARACTERS))
