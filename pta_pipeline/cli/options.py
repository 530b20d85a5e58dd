"""Options and output that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rich.console import Console

    from pta_pipeline.store.folder import Folder

WorkspaceOption = Annotated[
    Path | None,
    typer.Option(
        "--workspace",
        "-w",
        metavar="DIR",
        help="The workspace. Default: $PTA_WORKSPACE, else ./pta-workspace.",
    ),
]


def open_folder(context: typer.Context, workspace: Path | None) -> "Folder":
    """`-w` may stand before the command or after it."""
    from pta_pipeline.store.folder import Folder

    return Folder(workspace or context.obj)


def console(*, stderr: bool = False) -> "Console":
    """Prints users' text as it is: no markup, and no breaks inside paths."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
