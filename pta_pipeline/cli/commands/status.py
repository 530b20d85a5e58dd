"""`pta status`."""

import typer

from pta_pipeline.cli import options


def status(context: typer.Context, workspace: options.WorkspaceOption = None) -> None:
    """Show what is stored, and what is stale or damaged.

    \b
    Example: pta status -w ./pta-workspace
    """
    from pta_pipeline.cli.tables import print_table
    from pta_pipeline.errors import PtaError
    from pta_pipeline.workflows.status import status as status_of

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
