"""`pta explain`."""

from typing import Annotated

import typer

from pta_pipeline.cli import options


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
    from pta_pipeline.workflows.explain import explain as explanation

    say = options.console().print
    for paragraph in explanation(options.open_folder(context, workspace), worker, task, at, scenario):
        say(options.printable(paragraph.text))
        if paragraph.table is not None and len(paragraph.table):
            print_table(paragraph.table)
        say()
