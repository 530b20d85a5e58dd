"""What new rows mean beside those that are stored."""

from collections.abc import Collection, Sequence
from datetime import timedelta

import polars as pl

from pta_pipeline.ingest.kinds import MOMENT, SHAPES, local_day
from pta_pipeline.ingest.rows.plausibility import near_misses
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.ingested_files import Source, parts_with, scan_intact, scan_sources
from pta_pipeline.store.inputs.versions import identity

_RECENT_DAYS = 7


def handed_over(catalog: Catalog, holders: pl.DataFrame, source: Source) -> pl.DataFrame:
    """An `abandoned` for each worker who held a task by its earlier order, and is no longer named in it."""
    nothing = pl.DataFrame(schema=SHAPES["outcomes"].schema)
    first_day = holders.select(local_day("published_at", catalog.timezone or "UTC").min()).item()
    days = [day for day in catalog.parts("outcomes") if first_day and day >= first_day.isoformat()]
    if not days:
        return nothing
    latest = holders.unique("task_id", keep="last").lazy()
    gone = (
        scan_intact(catalog, "outcomes", days)
        .filter(pl.col("rank") < source.rank)
        .join(latest, on="task_id")
        .filter(pl.col("worker_id").ne_missing(pl.col("holder")))
        .sort(*identity("outcomes"), "rank")
        .unique(["worker_id", "task_id"], keep="last", maintain_order=True)
        .filter(pl.col("status").is_in(["accepted", "picked_up"]))
        .filter((pl.col("since") >= pl.col("at")).fill_null(True))  # An older row, come late, says nothing.
        .collect()
    )
    if gone.is_empty():
        return nothing
    records = scan_sources(catalog, parts_with(catalog, ["orders"]))
    orders = records.filter(kind="orders").select(source="number").collect()
    gone = gone.filter(pl.col("source").is_in(orders["source"].to_list()))
    # Just before the next worker's acceptance, which then finds the place free.
    at = pl.max_horizontal(
        "at", pl.coalesce(pl.col("since") - timedelta(microseconds=1), pl.lit(source.ingested_at, MOMENT))
    )
    return gone.with_columns(at=at, status=pl.lit("abandoned")).select(nothing.columns)


def spelling_warnings(
    catalog: Catalog, named: Sequence[tuple[str, set[str]]], dropped: Collection[int]
) -> list[str]:
    """`named` has the kind and the categories of each new file."""
    skills = {name for kind, names in named if kind == "workers" for name in names}
    categories = {name for kind, names in named if kind != "workers" for name in names}

    def recent(table: str, names: pl.Expr) -> set[str]:
        rows = scan_intact(catalog, table, sorted(catalog.parts(table))[-_RECENT_DAYS:])
        rows = rows.filter("is_current", ~pl.col("source").is_in(list(dropped)))
        return set(rows.select(names.drop_nulls().unique()).collect().to_series())

    stored_categories = recent("tasks", pl.col("category")) if skills else set()
    stored_skills = recent("workers", pl.col("categories").drop_nulls().explode()) if categories else set()
    return near_misses(skills | stored_skills, categories | stored_categories)
