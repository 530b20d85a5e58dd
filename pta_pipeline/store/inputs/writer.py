"""Changes the inputs, all or nothing. New files wait in a scratch folder until `commit`."""

import secrets
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl

from pta_pipeline.base.parallel import in_order
from pta_pipeline.ingest.kinds import SHAPES, local_day
from pta_pipeline.ingest.rows.shift_ids import SHIFT
from pta_pipeline.store.files import checksum, parquet_bytes, publish
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs import ingested_files
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.id_index import IdIndex
from pta_pipeline.store.inputs.parts import Part
from pta_pipeline.store.inputs.versions import (
    counts,
    last_moment,
    resolve,
    resolve_shifts,
    rows_digest,
    stored_schema,
)

# Given a part's name and stored rows, the rows that it is to hold, or None to leave it as it is.
Change = Callable[[str, pl.DataFrame], pl.DataFrame | None]
# By day, a part's rows and the sources that it will still lack.
_Days = dict[str, tuple[pl.DataFrame, tuple[int, ...]]]


class InputWriter:
    """Each table may be rewritten once: reads see the inputs as they were when the writer opened."""

    def __init__(self, folder: Folder, scratch: Path, *, dry_run: bool = False) -> None:
        self.before = Catalog.load(folder)
        self.after = self.before.copy()
        self._renews_index = not dry_run
        self.scratch = scratch
        self.duplicates: Counter[int] = Counter()  # By source, in the parts that were rewritten.
        self.updates: Counter[int] = Counter()
        self.changes_of_day: Counter[int] = Counter()  # Of `updates`, shifts put on another day.

    def sources(self, condition: pl.Expr) -> list[ingested_files.Source]:
        """Reads every record there is, which `sources_with` does not."""
        return ingested_files.as_sources(ingested_files.scan_sources(self.before).filter(condition))

    def sources_with(self, column: ingested_files.Indexed, *values: str) -> list[ingested_files.Source]:
        parts = ingested_files.parts_with(self.before, values, renews=self._renews_index)
        records = ingested_files.scan_sources(self.before, parts)
        return ingested_files.as_sources(records.filter(pl.col(column).is_in(values)))

    def next_source(self) -> int:
        self.after.last_source += 1
        return self.after.last_source

    def lost_parts(self, source: ingested_files.Source) -> list[str]:
        """The parts that should hold this file's rows and do not."""
        found = {
            place: self.before.parts(place.split("/")[0]).get(place.split("/")[1]) for place in source.parts
        }
        return [
            place
            for place, part in found.items()
            if part and (source.number in part.lost or not self.before.is_intact(part))
        ]

    def rewrite(
        self,
        table: str,
        names: Collection[str],
        change: Change,
        settled: Collection[int] = (),
        progress: Callable[[float], None] = lambda _share_done: None,
    ) -> None:
        """Change some parts. `settled` are the sources whose lost rows this brings back or gives up."""
        # A later row may move a task, or a shift with an id, to another day. Such days are resolved together.
        linked: _Days = {}

        def rewritten(name: str) -> pl.DataFrame | None:
            stored, lost = self._load(table, name, settled)
            if (rows := change(name, stored)) is None:
                return None
            if table == "tasks" or (
                table == "workers"
                and (stored["shift_id"].count() or rows["shift_id"].count() or self._lacks_rows(table, name))
            ):
                linked[name] = rows, lost
                return None
            rows = resolve(table, rows)
            self._write(table, name, rows, lost)
            return _effects(rows)

        if not names:
            return
        for done, effects in enumerate(in_order(rewritten, sorted(names)), 1):
            if effects is not None:
                self._count(effects)
            progress(done / len(names))
        if linked:
            (self._rewrite_tasks if table == "tasks" else self._rewrite_shifts)(linked)

    def record(
        self, added: Iterable[ingested_files.Source], removed: Iterable[ingested_files.Source] = ()
    ) -> None:
        added = list(added)
        touched = [*added, *removed]
        others = ~pl.col("number").is_in([source.number for source in touched])
        parts, days = self.after.parts("sources"), {source.day for source in touched}
        # An earlier format's records are in their month's part. New ones, of numbers not seen yet, are not.
        months = {source.day[:7] for source in touched if source.number <= self.before.last_source}
        for name in days | {month for month in months if month in parts}:
            stored = ingested_files.scan_sources(self.before, [parts[name]] if name in parts else [])
            new = ingested_files.sources_frame(source for source in added if source.day == name)
            if (records := pl.concat([stored.filter(others).collect(), new])).height:
                parts[name] = Part(*self._save("sources", name, records), records.height)
            else:
                parts.pop(name, None)

    def commit(self) -> None:
        before, after, folder = self.before, self.after, self.after.folder
        new, old = (
            {part.file for part in one.not_in(other)} for one, other in ((after, before), (before, after))
        )
        superseded: Iterable[Path] = _unnamed_files(folder)
        was_tidy = folder.tidy_mark.exists()
        folder.tidy_mark.unlink(missing_ok=True)
        try:
            if new or old or (after.timezone, after.forgotten) != (before.timezone, before.forgotten):
                self._publish(new - old)
            if was_tidy:
                superseded = [folder.inputs / file for file in old - new]
        finally:
            # Whichever catalog is on disk now decides, so a commit that failed takes its files back too.
            if folder.discard(superseded):
                with suppress(OSError):
                    folder.tidy_mark.touch()

    def _publish(self, files: Iterable[str]) -> None:
        if not self.before.file.exists():
            self.before.save()
        for file in files:
            publish(self.scratch / file, self.after.folder.inputs / file)
        self.after.save()

    def _load(
        self, table: str, name: str, settled: Collection[int] = ()
    ) -> tuple[pl.DataFrame, tuple[int, ...]]:
        """A part's rows, and the sources that it will still lack."""
        rows, part = pl.DataFrame(schema=stored_schema(table)), self.before.parts(table).get(name)
        if part is None:
            return rows, ()
        if self.before.is_intact(part):
            rows, lost = ingested_files.scan_parts(self.before, table, [part]).collect(), set(part.lost)
        else:
            lost = {source.number for source in ingested_files.lost_sources(self.before, table, name)}
            if lost.isdisjoint(settled):
                raise ingested_files.damage(self.before, table, name)
        return rows, tuple(sorted(lost.difference(settled)))

    def _lacks_rows(self, table: str, name: str) -> bool:
        part = self.before.parts(table).get(name)
        return part is not None and (bool(part.lost) or not self.before.is_intact(part))

    def _rewrite_tasks(self, days: _Days) -> None:
        columns, rows = ("task_id", "source", "position"), _together(days)
        old = ingested_files.scan_intact(self.before, "tasks", days).select(columns).collect()
        went = old.join(rows, on=["source", "position"], how="anti")
        # A row that has just come has no standing yet. That of a damaged day's rows may be out of date.
        is_damaged = any(self._lacks_rows("tasks", day) for day in days)
        came = rows if is_damaged else rows.filter(pl.col("stands").is_null())
        touched_ids = pl.concat([went["task_id"], came["task_id"]]).unique()
        is_touched = pl.col("task_id").is_in(touched_ids.implode())
        days = days | self._days_holding("tasks", touched_ids.to_frame(), days)
        every = _together(days)
        touched = resolve("tasks", every.filter(is_touched))
        self._count(_effects(touched))
        every = pl.concat([touched.select(every.columns), every.filter(~is_touched)]).sort(
            "task_id", "published_at"
        )
        self._write_days("tasks", days, every)

    def _rewrite_shifts(self, days: _Days) -> None:
        columns = (*SHIFT, "source", "position")
        # What a damaged day held is not known, so any shift may have had a row there.
        is_damaged = any(self._lacks_rows("workers", day) for day in days)
        old = ingested_files.scan_intact(
            self.before, "workers", self.before.parts("workers") if is_damaged else days
        )
        both = pl.concat([old.select(columns).collect(), _together(days).select(columns)]).drop_nulls(
            "shift_id"
        )
        came_or_went = both if is_damaged else both.filter(both.is_unique())
        shifts = came_or_went.select(SHIFT).unique()
        if shifts.height:
            days = days | self._days_holding("workers", shifts, days)
        every = resolve_shifts(_together(days), shifts, self.after.timezone or "UTC")
        self._count(_effects(every))
        self.changes_of_day.update(every.filter("changes_day")["source"])
        self._write_days("workers", days, every)

    def _write_days(self, table: str, days: _Days, every: pl.DataFrame) -> None:
        by_day = every.partition_by("day", as_dict=True)
        for day, (_, lost) in days.items():
            self._write(table, day, by_day.get((day,), every.clear()), lost)

    def _days_holding(self, table: str, ids: pl.DataFrame, known: Collection[str]) -> _Days:
        key = pl.concat_str(ids.columns, separator="\n")

        def ids_of(part: Part) -> pl.Series:
            return ingested_files.scan_parts(self.before, table, [part]).select(key).collect().to_series()

        index = IdIndex(self.before, table, ids_of)
        parts = index.candidates(ids.select(key).to_series(), known, renews=self._renews_index)

        def search(among: list[Part]) -> list[str]:
            day = local_day(SHAPES[table].start, self.after.timezone or "UTC").cast(pl.String)
            # A filter would hash the ids anew for each file.
            return (
                ingested_files.scan_parts(self.before, table, among)
                .join(ids.lazy(), on=ids.columns, how="semi")
                .select(day.unique())
                .collect(engine="streaming")
                .to_series()
                .to_list()
            )

        # A damaged day need not stop the feed: its rows are resolved again when it is repaired.
        try:
            found = search(list(parts.values()))
            found = [day for day in found if day in parts and self.before.is_intact(parts[day])]
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            found = search([part for part in parts.values() if self.before.is_intact(part)])
        return {day: self._load(table, day) for day in found}

    def _write(self, table: str, name: str, rows: pl.DataFrame, lost: tuple[int, ...]) -> None:
        parts = self.after.parts(table)
        if rows.is_empty() and not lost:
            parts.pop(name, None)
            return
        current = rows.filter(counts(table))
        digest, last_day = "", name[:10] if lost else ""
        if table in SHAPES and current.height:
            digest = rows_digest(table, current)
            latest = local_day(last_moment(table).max(), self.after.timezone or "UTC")
            last_day = current.select(latest).item().isoformat()
        if lost and name in parts:
            last_day = max(last_day, parts[name].last_day)
        saved = self._save(table, name, rows.select(stored_schema(table).names()))
        parts[name] = Part(*saved, current.height, digest, last_day, lost)

    def _save(self, table: str, name: str, rows: pl.DataFrame) -> tuple[str, str]:
        file = f"{table}/{name}.{secrets.token_hex(6)}.parquet"
        path = self.scratch / file
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(parquet_bytes(rows, compression="snappy", statistics=table == "positions"))
        return file, checksum(path)

    def _count(self, effects: pl.DataFrame) -> None:
        for source, duplicates, updates in effects.iter_rows():
            self.duplicates[source] += duplicates
            self.updates[source] += updates


def _unnamed_files(folder: Folder) -> Iterator[Path]:
    """Looks through every folder, but only once it is known that files may be deleted."""
    yield from Catalog.load(folder).unnamed_files()


def _together(days: _Days) -> pl.DataFrame:
    return pl.concat(rows.with_columns(day=pl.lit(day)) for day, (rows, _) in days.items())


def _effects(resolved: pl.DataFrame) -> pl.DataFrame:
    effects = resolved.select("source", "is_duplicate", "is_update")
    return effects.filter(pl.col("is_duplicate") | pl.col("is_update")).group_by("source").sum()


@contextmanager
def writing(folder: Folder, *, dry_run: bool = False) -> Iterator[InputWriter]:
    """One writer at a time. A dry run, which must not commit, leaves the workspace untouched."""
    if dry_run:
        with folder.reading(), tempfile.TemporaryDirectory(prefix="pta-") as name:
            yield InputWriter(folder, Path(name), dry_run=True)
    else:
        with folder.lock("inputs"), folder.scratch() as scratch:
            yield InputWriter(folder, scratch)
