"""The paper's tensors Xr and Xh and its time context Y, as long frames, and sums over such entries."""

from typing import cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.clock import SLOTS_PER_DAY

# The gathered factors of this many pairs stay in the processor's cache.
_PAIRS_AT_ONCE = 2048


def pair_counts(checkins: pl.DataFrame, major: pl.Expr, minor: pl.Expr) -> pl.DataFrame:
    """major, minor, tasks: the count of each pair of codes, in order. Sorting scales better than hashing."""
    packed = major.to_physical().cast(pl.Int64) * 2**32 + minor.to_physical()
    runs = checkins.select(packed.drop_nulls().sort().rle().struct.unnest())
    return runs.select(
        major=pl.col("value") // 2**32, minor=pl.col("value") % 2**32, tasks=pl.col("len").cast(pl.Int64)
    )


def named(codes: pl.Expr, column: pl.Series) -> pl.Expr:
    """The text that codes stand for in an enum column."""
    return pl.lit(cast(pl.Enum, column.dtype).categories).gather(codes)


def share_tensor(checkins: pl.DataFrame) -> pl.DataFrame:
    """worker_id, slot, category, tasks, and their share of the worker's tasks in that slot."""
    worker_slot = pl.col("worker_id").to_physical().cast(pl.Int64) * SLOTS_PER_DAY + pl.col("slot")
    return pair_counts(checkins, worker_slot, pl.col("category")).select(
        worker_id=named(pl.col("major") // SLOTS_PER_DAY, checkins["worker_id"]),
        slot=pl.col("major") % SLOTS_PER_DAY,
        category=named(pl.col("minor"), checkins["category"]),
        tasks="tasks",
        share=pl.col("tasks") / pl.col("tasks").sum().over(pl.col("major").set_sorted()),
    )


def time_context(checkins: pl.DataFrame) -> pl.DataFrame:
    """period (`recent` or `historical`), slot, category, tasks."""
    counts = checkins.group_by("slot", "category", recent=pl.col("age_days") == 1).len()
    return counts.sort("recent", "slot", "category").select(
        period=pl.when("recent").then(pl.lit("recent")).otherwise(pl.lit("historical")),
        slot=pl.col("slot").cast(pl.Int64),
        category=pl.col("category").cast(pl.String),
        tasks=pl.col("len").cast(pl.Int64),
    )


def count_table(rows: Ints, columns: Ints, weights: Floats | Ints, shape: tuple[int, int]) -> Floats:
    """The sum of the weights in each cell."""
    sums = np.bincount(rows.astype(np.int64, copy=False) * shape[1] + columns, weights, shape[0] * shape[1])
    return sums.astype(np.float64, copy=False).reshape(shape)


def row_shares(counts: Floats) -> Floats:
    """Each row scaled to sum to 1; an empty row stays empty."""
    totals = counts.sum(axis=-1, keepdims=True)
    shares: Floats = counts / np.where(totals > 0, totals, 1)
    return shares


def crowd_shares(slots: Ints, categories: Ints, tasks: Ints, category_count: int) -> Floats:
    """(24, M): each category's share of everybody's tasks in the slot, or of the day's if it has none."""
    counts = count_table(slots, categories, tasks, (SLOTS_PER_DAY, category_count))
    return row_shares(np.where(counts.any(axis=1, keepdims=True), counts, counts.sum(axis=0)))


def paired_products(
    left: Floats, left_rows: Ints, right: NDArray[np.floating], right_rows: NDArray[np.integer]
) -> Floats:
    """The dot product of each pair of rows."""
    products = np.zeros(len(left_rows), left.dtype)
    for start in range(0, len(products), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        np.einsum(
            "pr,pr->p",
            left.take(left_rows[part], axis=0),
            right.take(right_rows[part], axis=0),
            out=products[part],
        )
    return products
