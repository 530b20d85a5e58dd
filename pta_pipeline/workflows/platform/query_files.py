"""A query's rows as a Parquet file of text, which is then cleaned like any other file."""

import json
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.opening import Progress
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.workflows.ingest import IngestOptions, Report, ingest_files
from pta_pipeline.workflows.platform.database import Query, query_batches
from pta_pipeline.workflows.platform.session import Batch


def ingest_query(
    folder: Folder,
    url: str,
    sql: str,
    options: IngestOptions | None = None,
    progress: Progress = lambda _step, _share_done: None,
) -> list[Report]:
    """Once, and just as if its rows were a file. The report's `file` is the name for `pta remove`."""
    name = f"query-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    # Neither a dry run nor a wrong call may create a workspace.
    is_trial = (options and options.dry_run) or not folder.inputs.exists()
    with tempfile.TemporaryDirectory(prefix="pta-") if is_trial else folder.scratch() as place:
        file = Path(place) / name
        progress("Querying", 0)
        timeout_s, timezone = folder.settings().database_timeout_s, assumed_zone(folder, options)
        with closing(query_batches(url, Query(sql), timeout_s, timezone)) as batches:
            if not write_batches(batches, file):
                return [Report(name, note="the query gave no rows, so nothing changed", is_skipped=True)]
        try:
            reports = ingest_files(folder, [file], options, progress)
        except PtaError as error:
            error.args = (str(error).replace(str(file), "The query's rows"),)
            raise
    for report in reports:
        report.file = report.file.replace(str(file), name)
    return reports


def assumed_zone(folder: Folder, options: IngestOptions | None) -> str:
    """The one in which a query's times without a zone will be read."""
    given = options and (options.source_timezone or options.timezone)
    return given or Catalog.load(folder).timezone or folder.settings().timezone or "UTC"


def write_batches(batches: Iterable[Batch], file: Path) -> list[str]:
    """Returns the columns' names. Without rows, there are none and no file is made."""
    writer = None
    with ExitStack() as stack:
        for names, rows in batches:
            if twice := [name for name in names if names.count(name) > 1]:
                raise PtaError(f"The query has two columns named {twice[0]!r}. Rename one with AS.")
            # As text, since SQLite lets each row of a column have its own type.
            columns = [pa.array(map(_text, column), pa.string()) for column in zip(*rows, strict=True)]
            table = pa.table(columns, names=names)
            writer = writer or stack.enter_context(
                pq.ParquetWriter(stack.enter_context(file.open("wb")), table.schema)
            )
            writer.write_table(table)
    return list(writer.schema.names) if writer else []


def _text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float):
        return None if value != value else repr(value).removesuffix(".0")
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, Decimal):
        digits = f"{value:f}"
        return None if value.is_nan() else digits.rstrip("0").rstrip(".") if "." in digits else digits
    if isinstance(value, timedelta):  # As a bare number, its unit would be a guess.
        return f"{_text(value.total_seconds() / 60)} min"
    if isinstance(value, list | dict | bool):
        return json.dumps(value, default=str, ensure_ascii=False)
    return value.hex() if isinstance(value, bytes | memoryview) else str(value)
