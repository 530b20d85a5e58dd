"""Takes a file, a person or old positions out of the inputs."""

import shutil
import time
import unicodedata
from collections import Counter
from functools import partial
from itertools import takewhile
from pathlib import Path

import polars as pl

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.formats.unpack import input_files, printable
from pta_pipeline.ingest.kinds import SHAPES
from pta_pipeline.ingest.rows.forgotten import mentions_forgotten, worker_hash
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.ingested_files import Source, part_names
from pta_pipeline.store.inputs.writer import InputWriter, writing

_PARTS_AT_ONCE = 16


def remove_file(folder: Folder, path: Path, *, nth: int | None = None, every: bool = False) -> list[Source]:
    """Leaves exactly what the other files give. `nth` and `every` choose among ingests under one name."""
    with writing(folder) as writer:
        sources = _chosen(writer, path, nth, every)
        numbers = [source.number for source in sources]
        is_theirs = pl.col("source").is_in(numbers) | pl.col("filled_by").is_in(numbers).fill_null(False)
        for table in (*SHAPES, "rejects"):
            writer.rewrite(
                table, part_names(sources, table), lambda _, rows: rows.filter(~is_theirs), numbers
            )
        writer.record([], sources)
        writer.commit()
    return sources


def _chosen(writer: InputWriter, path: Path, nth: int | None, every: bool) -> list[Source]:
    name, origin = printable(path), printable(path.resolve())
    stored = pl.col("path")
    named = writer.sources((stored == origin) | stored.str.starts_with(f"{origin}/"))
    if not named and (same := _same_content(writer, path)):
        return same
    named = named or writer.sources((pl.col("file") == name) | stored.str.ends_with(f"/{name}"))
    if not named:
        latest = writer.sources(pl.col("number") >= pl.col("number").top_k(5).min())
        files = ", ".join(source.file for source in latest) or "none"
        raise PtaError(f"{name} has not been ingested here. The latest files are: {files}.")
    if nth is not None:
        if not 1 <= nth <= len(named):
            raise PtaError(f"--nth {nth}: {name} stands for {len(named):,} ingests.")
        return [named[nth - 1]]
    readings = {(source.path, source.fingerprint) for source in named}
    is_container = len({source.path for source in named}) == len(readings) and named[0].path.startswith(
        f"{origin}/"
    )
    if every or len(readings) == 1 or is_container:
        return named
    if same := [source for source in _same_content(writer, path) if source in named]:
        return same
    listed = "; ".join(
        f"{n}: {source.path} at {source.ingested_at:%Y-%m-%d %H:%M} UTC"
        for n, source in list(enumerate(named, 1))[-5:]
    )
    raise PtaError(f"{name} stands for {len(named):,} ingests ({listed}). Choose with --nth N, or --all.")


def _same_content(writer: InputWriter, path: Path) -> list[Source]:
    if not path.is_file():
        return []
    fingerprints = [file.fingerprint for file in input_files(path, writer.scratch)]
    return writer.sources_with("fingerprint", *fingerprints)


def refuse_worker(folder: Folder, worker_id: str) -> None:
    """Keeps later ingests from storing any row of theirs."""
    with writing(folder) as writer:
        writer.after.forgotten = sorted({*writer.after.forgotten, worker_hash(worker_id)})
        writer.commit()


def forget_worker(folder: Folder, worker_id: str) -> Counter[str]:
    """Takes their rows out of the inputs, a few parts at a time so that ingests can come between.

    Returns the counts by table.
    """
    spellings = [unicodedata.normalize("NFC", worker_id), unicodedata.normalize("NFD", worker_id)]

    def without(table: str, _name: str, rows: pl.DataFrame) -> pl.DataFrame | None:
        if table == "rejects":
            is_theirs = mentions_forgotten(rows, {worker_hash(worker_id)})
        else:
            is_theirs = rows["worker_id"].is_in(spellings).fill_null(False)
        return rows.filter(~is_theirs) if is_theirs.any() else None

    counts: Counter[str] = Counter()
    for table in ("checkins", "workers", "outcomes", "positions", "trips", "rejects"):
        names = sorted(Catalog.load(folder).parts(table))
        for first in range(0, len(names), _PARTS_AT_ONCE):
            with writing(folder) as writer:
                batch = writer.before.parts(table).keys() & names[first : first + _PARTS_AT_ONCE]
                writer.rewrite(table, batch, partial(without, table))
                counts[table] += writer.before.row_count(table) - writer.after.row_count(table)
                writer.commit()
            # A lock that is taken again at once would never pass to whoever waits for it.
            time.sleep(0.005)
    return +counts


def delete_positions(folder: Folder, before_hour: str, log_offs_from_hour: str) -> int:
    """Hours are local, as in `2024-06-03T08`. Log-offs that are kept lose their place. Returns a count."""

    def log_offs(_name: str, rows: pl.DataFrame) -> pl.DataFrame | None:
        nowhere = [pl.lit(None, pl.Float64).alias(name) for name in ("lat", "lon")]
        kept = rows.filter("is_current", status="offline").with_columns(nowhere)
        return None if kept.equals(rows) else kept

    with writing(folder) as writer:
        stored, trimmed = writer.before.parts("positions"), []
        for name in takewhile(lambda name: name < before_hour, stored):
            if name >= log_offs_from_hour and not stored[name].lost and writer.before.is_intact(stored[name]):
                trimmed.append(name)
            else:
                del writer.after.parts("positions")[name]
        writer.rewrite("positions", trimmed, log_offs)
        writer.commit()
    return writer.before.row_count("positions") - writer.after.row_count("positions")


def delete_old_files(folder: Folder) -> None:
    """Waits for every reader to finish, and holds no other lock meanwhile."""
    with folder.lock("inputs"):
        # It has hashes of the shifts that are gone.
        shutil.rmtree(folder.index / "workers", ignore_errors=True)
        superseded = Catalog.load(folder).unnamed_files()
    folder.discard(superseded, wait=True)


def allow_worker(folder: Folder, worker_id: str) -> None:
    """Lets new files store a forgotten worker's rows again."""
    with writing(folder) as writer:
        if worker_hash(worker_id) not in writer.after.forgotten:
            raise PtaError(f"Worker {worker_id!r} has not been forgotten here.")
        writer.after.forgotten.remove(worker_hash(worker_id))
        writer.commit()
