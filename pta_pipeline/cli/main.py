"""The entry point: registers the commands and turns errors into one line."""

import errno
import sys
from collections.abc import Callable

import typer

from pta_pipeline.cli import demo, dispatch, inputs, looking, report, reproduce, run, ui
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


_COMMANDS: tuple[Callable[..., None], ...] = (
    demo.demo,
    *inputs.COMMANDS,
    run.run,
    dispatch.dispatch,
    report.report,
    reproduce.reproduce,
    looking.explain,
    looking.sql,
    looking.status,
    ui.ui,
    ui.worker,
)
for _command in _COMMANDS:
    app.command()(_command)


def main() -> None:
    try:
        app(prog_name="pta")
    except (PtaError, OSError) as error:
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = ". Free some space and run the command again; what was stored is intact." if full else ""
        print(f"Error: {error}{advice}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
