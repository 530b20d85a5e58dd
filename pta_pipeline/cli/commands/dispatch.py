"""`pta dispatch`."""

from typing import Annotated

import typer

from pta_pipeline.cli import options


def dispatch(
    context: typer.Context,
    first: Annotated[
        str, typer.Option("--from", metavar="TIME", help="Instances that start at or after this.")
    ],
    last: Annotated[str, typer.Option("--to", metavar="TIME", help="Instances that start before this.")],
    model: options.ModelOption = None,
    algorithm: options.AlgorithmOption = None,
    settings: options.SetOption = None,
    redo: Annotated[
        bool, typer.Option("--redo", help="Replace these instances, and the later ones that depend on them.")
    ] = False,
    new_ledger: Annotated[
        bool, typer.Option("--new-ledger", help="Start a new ledger in place of one that is lost for good.")
    ] = False,
    verbose: options.VerboseOption = False,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Make offers for real, and write them to the ledger.

    An instance is decided once; repeating a run changes nothing. Times without an offset are in the
    workspace's zone. It first polls the sources in pta.toml, and afterwards posts to webhook_url.

    \b
    Example: pta dispatch --from "2018-06-05 09:00" --to "2018-06-05 23:00"
    """
    from pta_pipeline.cli.dispatch_range import dispatch_range, start_new_ledger
    from pta_pipeline.cli.scenario_runs import chosen_scenario

    folder = options.open_folder(context, workspace)
    if new_ledger:
        start_new_ledger(folder)
    dispatch_range(folder, chosen_scenario(folder, model, algorithm, settings), first, last, redo, verbose)
