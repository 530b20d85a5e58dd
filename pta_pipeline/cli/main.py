"""The entry point: registers the commands and turns errors into one line."""

import errno
import sys
from importlib import import_module
from typing import Annotated

import typer

from pta_pipeline.cli.options import WorkspaceOption
from pta_pipeline.errors import FULL_DISK_ADVICE, PtaError, UsageError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"pta {version('pta-pipeline')}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    workspace: WorkspaceOption = None,
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Give location-bound tasks to the workers who want them.

    Example: pta demo
    """
    context.obj = workspace


_COMMANDS = "demo ingest remove forget run dispatch offers report reproduce explain sql status ui worker"
for _name in _COMMANDS.split():
    app.command()(getattr(import_module(f"pta_pipeline.cli.commands.{_name}"), _name))


def main() -> None:
    try:
        app(prog_name="pta")
    except (PtaError, OSError) as error:
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = f". {FULL_DISK_ADVICE}" if full else ""
        print(f"Error: {error}{advice}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
