"""The entry point: registers the commands and turns errors into one line."""

import sys

import typer

from pta_pipeline.cli import inputs
from pta_pipeline.cli.options import WorkspaceOption
from pta_pipeline.errors import PtaError, UsageError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


@app.callback()
def _root(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Give location-bound tasks to the workers who want them.

    Example: pta demo
    """
    context.obj = workspace


for _command in inputs.COMMANDS:
    app.command()(_command)


def main() -> None:
    try:
        app(prog_name="pta")
    except (PtaError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
