"""`pta worker`."""

from typing import Annotated

import typer

from pta_pipeline.cli import options
from pta_pipeline.errors import UsageError


def worker(
    context: typer.Context,
    runs: Annotated[int, typer.Option(metavar="N", min=1, help="How many runs to carry out at once.")] = 2,
    verbose: options.VerboseOption = False,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Carry out a cluster's runs on this machine.

    Needs cluster = true in pta.toml, and PTA_POSTGRES_URL and PTA_REDIS_URL in the environment.

    \b
    Example: pta worker -w /mnt/shared/chicago --runs 4
    """
    from pta_pipeline.orchestration.unattended import UnattendedFolder

    folder = UnattendedFolder(options.open_folder(context, workspace).root)
    if not folder.settings().cluster:
        raise UsageError(f"Workers are for a cluster. Put cluster = true in {folder.settings_file}.")

    from pta_pipeline.orchestration.instance import open_instance

    with open_instance(folder) as instance:
        from pta_pipeline.orchestration.server.worker import work

        work(instance.run_launcher, runs, verbose, options.console().print)
