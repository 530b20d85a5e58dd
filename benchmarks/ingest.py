"""Ingesting TSMC2014 rows, against a bare DuckDB copy of the same file to Parquet."""

import tempfile
import time
from pathlib import Path

import duckdb
import polars as pl

from benchmarks.harness import Row, measure
from pta_pipeline.store.folder import Folder
from pta_pipeline.synthetic.city import synthetic_checkins
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

TIMEZONE = "America/Chicago"
PIECE_ROWS = 1_000_000


def write_tsmc(path: Path, rows: int) -> None:
    """Synthetic rows over 300 days, with ids and digits as long as the real ones, in Latin-1."""
    with path.open("wb") as file:
        for piece in range(-(-rows // PIECE_ROWS)):
            checkins = synthetic_checkins(
                workers=20_000,
                venues=40_000,
                categories=250,
                checkins=min(rows, PIECE_ROWS),
                days=300,
                seed=piece,
            )
            lines = checkins.select(
                pl.col("worker_id").rank("dense"),
                pl.col("venue_id").hash().cast(pl.String).str.pad_start(24, "f"),
                pl.col("category").hash().cast(pl.String).str.pad_start(24, "f").alias("category_id"),
                pl.when(pl.int_range(pl.len()) % 200 == 0).then(pl.lit("Café")).otherwise("category"),
                pl.col("lat", "lon") + 1e-7 / 3,
                pl.lit(-300).alias("offset"),
                pl.col("checked_in_at")
                .dt.convert_time_zone("UTC")
                .dt.to_string("%a %b %d %H:%M:%S +0000 %Y"),
            )
            file.write(
                lines.write_csv(separator="\t", include_header=False, quote_style="never").encode("latin-1")
            )


def ingest(path: Path) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as workspace:
        started = time.perf_counter()
        (report,) = ingest_files(Folder(workspace), [path], IngestOptions(timezone=TIMEZONE))
        return time.perf_counter() - started, report.kept + report.duplicates


def bare_copy(path: Path) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:
        duckdb.execute("SET enable_progress_bar = false")
        started = time.perf_counter()
        copy = "COPY (FROM read_csv($file, delim = '\t', header = false, encoding = 'latin-1')) TO $copy"
        ((rows,),) = duckdb.execute(copy, {"file": str(path), "copy": f"{folder}/copy.parquet"}).fetchall()
        return time.perf_counter() - started, rows


def run(quick: bool) -> list[Row]:
    sizes = (100_000, 1_000_000) if quick else (1_000_000, 10_000_000)
    results = []
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            write_tsmc(path := Path(folder) / "checkins.txt", rows)
            ours, peer = measure(ingest, path), measure(bare_copy, path)
        if ours.result != peer.result:
            raise AssertionError(f"Ingested {ours.result} rows, and DuckDB copied {peer.result}.")
        results.append((ours, peer))
    (small, small_peer), (large, large_peer) = results
    growth = large.seconds / small.seconds
    peer_name = "DuckDB CSV-to-Parquet copy"
    return [
        Row(f"Ingest {sizes[0]:,} TSMC2014 rows", small, peer_name, small_peer),
        Row(
            f"Ingest {sizes[1]:,} TSMC2014 rows",
            large,
            peer_name,
            large_peer,
            target="within 3× the peer, under 2 GB, linear growth",
            met=large.seconds <= 3 * large_peer.seconds and large.peak_mb < 2000 and growth <= 12,
            note=f"{growth:.1f}× the time for 10× the rows",
        ),
    ]
