"""`pta ingest`."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pta_pipeline.cli.options import WorkspaceOption, console, open_folder, option, printable
from pta_pipeline.errors import UsageError


def ingest(
    context: typer.Context,
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE", help="Files, folders or archives, or a database's URL."),
    ] = None,
    query: Annotated[
        str | None,
        option("--query", "SQL", "Read this SELECT's rows: FROM file, or from the URL or PTA_DATABASE_URL."),
    ] = None,
    sheet: Annotated[str | None, option("--sheet", "NAME", "Read only this sheet, or list in JSON.")] = None,
    timezone: Annotated[
        str | None, option("--timezone", "ZONE", "The city's zone. Needed the first time.")
    ] = None,
    kind: Annotated[
        str | None,
        option(
            "--kind",
            "KIND",
            "checkins, orders, workers, tasks, outcomes, positions or trips. Default: by the headers.",
        ),
    ] = None,
    venues: Annotated[
        Path | None, option("--venues", "FILE", "Venues to join. Alone, it fills in stored check-ins.")
    ] = None,
    column: Annotated[
        list[str] | None,
        option("--column", "FIELD=HEADER", "Where a field is, by header or number. Repeatable."),
    ] = None,
    source_timezone: Annotated[
        str | None, option("--source-timezone", "ZONE", "The zone of times that state no offset.")
    ] = None,
    ignore_offsets: Annotated[
        bool, option("--ignore-offsets", None, "Disregard the offsets that the times state.")
    ] = False,
    date_order: Annotated[str | None, option("--date-order", "dmy|mdy|ymd", "How to read 03/04/12.")] = None,
    year: Annotated[int | None, option("--year", "YEAR", "The year of dates that have none.")] = None,
    position_order: Annotated[
        str | None, option("--position-order", "latlon|lonlat", "How to read a bare pair of numbers.")
    ] = None,
    status: Annotated[
        list[str] | None, option("--status", "WORD=STATUS", "What a status in the file means. Repeatable.")
    ] = None,
    encoding: Annotated[
        str | None, option("--encoding", "NAME", "For text that is not Unicode or Western.")
    ] = None,
    worker: Annotated[
        str | None, option("--worker", "ID", "Whose rows these are, if the file names no one.")
    ] = None,
    bbox: Annotated[str | None, option("--bbox", "W,S,E,N", "Keep only the rows in this box.")] = None,
    first_day: Annotated[str | None, option("--from", "DAY", "Keep only rows from this day on.")] = None,
    last_day: Annotated[
        str | None, option("--to", "DAY", "Keep only rows up to and including this day.")
    ] = None,
    category_tree: Annotated[
        Path | None, option("--category-tree", "FILE", "Roll categories up by this Foursquare tree.")
    ] = None,
    category_level: Annotated[
        int | None, option("--category-level", "N", "The level to roll up to. Default: 1, the roots.", min=1)
    ] = None,
    max_reject_share: Annotated[
        float | None,
        option("--max-reject-share", "SHARE", "Fail past this share of rejects. Default: 0.5.", min=0, max=1),
    ] = None,
    dry_run: Annotated[
        bool, option("--dry-run", None, "Show how the files read, and store nothing.")
    ] = False,
    save: Annotated[
        bool, option("--save", None, "Keep the mapping in pta.toml, for files like these.")
    ] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Read check-ins, orders, or feeds of workers, tasks, outcomes, positions and trips.

    Each file is recognised by its content. Either all the files go in or none does.

    Example: pta ingest checkins.csv --timezone America/New_York
    """
    from pta_pipeline.base.clock import as_day
    from pta_pipeline.cli.ingest_output import print_reports
    from pta_pipeline.cli.progress import share_bar
    from pta_pipeline.ingest.options import Box, IngestOptions
    from pta_pipeline.workflows.ingest import ingest_files

    if category_level and not category_tree:
        raise UsageError("--category-level needs --category-tree.")
    options = IngestOptions(
        kind=kind,
        timezone=timezone,
        source_timezone=source_timezone,
        ignore_offsets=ignore_offsets,
        date_order=date_order,
        encoding=encoding,
        columns=_pairs("--column", column, "FIELD=HEADER, such as worker_id=UserId"),
        statuses=_pairs("--status", status, "WORD=STATUS, such as failed=abandoned"),
        year=year,
        position_order=position_order,
        worker=worker,
        venues=venues,
        category_tree=category_tree,
        category_level=category_level or 1,
        bbox=None if bbox is None else Box.parse(bbox),
        first_day=None if first_day is None else as_day(first_day),
        last_day=None if last_day is None else as_day(last_day),
        max_reject_share=max_reject_share,
        dry_run=dry_run,
        sheet=sheet,
        save=save,
    )
    folder = open_folder(context, workspace)
    with share_bar() as progress:
        if url := _database_url(files or [], query):
            from pta_pipeline.workflows.platform.query_files import ingest_query

            reports = ingest_query(folder, url, query or "", options, progress)
        else:
            reports = ingest_files(
                folder, list(map(Path, files or [])), replace(options, query=query), progress
            )
    print_reports(reports, folder.settings().timezone or timezone or "UTC", dry_run=dry_run)
    if save:
        console().print(printable(f"Saved the mapping in {folder.settings_file}."))


def _database_url(named: list[str], query: str | None) -> str | None:
    """No message repeats a URL, since it may hold a password."""
    urls = [name for name in named if re.match(r"[a-zA-Z][\w+]*://", name)]
    if query is None:
        if urls:
            raise UsageError("A database's URL needs --query. Files must be on this machine.")
        return None
    if named and not urls:
        return None
    if len(named) > 1:
        raise UsageError("--query takes either files or one database URL.")
    if url := (urls[0] if urls else os.environ.get("PTA_DATABASE_URL")):
        return url
    raise UsageError("--query needs a database: set PTA_DATABASE_URL, or name its URL.")


def _pairs(flag: str, given: list[str] | None, form: str) -> dict[str, str]:
    pairs = {}
    for pair in given or []:
        name, equals, value = pair.partition("=")
        if not equals:
            raise UsageError(f"{flag} {pair!r} is not {form}.")
        pairs[name.strip()] = value.strip()
    return pairs
