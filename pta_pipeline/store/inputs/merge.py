"""Adds files to the inputs. A file is known by its content, so that ingesting it again changes nothing."""

import hashlib
import json
import os
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import IO, NamedTuple

import polars as pl
import pyarrow as pa

from pta_pipeline.base.plural import counted
from pta_pipeline.base.wall_time import wall_time
from pta_pipeline.ingest.formats.unpack import named_errors
from pta_pipeline.ingest.kinds import FILE_SHAPES, NOT_IN_FORMAT_2, SHAPES, local_day
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.opening import Progress, Recognised, read_tree
from pta_pipeline.ingest.reader import Report, read_file
from pta_pipeline.ingest.rows.cleaner import Context
from pta_pipeline.store.inputs.earlier_rows import handed_over, spelling_warnings
from pta_pipeline.store.inputs.ingested_files import Source, part_names
from pta_pipeline.store.inputs.versions import joint_digest, rows_digest, with_origin
from pta_pipeline.store.inputs.writer import InputWriter

# Marks the digest of a file read in full. Format 1 dropped the later columns, and rejected the rows below.
_IN_FULL = "full:"
_NOT_IN_FORMAT_1 = {
    "workers": pl.col("online_until").is_null(),
    "outcomes": ~pl.col("status").is_in(["completed", "declined"]),
}
# By kind, the earlier readings of a file that it takes the place of.
_HOLDING_ITS_ROWS = {"orders": ["orders", "tasks", "outcomes", "trips"], "tasks": ["tasks", "orders"]}


class Spool:
    """Holds a file's clean rows on disk, by day, until they are merged into the store."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._pieces: dict[str, dict[int, list[tuple[int, int, pa.Schema]]]] = defaultdict(dict)

    def add(
        self, table: str, days: pl.Series, source: int, rows: pl.DataFrame, only: list[str] | None
    ) -> set[str]:
        """Returns the parts that the rows belong in, by day or hour. With `only`, holds just those."""
        if rows.is_empty():
            return set()
        order = days.arg_sort()
        (by_day,) = rows[order].rechunk().to_arrow().to_batches()
        schema, places, first = by_day.schema, set(), 0
        for count, day in days[order].rle().struct.unnest().iter_rows():
            places.add(place := f"{table}/{day.isoformat()[:13]}")
            if only is None or place in only:
                start = self._file.tell()
                size = self._file.write(by_day.slice(first, count).serialize())
                self._pieces[place].setdefault(source, []).append((start, size, schema))
            first += count
        self._file.flush()
        return places

    def rows(self, place: str) -> dict[int, pl.DataFrame]:
        """By source. Safe to call from several threads."""
        return {
            source: pl.DataFrame(
                pa.Table.from_batches(
                    pa.ipc.read_record_batch(pa.py_buffer(os.pread(self._file.fileno(), size, start)), schema)
                    for start, size, schema in pieces
                ).combine_chunks()
            )
            for source, pieces in self._pieces.get(place, {}).items()
        }


class _Digests(NamedTuple):
    """Of a feed's rows, as each format read them."""

    now: str
    format_1: str
    format_2: str


@dataclass
class _Added:
    source: Source
    report: Report
    is_repeat: bool = False  # A feed that has the same rows as an earlier one, saved another way.


def _list_of(source: Source) -> object:
    """The lists of one JSON file are as different files."""
    return next((each for each in json.loads(source.selection or "[]") if isinstance(each, dict)), None)


class Merge:
    def __init__(self, writer: InputWriter, spool: IO[bytes], context: Context, progress: Progress) -> None:
        self._writer, self._spool, self._progress = writer, Spool(spool), progress
        self._shared = self._context = replace(
            context, valid_hours=writer.before.folder.settings().valid_hours
        )
        self._categories: dict[int, set[str]] = defaultdict(set)  # By source.
        self._added: list[_Added] = []
        self._replaced: list[Source] = []
        self._repaired: list[Source] = []

    def add(self, found: Recognised) -> Report:
        report, self._context = found.report(), self._shared
        if found.options:
            tree = self._shared.tree or read_tree(found.options, self._writer.scratch)
            self._context = replace(self._shared, options=found.options, tree=tree)
        self._progress(f"Reading {report.file}", 0)
        source = self._describe(found, report)
        earlier = self._writer.sources_with("fingerprint", source.fingerprint)
        earlier += [each.source for each in self._added if each.source.fingerprint == source.fingerprint]
        earlier = [
            each
            for each in earlier
            if each.kind in _HOLDING_ITS_ROWS.get(source.kind, [source.kind]) and each not in self._replaced
        ]
        earlier = [each for each in earlier if _list_of(each) in (None, _list_of(source))]
        misread = [each for each in earlier if (each.kind, each.reading) != (source.kind, source.reading)]
        same = next(
            (each for each in earlier if each not in misread and each.selection == source.selection), None
        )
        with named_errors(report.file):
            has_more = same is not None and self._has_more_than(same, found)
            if same and source.venues in ("", same.venues) and not has_more:
                self._repair(found, same, source, report)
                if self._context.options.save:
                    self._read(found, same, again := found.report(), only=[])
                    report.reading = again.reading
                return report
            replaced = [*misread, *([same] if same else [])]
            source.number = self._writer.next_source()
            source.rank = min((each.rank for each in replaced), default=source.number)
            digests, source.parts = self._read(found, source, report)
            source.rows_digest = digests.now
        added = _Added(source, report)
        if replaced:
            self._replaced += replaced
            report.note = "replaces the earlier reading of this file, which " + (
                "left out what is now known" if has_more else "had other options"
            )
        elif source.rows_digest:
            twins = self._writer.sources_with("rows_digest", source.rows_digest, digests.format_1 or "none")
            twins += [each.source for each in self._added if each.source.rows_digest == source.rows_digest]
            if twins:
                source.rank = twins[0].rank
                added.is_repeat = any(
                    twin.rows_digest.removeprefix(_IN_FULL) == source.rows_digest.removeprefix(_IN_FULL)
                    for twin in twins
                )
                report.note = f"has the same rows as {twins[0].file}, so it " + (
                    "updates nothing" if added.is_repeat else "adds only what was left out of that"
                )
        self._added.append(added)
        return report

    def finish(self) -> None:
        sources = [*self._repaired, *(added.source for added in self._added)]
        ranks = {source.number: source.rank for source in sources}
        dropped = [source.number for source in self._replaced]

        def merged(table: str, name: str, rows: pl.DataFrame) -> pl.DataFrame:
            spooled = self._spool.rows(f"{table}/{name}").items()
            new = [with_origin(frame, source, ranks[source]) for source, frame in spooled]
            kept = rows.filter(~pl.col("source").is_in(dropped)) if dropped else rows
            return pl.concat([kept, *new], how="diagonal")

        effects = {}
        for table in (*SHAPES, "rejects"):
            self._writer.rewrite(
                table,
                part_names([*sources, *self._replaced], table),
                partial(merged, table),
                settled=[source.number for source in (*self._replaced, *self._repaired)],
                progress=partial(self._progress, f"Storing {table}"),
            )
            # Orders count as their tasks do, which are stored before their outcomes and trips.
            effects[table] = self._writer.duplicates.copy(), self._writer.updates.copy()
        for added in self._added:
            self._settle(added, *effects["tasks" if added.source.kind == "orders" else "rejects"])
        named = [(each.source.kind, self._categories[each.source.number]) for each in self._added]
        if warnings := spelling_warnings(self._writer.before, named, dropped):
            self._added[-1].report.warnings += warnings
        self._writer.record((added.source for added in self._added), self._replaced)

    def _describe(self, found: Recognised, report: Report) -> Source:
        options, venues, tree = self._context.options, self._context.venues, self._context.tree
        reading: list[object] = [
            options.source_timezone,
            options.ignore_offsets,
            options.date_order,
            options.encoding,
            sorted(options.columns.items()),
            options.worker,
            tree and tree.fingerprint,
        ]
        # These count only where they are set, so that a file read without them is still the same reading.
        further = {
            "year": options.year,
            "position_order": options.position_order,
            "statuses": sorted(options.statuses.items()),
            "partitions": sorted(found.partitions),
            "reshaped": found.reshaped,
            "query": options.query,
        }
        reading += [[name, value] for name, value in further.items() if value]
        # The same bytes in another partition are other rows.
        selection: list[object] = [
            options.bbox,
            options.first_day,
            options.last_day,
            *sorted(found.partitions.items()),
        ]
        selection += [{"list": options.sheet}] if options.sheet and not found.file.is_sheet else []
        return Source(
            number=0,
            rank=0,
            file=found.file.name,
            path=found.file.origin,
            kind=report.kind,
            layout=report.layout,
            ingested_at=datetime.now(UTC),
            fingerprint=found.file.fingerprint,
            reading=hashlib.sha256(json.dumps(reading).encode()).hexdigest()[:16],
            selection=json.dumps(selection, default=str),
            venues=venues.fingerprint if venues and report.kind == "checkins" else "",
        )

    def _has_more_than(self, earlier: Source, found: Recognised) -> bool:
        """Whether the file holds something that its reading into an earlier format left out."""
        is_full = earlier.rows_digest.startswith(_IN_FULL)
        may_be_new = earlier.kind == "outcomes" or NOT_IN_FORMAT_2.intersection(found.layout.columns)
        if earlier.kind == "checkins" or (is_full and not may_be_new):
            return False
        digests, _ = self._read(found, earlier, found.report(), only=[])
        if is_full:
            return earlier.rows_digest == digests.format_2 != digests.now
        return digests.now.removeprefix(_IN_FULL) != earlier.rows_digest

    def _repair(self, found: Recognised, earlier: Source, now: Source, report: Report) -> None:
        """The file is in already. Only if some of its rows were lost to damage is there anything to do."""
        in_hand = {each.number for each in (*self._repaired, *(added.source for added in self._added))}
        lost = [] if earlier.number in in_hand else self._writer.lost_parts(earlier)
        report.is_skipped = True
        alias = "" if earlier.path == now.path else f" as {earlier.file}"
        report.note = f"already ingested{alias}, so nothing changed"
        if lost:
            if earlier.venues != now.venues:
                raise UnreadableError("it was ingested with --venues. Name them again to repair its rows.")
            self._read(found, earlier, found.report(), only=lost)
            self._repaired.append(replace(earlier, parts=lost))
            report.note = f"already ingested{alias}; restored its rows in {len(lost):,} damaged files"

    def _read(
        self, found: Recognised, source: Source, report: Report, only: list[str] | None = None
    ) -> tuple[_Digests, list[str]]:
        """Spools the rows, and returns their digests and parts."""
        kind = "tasks" if source.kind == "orders" else source.kind
        shape, places, holders = FILE_SHAPES[kind], set(), []
        implied_rows: Counter[str] = Counter()

        def spool_implied(table: str, rows: pl.DataFrame) -> set[str]:
            days = rows.select(local_day(SHAPES[table].start, self._context.timezone)).to_series()
            rows = rows.with_columns(position=pl.int_range(pl.len()) + implied_rows[table])
            implied_rows[table] += rows.height
            return self._spool.add(table, days, source.number, rows, only)

        digests, format_1_digests, format_2_digests, position = [], [], [], 0
        new = NOT_IN_FORMAT_2.intersection(found.layout.columns)
        filed_under = local_day(shape.start, self._context.timezone)
        if kind == "positions":  # A day of them is too much to write again for each small file.
            filed_under = wall_time(pl.col(shape.start), self._context.timezone).dt.truncate("1h")
        for cleaned in read_file(found.table, found.layout, self._context, report):
            rows = cleaned.rows
            if kind != "checkins" and rows.height:
                ordered = rows.sort(shape.key, maintain_order=True)
                digests.append(rows_digest(kind, ordered))
                known = ordered.drop(new).remove(kind == "outcomes" and pl.col("status") == "picked_up")
                if known.height:
                    is_same = known.shape == ordered.shape
                    format_2_digests.append(digests[-1] if is_same else rows_digest(kind, known))
                known = ordered.remove(_NOT_IN_FORMAT_1.get(kind, False)).drop(shape.extras)
                if known.height and kind not in ("positions", "trips"):
                    format_1_digests.append(rows_digest(kind, known))
            for table, implied in cleaned.implied.items():
                digests.append(rows_digest(table, implied.sort(SHAPES[table].key, maintain_order=True)))
                places |= spool_implied(table, implied)
            holders += [] if cleaned.holders is None else [cleaned.holders]
            if kind in ("tasks", "workers"):
                names = rows["category"] if kind == "tasks" else rows["categories"].drop_nulls().explode()
                self._categories[source.number].update(names.drop_nulls().unique())
            days = rows.select(filed_under).to_series()
            rows = rows.with_columns(position=pl.int_range(pl.len()) + position)
            position += rows.height
            places |= self._spool.add(kind, days, source.number, rows, only)
            rejects = cleaned.rejects.with_columns(file=pl.lit(source.file))
            today = pl.repeat(source.ingested_at.date(), rejects.height, eager=True)
            places |= self._spool.add("rejects", today, source.number, rejects, only)
            self._progress(f"Reading {report.file}", cleaned.share_read)
        if holders:
            places |= spool_implied("outcomes", handed_over(self._writer.before, pl.concat(holders), source))
        now, format_2 = (each and _IN_FULL + each for each in map(joint_digest, (digests, format_2_digests)))
        return _Digests(now, joint_digest(format_1_digests), format_2), sorted(places)

    def _settle(self, added: _Added, duplicates: Counter[int], updates: Counter[int]) -> None:
        source, report = added.source, added.report
        report.duplicates = report.kept if added.is_repeat else duplicates[source.number]
        report.updates = 0 if added.is_repeat else updates[source.number]
        report.kept -= report.duplicates
        if not added.is_repeat and (moved := self._writer.changes_of_day[source.number]):
            report.warnings.append(
                f"Its shift_id moved {counted(moved, 'shift')} to another day. If the column holds labels "
                "that each day uses again, ingest such files again with --column shift_id="
            )
        for name in ("rows", "kept", "duplicates", "filtered", "rejects", "warnings"):
            setattr(source, name, getattr(report, name))
