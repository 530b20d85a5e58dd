"""Commands that put data into a workspace and take it out."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pta_pipeline.cli.options import WorkspaceOption, console, open_folder
from pta_pipeline.errors import PtaError, UsageError

if TYPE_CHECKING:
    from pta_pipeline.store.folder import Folder


def _option(flag: str, metavar: str | None, text: str, **limits: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False, **limits)


def ingest(
    context: typer.Context,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE", help="Files, folders or archives.")
    ] = None,
    timezone: Annotated[
        str | None, _option("--timezone", "ZONE", "The city's zone. Needed the first time.")
    ] = None,
    kind: Annotated[
        str | None,
        _option("--kind", "KIND", "checkins, workers, tasks or outcomes. Default: by the headers."),
    ] = None,
    venues: Annotated[
        Path | None, _option("--venues", "FILE", "Venues to join. Alone, it fills in stored check-ins.")
    ] = None,
    column: Annotated[
        list[str] | None,
        _option("--column", "FIELD=HEADER", "Where a field is, by header or number. Repeatable."),
    ] = None,
    source_timezone: Annotated[
        str | None, _option("--source-timezone", "ZONE", "The zone of times that state no offset.")
    ] = None,
    ignore_offsets: Annotated[
        bool, _option("--ignore-offsets", None, "Disregard the offsets that the times state.")
    ] = False,
    date_order: Annotated[str | None, _option("--date-order", "dmy|mdy", "How to read 3/4/2012.")] = None,
    encoding: Annotated[
        str | None, _option("--encoding", "NAME", "For text that is not Unicode or Western.")
    ] = None,
    worker: Annotated[str | None, _option("--worker", "ID", "Whose Swarm export this is.")] = None,
    bbox: Annotated[str | None, _option("--bbox", "W,S,E,N", "Keep only the rows in this box.")] = None,
    first_day: Annotated[str | None, _option("--from", "DAY", "Keep only rows from this day on.")] = None,
    last_day: Annotated[
        str | None, _option("--to", "DAY", "Keep only rows up to and including this day.")
    ] = None,
    category_tree: Annotated[
        Path | None, _option("--category-tree", "FILE", "Roll categories up by this Foursquare tree.")
    ] = None,
    category_level: Annotated[
        int | None, _option("--category-level", "N", "The level to roll up to. Default: 1, the roots.", min=1)
    ] = None,
    max_reject_share: Annotated[
        float | None,
        _option(
            "--max-reject-share", "SHARE", "Fail past this share of rejects. Default: 0.5.", min=0, max=1
        ),
    ] = None,
    dry_run: Annotated[
        bool, _option("--dry-run", None, "Show how the files read, and store nothing.")
    ] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Read check-ins, or feeds of workers, tasks and outcomes.

    Each file is recognised by its content. Either all the files go in or none does.

    Example: pta ingest checkins.csv --timezone America/New_York
    """
    from pta_pipeline.cli.ingest_output import print_reports
    from pta_pipeline.cli.progress import share_bar
    from pta_pipeline.clock import as_day
    from pta_pipeline.ingest.options import Box, IngestOptions
    from pta_pipeline.pipeline.ingestion import ingest_files

    if category_level and not category_tree:
        raise UsageError("--category-level needs --category-tree.")
    options = IngestOptions(
        kind=kind,
        timezone=timezone,
        source_timezone=source_timezone,
        ignore_offsets=ignore_offsets,
        date_order=date_order,
        encoding=encoding,
        columns=dict(map(_field_and_header, column or [])),
        worker=worker,
        venues=venues,
        category_tree=category_tree,
        category_level=category_level or 1,
        bbox=None if bbox is None else Box.parse(bbox),
        first_day=None if first_day is None else as_day(first_day),
        last_day=None if last_day is None else as_day(last_day),
        max_reject_share=max_reject_share,
        dry_run=dry_run,
    )
    folder = open_folder(context, workspace)
    with share_bar() as progress:
        reports = ingest_files(folder, files or [], options, progress)
    print_reports(reports, folder.settings().timezone or timezone or "UTC", dry_run=dry_run)


def _field_and_header(pair: str) -> tuple[str, str]:
    field, equals, header = pair.partition("=")
    if not equals:
        raise UsageError(f"--column {pair!r} is not FIELD=HEADER, such as worker_id=UserId.")
    return field.strip(), header.strip()


def remove(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="As it was named to pta ingest. It need not exist.")
    ],
    nth: Annotated[
        int | None, _option("--nth", "N", "Of several ingests under this name, the Nth oldest.")
    ] = None,
    every: Annotated[bool, _option("--all", None, "Every ingest under this name.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Take an ingested file out again.

    What remains is exactly what the other files give. Whatever was derived from its rows becomes stale.

    Example: pta remove checkins.csv
    """
    from pta_pipeline.store.input_removal import remove_file

    for source in remove_file(_with_inputs(context, workspace), file, nth=nth, every=every):
        console().print(f"Removed {source.file} ({source.kind}, {source.rows:,} rows).")
    console().print("Whatever was derived from those rows is now stale, and the next run renews it.")


def forget(
    context: typer.Context,
    worker_id: Annotated[str, typer.Argument(metavar="WORKER_ID")],
    undo: Annotated[
        bool, _option("--undo", None, "Accept this worker in new files again. Restores nothing.")
    ] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Delete all of one person's rows from the workspace.

    Later ingests leave their rows out, and say so.

    Example: pta forget 470
    """
    from pta_pipeline.pipeline.erasure import erase_worker
    from pta_pipeline.store.input_removal import allow_worker, forget_worker

    folder, worker_id = _with_inputs(context, workspace), worker_id.strip()
    if not worker_id:
        raise UsageError("Name the worker to forget.")
    if undo:
        allow_worker(folder, worker_id)
        console().print(f"New files may hold rows of worker {worker_id} again.")
        return
    counts = ", ".join(f"{count:,} from {table}" for table, count in forget_worker(folder, worker_id).items())
    console().print(f"Deleted the rows of worker {worker_id}: {counts or 'none were stored; check the id'}.")
    console().print(erase_worker(folder, worker_id))


def _with_inputs(context: typer.Context, workspace: Path | None) -> "Folder":
    folder = open_folder(context, workspace)
    if not folder.inputs.exists():
        raise PtaError(f"Nothing has been ingested into {folder.root}. Name the workspace with -w.")
    return folder


COMMANDS: list[Callable[..., None]] = [ingest, remove, forget]
