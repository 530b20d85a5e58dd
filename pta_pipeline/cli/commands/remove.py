"""`pta remove`."""

from pathlib import Path
from typing import Annotated

import typer

from pta_pipeline.cli.options import WorkspaceOption, console, open_filled_folder, option


def remove(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="As it was named to pta ingest. It need not exist.")
    ],
    nth: Annotated[
        int | None, option("--nth", "N", "Of several ingests under this name, the Nth oldest.")
    ] = None,
    every: Annotated[bool, option("--all", None, "Every ingest under this name.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Take an ingested file out again.

    What remains is exactly what the other files give. Whatever was derived from its rows becomes stale.

    Example: pta remove checkins.csv
    """
    from pta_pipeline.store.inputs.removal import remove_file

    for source in remove_file(open_filled_folder(context, workspace), file, nth=nth, every=every):
        console().print(f"Removed {source.file} ({source.kind}, {source.rows:,} rows).")
    console().print("Whatever was derived from those rows is now stale, and the next run renews it.")
