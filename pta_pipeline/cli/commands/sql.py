"""`pta sql`."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from pta_pipeline.cli import options

_TABLE_ROWS = 200


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def sql(
    context: typer.Context,
    query: Annotated[str, typer.Argument(metavar="QUERY", help="DuckDB SQL. `SHOW TABLES` lists the views.")],
    output: Annotated[Format, typer.Option("--format", help="How to print the rows.")] = Format.table,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Query the workspace's views.

    \b
    Example: pta sql "SELECT scenario, avg(success::INT) AS asr FROM assignments GROUP BY 1"
    """
    from pta_pipeline.cli.tables import print_table
    from pta_pipeline.report.text_formats import json_rows, safe_csv
    from pta_pipeline.store import views

    rows = views.query(options.open_folder(context, workspace), query)
    if output != Format.table:
        sys.stdout.write(safe_csv(rows) if output == Format.csv else json_rows(rows))
        return
    print_table(rows.head(_TABLE_ROWS), rounded=False)
    if len(rows) > _TABLE_ROWS:
        options.note(f"{_TABLE_ROWS} of {len(rows):,} rows. --format csv gives them all.")
