"""Brings inputs of earlier formats up to date, where reading them cannot."""

import polars as pl

from pta_pipeline.ingest.kinds import local_day
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.ingested_files import scan_intact
from pta_pipeline.store.inputs.versions import identity
from pta_pipeline.store.inputs.writer import writing


def upgrade_inputs(folder: Folder) -> None:
    """Works out which superseded rows count after all. Takes the inputs' lock, and is safe to repeat.

    A damaged day is passed over, since repairing it resolves its rows again.
    """
    outdated = {"tasks": _days_of_undecided_tasks, "outcomes": _days_of_overwritten_outcomes}
    if not any(map(Catalog.load(folder).parts, outdated)):
        return
    with writing(folder) as writer:
        for table, days in outdated.items():
            writer.rewrite(table, days(writer.before), lambda _day, rows: rows)
        writer.commit()


def _days_of_undecided_tasks(catalog: Catalog) -> list[str]:
    """Format 1 did not say which superseded rows once stood."""
    is_undecided = pl.col("stands").is_null() & ~pl.col("is_current")
    return [
        day
        for day in catalog.parts("tasks")
        if scan_intact(catalog, "tasks", [day]).select(is_undecided.any()).collect().item()
    ]


def _days_of_overwritten_outcomes(catalog: Catalog) -> list[str]:
    """Formats 1 and 2 let an answer and an ending of one moment replace each other."""
    rows = scan_intact(catalog, "outcomes", catalog.parts("outcomes")).select(
        *identity("outcomes"), "is_current"
    )
    superseded = rows.remove("is_current").drop("is_current").collect()
    if superseded.is_empty():
        return []
    successors = rows.filter("is_current").join(
        superseded.lazy(), on=superseded.columns, how="semi", nulls_equal=True
    )
    overwritten = superseded.join(
        successors.collect(engine="streaming"), on=superseded.columns, how="anti", nulls_equal=True
    )
    return (
        overwritten.select(local_day("at", catalog.timezone or "UTC").unique().cast(pl.String))
        .to_series()
        .to_list()
    )
