"""Reshapes a table with the user's own SQL, which can read that table and nothing else."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import duckdb
import polars as pl
import pyarrow.parquet as pq

from pta_pipeline.base.database import connect
from pta_pipeline.ingest.formats.parquet import parquet_table
from pta_pipeline.ingest.limits import MisfitError, UnreadableError
from pta_pipeline.ingest.table import LINE_BREAK, Batch, Layout, Table


def queried(table: Table, query: str, timezone: str, scratch: Path) -> Table:
    """Lines that could not be split into cells pass the query by, and become rejects."""
    width = len(table.headers) or max(map(len, table.sample), default=0)
    whole = Layout("", "", {"cells": tuple(range(width))}, width=0 if table.headers else width)
    sound, broken = [pl.DataFrame(schema=whole.cells_schema)], []
    for batch in (read() for read in table.batches(whole)):
        sound.append(batch.cells.filter(pl.col("fault").is_null()).select(whole.cells_schema.names()))
        if len(places := batch.cells["fault"].is_not_null().arg_true()):
            broken.append(batch.cells[places].select("line", "fault", text=batch.text(places)))
    cells = pl.concat(sound).drop("line", "fault")
    cells = cells.select(pl.all().str.replace_all(LINE_BREAK, "\n").replace("", None))
    names = [(table.headers and table.headers[n]) or f"column{n + 1}" for n in range(width)]
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as file, connect(timezone) as database:
        database.register("file", cells.to_arrow().rename_columns(names))
        for setting in ("python_enable_replacements", "enable_external_access"):
            database.execute(f"SET {setting} = false")
        database.execute("SET lock_configuration = true")
        try:
            if [each.type for each in database.extract_statements(query)] != [duckdb.StatementType.SELECT]:
                raise UnreadableError("--query must be one SELECT, as in: SELECT * FROM file")
            rows = database.sql(query).to_arrow_table()
        except duckdb.Error as error:
            cause = " ".join(str(error).split("\n\n")[0].split())[:300]
            fault = MisfitError if isinstance(error, duckdb.BinderException) else UnreadableError
            listing = ", ".join(repr(name[:40]) for name in names[:40])
            raise fault(
                f"--query failed: {cause}. It can read only `file`, with the text columns {listing}."
            ) from None
        if twice := [name for name in rows.column_names if rows.column_names.count(name) > 1]:
            raise UnreadableError(f"--query gives two columns named {twice[0]!r}. Rename one with AS.")
        pq.write_table(rows, file)
    result = parquet_table(Path(file.name))

    def batches(layout: Layout) -> Iterator[Callable[[], Batch]]:
        yield from result.batches(layout)
        for lines in broken:
            empty = pl.concat([pl.DataFrame(schema=layout.cells_schema), lines.drop("text")], how="diagonal")
            yield partial(Batch, empty, lines["text"].gather, 1.0)

    in_utc = {table.headers[column] for column in table.utc_columns}
    return replace(
        result,
        format=f"query of {table.format}",
        batches=batches,
        utc_columns=frozenset(n for n, header in enumerate(result.headers) if header in in_utc),
        notes=table.notes,
    )
