"""Runs the statements in `sql/ingest` on batches of cells."""

import re
from functools import cache

import duckdb
import polars as pl

from pta_pipeline.base.database import connect
from pta_pipeline.base.shipped import statement
from pta_pipeline.ingest import limits
from pta_pipeline.ingest.table import NULLS


@cache
def _database() -> duckdb.DuckDBPyConnection:
    database = connect("UTC")
    database.execute("SET threads = 1")  # Batches already run side by side.
    # That optimizer would compute the fallbacks of a `coalesce` for every row, which doubles the time.
    database.execute("SET disabled_optimizers = 'common_subexpressions'")
    macros = statement("ingest/macros").replace("{text_characters}", str(limits.TEXT_CHARACTERS))
    database.execute(macros.replace("{nulls}", "|".join(map(re.escape, NULLS))))
    return database


def run(name: str, cells: pl.DataFrame, **parameters: object) -> pl.DataFrame:
    """The statement sees the frame as `cells`, and gives a row for each of its rows, in order."""
    with _database().cursor() as cursor:
        cursor.register("cells", cells.to_arrow(compat_level=pl.CompatLevel.newest()))
        return pl.DataFrame(cursor.sql(statement(f"ingest/{name}"), params=parameters).to_arrow_table())
