"""Options and output that commands share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pta_pipeline.errors import PtaError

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
FirstDayOption = Annotated[str, typer.Option("--from", metavar="DAY", help="The first day, as YYYY-MM-DD.")]
LastDayOption = Annotated[str, typer.Option("--to", metavar="DAY", help="The last day, which is included.")]
ModelOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="blend (the default), acceptance, frequency, hctd, td, td-h, avf; in a replay, oracle.",
    ),
]
AlgorithmOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="pta (the default), spta, tpta, selective, soonest, mcta or nearest."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting of pta.toml for this run."),
]
VerboseOption = Annotated[bool, typer.Option("--verbose", help="Show Dagster's log.")]


def open_folder(context: typer.Context, workspace: Path | None) -> "Folder":
    """`-w` may stand before the command or after it."""
    from pta_pipeline.store.folder import Folder

    folder = Folder(workspace or context.obj)
    if folder.needs_upgrade():
        from pta_pipeline.store.upgrade import upgrade

        upgrade(folder)
    return folder


def console(*, stderr: bool = False) -> "Console":
    """Prints users' text as it is: no markup, and no breaks inside paths."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def note(text: str) -> None:
    """A remark beside the command's output."""
    console(stderr=True).print(printable(text))


def printable(text: str) -> str:
    """Users' text must not be able to send commands to the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def option(flag: str, metavar: str | None, text: str, **limits: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False, **limits)


def open_filled_folder(context: typer.Context, workspace: Path | None) -> "Folder":
    folder = open_folder(context, workspace)
    if not folder.inputs.exists():
        raise PtaError(f"Nothing has been ingested into {folder.root}. Name the workspace with -w.")
    return folder
