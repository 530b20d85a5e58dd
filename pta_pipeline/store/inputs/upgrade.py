"""Brings inputs of format 1 up to date, where reading them cannot."""

import polars as pl

from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.ingested_files import scan_parts
from pta_pipeline.store.inputs.writer import writing


def upgrade_inputs(folder: Folder) -> None:
    """Works out which superseded rows of tasks once stood. Takes the inputs' lock, and is safe to repeat.

    A damaged day is passed over, since repairing it resolves its tasks again.
    """
    if not Catalog.load(folder).parts("tasks"):
        return
    is_undecided = pl.col("stands").is_null() & ~pl.col("is_current")
    with writing(folder) as writer:
        catalog = writer.before
        days = [
            day
            for day, part in catalog.parts("tasks").items()
            if catalog.is_intact(part)
            and scan_parts(catalog, "tasks", [part]).select(is_undecided.any()).collect().item()
        ]
        writer.rewrite("tasks", days, lambda _day, rows: rows)
        writer.commit()
