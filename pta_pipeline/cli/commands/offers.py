"""`pta offers`."""

import os
import select
import sys
from contextlib import suppress
from typing import Annotated

import typer

from pta_pipeline.cli import options

_POLL_MS = 250


def offers(
    context: typer.Context,
    after: Annotated[
        int, options.option("--after", "EVENT_ID", "Only the events after this one.", min=0, max=2**63 - 1)
    ] = 0,
    follow: Annotated[bool, typer.Option("--follow", help="Keep printing events as they come.")] = False,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Print each offer made or revoked, as a line of JSON.

    \b
    Example: pta offers --after 120 --follow
    """
    from pta_pipeline.workflows.platform.offer_stream import event_pages

    folder = options.open_folder(context, workspace)
    if not folder.inputs.exists():
        options.note(f"Nothing has been ingested into {folder.root}.")
    try:
        for page in event_pages(folder, after):
            if page:
                print(page, end="", flush=True)
            elif not follow or _reader_leaves_meanwhile():
                return
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:
        # Python flushes once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _reader_leaves_meanwhile() -> bool:
    """Waits a moment. Without this, a closed pipe would go unnoticed until the next event."""
    watch = select.poll()
    with suppress(OSError):
        watch.register(sys.stdout, 0)
    return any(flags & (select.POLLERR | select.POLLHUP) for _, flags in watch.poll(_POLL_MS))
