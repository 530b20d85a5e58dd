"""`pta forget`."""

from typing import Annotated

import typer

from pta_pipeline.cli.options import WorkspaceOption, console, open_filled_folder, option, printable
from pta_pipeline.errors import UsageError


def forget(
    context: typer.Context,
    worker_id: Annotated[str, typer.Argument(metavar="WORKER_ID")],
    undo: Annotated[
        bool, option("--undo", None, "Accept this worker in new files again. Restores nothing.")
    ] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Delete all of one person's rows from the workspace.

    Later ingests leave their rows out, and say so.

    Example: pta forget 470
    """
    from pta_pipeline.base.ids import stored_id
    from pta_pipeline.store.inputs.removal import allow_worker
    from pta_pipeline.workflows.forget import forget as forgetting

    folder, worker_id = open_filled_folder(context, workspace), stored_id(worker_id)
    if not worker_id:
        raise UsageError("Name the worker to forget.")
    if undo:
        allow_worker(folder, worker_id)
        console().print(f"New files may hold rows of worker {worker_id} again.")
        return
    for line in forgetting(folder, worker_id):
        console().print(printable(line))
