"""`pta forget`."""

from typing import Annotated

import typer

from pta_pipeline.cli.options import WorkspaceOption, console, open_filled_folder, option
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
    from pta_pipeline.store.inputs.removal import allow_worker, forget_worker
    from pta_pipeline.workflows.forget import erase_worker

    folder, worker_id = open_filled_folder(context, workspace), worker_id.strip()
    if not worker_id:
        raise UsageError("Name the worker to forget.")
    if undo:
        allow_worker(folder, worker_id)
        console().print(f"New files may hold rows of worker {worker_id} again.")
        return
    counts = ", ".join(f"{count:,} from {table}" for table, count in forget_worker(folder, worker_id).items())
    console().print(f"Deleted the rows of worker {worker_id}: {counts or 'none were stored; check the id'}.")
    console().print(erase_worker(folder, worker_id))
