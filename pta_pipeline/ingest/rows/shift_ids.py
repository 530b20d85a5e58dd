"""Tells the id of one shift from a label, such as "morning", that would have each day replace the last."""

from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from pta_pipeline.ingest.kinds import SHAPES, local_day
from pta_pipeline.ingest.rows.cleaner import Cleaned

SHIFT = ("worker_id", "shift_id")


def is_on_another_day(timezone: str) -> pl.Expr:
    """Whether a shift starts on another day than that of the row before, and does not overlap it."""
    start, end, day = pl.col("online_from"), SHAPES["workers"].last_moment, local_day("online_from", timezone)
    return (day != day.shift()) & ((start >= end.shift()) | (end <= start.shift()))


def without_labels(batches: Iterable[Cleaned], timezone: str, warnings: list[str]) -> list[Cleaned]:
    """One label shows that the whole column holds labels, so the whole file is read first."""
    every = list(batches)
    if not every:
        return every
    shifts = pl.concat(each.rows for each in every).drop_nulls("shift_id").sort(*SHIFT, "online_from")
    reused = shifts.filter(
        is_on_another_day(timezone), *(pl.col(key) == pl.col(key).shift() for key in SHIFT)
    )
    if reused.is_empty():
        return every
    warnings.append(
        f"One worker has shift_id {reused['shift_id'][0]!r} on several days, so the column is taken for a "
        "label and left empty, and no shift is replaced by it. If later rows do move shifts, ingest the file "
        "again with --column shift_id=HEADER."
    )
    return [replace(each, rows=each.rows.with_columns(shift_id=pl.lit(None, pl.String))) for each in every]
