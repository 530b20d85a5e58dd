"""Options and output that commands share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
FirstDayOption = Annotated[str, typer.Option("--from", metavar="DAY", help="The first day, as YYYY-MM-DD.")]
LastDayOption = Annotated[str, typer.Option("--to", metavar="DAY", help="The last day, which is included.")]
ModelOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="blend (the default), frequency, hctd, td, td-h, avf; in a replay, oracle."
    ),
]
AlgorithmOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="pta (the default), spta, tpta, selective, mcta or nearest."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting of pta.toml for this run."),
]
VerboseOption = Annotated[bool, typer.Option("--verbose", help="Show Dagster's log.")]


def open_folder(context: typer.Context, workspace: Path | None) -> "Folder":
    """`-w` may stand before the command or after it."""
    from pta_pipeline.store.folder import Folder

    return Folder(workspace or context.obj)


def console(*, stderr: bool = False) -> "Console":
    """Prints users' text as it is: no markup, and no breaks inside paths."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def progress_bar(total: int) -> Iterator[Callable[[str, object], None]]:
    """Yields a function to call after each step. Off a terminal, it prints a line per kind of step."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    screen = console(stderr=True)
    kinds: list[str] = []
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task("starting", total=total)

        def advance(kind: str, detail: object) -> None:
            bar.update(task, advance=1, description=f"{kind} {detail}")
            if not screen.is_terminal and kind not in kinds[-1:]:
                screen.print(f"[{bar.tasks[0].completed:.0f}/{total}] {kind} {detail}")
                kinds.append(kind)

        yield advance
