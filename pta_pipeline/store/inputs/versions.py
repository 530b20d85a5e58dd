"""Which of the stored rows count.

Every clean row of every file is stored with its origin, so the current rows are a function of the files
that are in, whatever the order in which others came and went. A file of venues adds a filled-in copy of a
check-in and leaves the original.

A task's latest row is the current one, but an earlier row stands from its `published_at` until the earliest
`published_at` of the rows that came after it.

A shift is replaced by a later row with its worker and start, or with its worker and `shift_id`. The second
may lie in another day's part, so it is stored, as `is_replaced`.
"""

import hashlib
from collections.abc import Iterable
from datetime import timedelta
from functools import cache

import numpy as np
import polars as pl
import pyarrow as pa

from pta_pipeline.ingest.kinds import ENDINGS, MOMENT, REJECTS, SHAPES
from pta_pipeline.ingest.rows.shift_ids import SHIFT, is_on_another_day

_ORIGIN = {"source": pl.Int32(), "rank": pl.Int32(), "filled_by": pl.Int32(), "is_current": pl.Boolean()}
# Each is null where it tells nothing: a replacement after the row expired, or the row's own `published_at`.
PUBLICATION = {"replaced_at": MOMENT, "first_published_at": MOMENT}
_STANDING: dict[str, dict[str, pl.DataType]] = {
    "tasks": {**PUBLICATION, "stands": pl.Boolean()},
    "workers": {"is_replaced": pl.Boolean()},
}
_AS_INGESTED = ("rank", "source", "position")


@cache
def stored_schema(table: str) -> pl.Schema:
    if table == "rejects":
        return pl.Schema({**REJECTS, "worker_id": pl.String(), **_ORIGIN})
    standing = _STANDING.get(table, {})
    return pl.Schema({**SHAPES[table].schema, "position": pl.Int64(), **_ORIGIN, **standing})


def counts(table: str) -> pl.Expr:
    """The rows that a part's count, digest and last day go by. Format 1 did not say which tasks stand."""
    return pl.coalesce("stands", "is_current") if table == "tasks" else pl.col("is_current")


def last_moment(table: str) -> pl.Expr:
    end = SHAPES[table].last_moment
    if table == "tasks":
        return pl.coalesce(pl.col("replaced_at") - timedelta(microseconds=1), end)
    return end


def with_origin(rows: pl.DataFrame, source: int, rank: int) -> pl.DataFrame:
    origin = zip(_ORIGIN.items(), (source, rank, None, True), strict=True)
    return rows.with_columns(pl.lit(value, dtype).alias(name) for (name, dtype), value in origin)


def identity(table: str) -> list[pl.Expr]:
    """What a later row shares with the one that it replaces. An answer sorts first, and an ending last."""
    key = [pl.col(name) for name in SHAPES[table].key]
    stage = 2 * pl.col("status").is_in(ENDINGS).cast(pl.Int8) + (pl.col("status") == "picked_up")
    return [*key, stage.alias("stage"), pl.col("offer_id")] if table == "outcomes" else key


def resolve(table: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Sets `is_current`, and sorts all but tasks by key. Adds `is_duplicate` and `is_update`."""
    if table == "rejects":
        return rows.with_columns(is_duplicate=False, is_update=False)
    if table == "checkins":
        return _first_wins(rows).with_columns(is_duplicate=~pl.col("is_current"), is_update=False)
    is_repeat, is_duplicate = _repeats(identity(table)), _repeats(SHAPES[table].schema)
    is_last = ~is_repeat.shift(-1, fill_value=False)
    rows = rows.sort(*identity(table), *_AS_INGESTED).with_columns(
        is_current=is_last & pl.col("is_replaced").ne_missing(True) if table == "workers" else is_last,
        is_duplicate=is_duplicate,
        is_update=is_repeat & ~is_duplicate,
    )
    return _with_standing(rows) if table == "tasks" else rows


def resolve_shifts(rows: pl.DataFrame, shifts: pl.DataFrame, timezone: str) -> pl.DataFrame:
    """As `resolve`, given every row of these `shifts`. Also adds `changes_day`."""
    follows = _repeats(SHIFT)
    linked = (
        rows.join(shifts, on=SHIFT, how="semi")
        .sort(*SHIFT, *_AS_INGESTED)
        .with_columns(
            is_replaced=follows.shift(-1, fill_value=False),
            moves=follows & ~_repeats(["online_from"]),
            changes_day=follows & is_on_another_day(timezone),
        )
    )
    others = rows.join(shifts, on=SHIFT, how="anti").with_columns(moves=False, changes_day=False)
    return resolve("workers", pl.concat([linked, others])).with_columns(
        pl.col("is_duplicate") & ~pl.col("moves"), pl.col("is_update") | pl.col("moves")
    )


def _with_standing(tasks: pl.DataFrame) -> pl.DataFrame:
    published, until, first = pl.col("published_at"), pl.col("replaced_at"), pl.col("first_published_at")
    # Most tasks have one row, and a window for each would cost more than all the rest of an ingest.
    is_repeated = _repeats(["task_id"]) | ~pl.col("is_current")
    single = tasks.remove(is_repeated).with_columns(
        *(pl.lit(None, dtype).alias(name) for name, dtype in PUBLICATION.items()), stands=True
    )
    repeated = (
        tasks.filter(is_repeated)
        .with_columns(
            replaced_at=published.cum_min(reverse=True).shift(-1).over("task_id"),
            first_published_at=published.min().over("task_id"),  # The last row with that time always stands.
        )
        .with_columns(
            stands=(until > published).fill_null(True),
            replaced_at=pl.when(until <= pl.col("expires_at")).then(until),
            first_published_at=pl.when(first < published).then(first),
        )
    )
    return pl.concat([single, repeated])


def _first_wins(rows: pl.DataFrame) -> pl.DataFrame:
    key = SHAPES["checkins"].key
    replaced = rows.clear()
    if rows["filled_by"].count():
        rows = rows.sort("source", "position", "filled_by", nulls_last=True)
        is_replaced = _repeats(["source", "position"])
        rows, replaced = rows.filter(~is_replaced), rows.filter(is_replaced).with_columns(is_current=False)
    rows = rows.sort(*key, pl.col("category").is_null(), *_AS_INGESTED)
    rows = rows.with_columns(is_current=~_repeats(key))
    return pl.concat([rows, replaced]) if replaced.height else rows


def _repeats(columns: Iterable[str | pl.Expr]) -> pl.Expr:
    values = (pl.col(each) if isinstance(each, str) else each for each in columns)
    return pl.all_horizontal(each.eq_missing(each.shift()) for each in values)


def joint_digest(digests: Iterable[str]) -> str:
    """Empty where they all are."""
    joined = "".join(digests)
    return hashlib.sha256(joined.encode()).hexdigest()[:32] if joined else ""


def rows_digest(table: str, rows: pl.DataFrame) -> str:
    """Columns that format 1 lacked count only where they hold something, so its digests remain true."""
    shape = SHAPES[table]
    digest = content_digest(rows.select(name for name in shape.schema if name not in shape.extras))
    for name in (*shape.extras, *PUBLICATION):
        if name in rows.columns and rows[name].count():
            digest = joint_digest([digest, name, content_digest(rows.select(name))])
    return digest


def content_digest(rows: pl.DataFrame) -> str:
    """SHA-256 of the values in order, as little-endian numbers and UTF-8, so no library has a say in it."""
    digest = hashlib.sha256()

    def add(values: pa.Array) -> None:
        digest.update(np.packbits(pl.Series(values.is_null()).to_numpy()).tobytes())
        values = values.drop_null()
        if not len(values):
            return
        if pa.types.is_large_string(values.type) or pa.types.is_large_list(values.type):
            ends = np.frombuffer(values.buffers()[1], np.int64, len(values) + 1, 8 * values.offset)
            digest.update(np.diff(ends).astype("<u4").tobytes())
            if pa.types.is_large_list(values.type):
                add(values.flatten())
            else:
                digest.update(values.buffers()[2][ends[0] : ends[-1]])
        else:  # Times, whole numbers and floats all take eight bytes.
            numbers = np.frombuffer(values.buffers()[1], np.int64, len(values), 8 * values.offset)
            digest.update(numbers.astype("<i8").tobytes())

    for column in rows.rechunk():
        add(column.to_arrow(compat_level=pl.CompatLevel.oldest()))
    return digest.hexdigest()[:32]
