"""`pta ui`."""

import signal
from contextlib import suppress
from typing import Annotated

import typer

from pta_pipeline.cli import options

_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def ui(
    context: typer.Context,
    port: Annotated[int, typer.Option(metavar="N", min=1, max=65535, help="The port to listen on.")] = 3000,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = _LOOPBACK[0],
    verbose: options.VerboseOption = False,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Serve the UI, and run schedules, the inbox and backfills.

    The schedules start switched on only if the workspace has recent tasks, or live = true in pta.toml.

    \b
    Example: pta ui --port 3000
    """
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    say = options.console().print
    with suppress(KeyboardInterrupt):
        from pta_pipeline.orchestration.server.serve import serve

        if host not in _LOOPBACK:
            options.note(f"Warning: the UI has no login. Whoever reaches {host} can rewrite the ledger.")
        serve(options.open_folder(context, workspace), host, port, verbose, say)
    say("Stopped.")
