"""Commands that only read: `pta sql`, `pta status` and `pta explain`."""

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


def status(context: typer.Context, workspace: options.WorkspaceOption = None) -> None:
    """Show what is stored, and what is stale or damaged.

    \b
    Example: pta status -w ./pta-workspace
    """
    from pta_pipeline.cli.tables import print_table
    from pta_pipeline.errors import PtaError
    from pta_pipeline.pipeline.status import status as status_of

    folder, say = options.open_folder(context, workspace), options.console().print
    found = status_of(folder)
    say(f"Workspace: {folder.root}" + (f" ({found.timezone})" if found.timezone else ""))
    for table, advice in (
        (found.inputs, "No data yet. Start with `pta ingest FILE --timezone ZONE`, or `pta demo`."),
        (found.files, None),
        (found.scenarios, "No scenario has been run."),
    ):
        if len(table):
            say()
            print_table(table)
        elif advice:
            say(f"\n{advice}")
    say(f"\nLedger: {found.ledger}.")
    if found.faults:
        raise PtaError("\n".join(found.faults))


def explain(
    context: typer.Context,
    worker: Annotated[str | None, typer.Option(metavar="ID", help="The worker to ask about.")] = None,
    task: Annotated[
        str | None, typer.Option(metavar="ID", help="The task, or its venue, to ask about.")
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="A day, or a time within one instance. Default: their last day."),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Ask about this replay instead of the ledger.")
    ] = None,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Say why a worker or a task got what it got, or nothing.

    \b
    Example: pta explain --task o17
    Example: pta explain --worker 470 --at "2012-05-14 12:30" --scenario hctd-pta
    """
    from pta_pipeline.cli.tables import print_table
    from pta_pipeline.pipeline.explanation import explain as explanation

    say = options.console().print
    for paragraph in explanation(options.open_folder(context, workspace), worker, task, at, scenario):
        say(options.printable(paragraph.text))
        if paragraph.table is not None and len(paragraph.table):
            print_table(paragraph.table)
        say()
