"""Takes users' files into a workspace, all of them or none."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pta_pipeline.base.clock import fixed_offset_advice, zone
from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.ingest.formats.unpack import by_number, printable
from pta_pipeline.ingest.kinds import FILE_SHAPES
from pta_pipeline.ingest.opening import Progress, Recognised, read_tree, read_venues, recognised_files
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.reader import Report
from pta_pipeline.ingest.rows.cleaner import Context
from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.merge import Merge
from pta_pipeline.store.inputs.venue_filling import fill_in_venues
from pta_pipeline.store.inputs.writer import InputWriter, writing
from pta_pipeline.store.settings_file import with_reading

__all__ = ["IngestOptions", "Report", "ingest_files"]

# By option: its flag, and why it can make no difference.
_IDLE_OPTIONS = {
    "source_timezone": (
        "--source-timezone",
        "every time states its zone. Add --ignore-offsets if that is false",
    ),
    "ignore_offsets": (
        "--ignore-offsets",
        "no time states another zone than it is read in. See --source-timezone",
    ),
    "date_order": ("--date-order", "no date leaves its order open"),
    "year": ("--year", "every date has a year"),
    "position_order": ("--position-order", "no position is a bare pair of numbers"),
    "statuses": ("--status", "no row has such a status"),
    "worker": ("--worker", "no row lacks a column for its worker"),
    "encoding": ("--encoding", "the file states its own"),
    "sheet": ("--sheet", "the file has neither sheets nor lists"),
}


def ingest_files(
    folder: Folder,
    paths: Sequence[Path],
    options: IngestOptions | None = None,
    progress: Progress = lambda _step, _share_done: None,
) -> list[Report]:
    """A report for each file. With venues and no paths, fills in the categories of stored check-ins."""
    settings = folder.settings()
    given = options or IngestOptions()
    # A wrong call fails before it creates a workspace.
    options = _with_settings(given, settings, paths)
    options = replace(options, timezone=_timezone(Catalog.load(folder), options, settings))
    saved = [settings.reading_options(kind, folder.root) for kind in settings.reading]
    saved = [_with_settings(each, settings, paths) for each in saved] if paths else []
    with writing(folder, dry_run=options.dry_run) as writer:
        writer.after.timezone = timezone = _timezone(writer.before, options, settings)
        context = Context(
            options,
            timezone,
            set(writer.before.forgotten),
            read_tree(options, writer.scratch),
            has_local_hours=settings.hours == "local",
        )
        stated = replace(given, timezone=timezone)
        found = [
            each
            for path in paths
            for each in recognised_files(path, stated, writer.scratch, options.kind, saved)
        ]
        venue_files = _venue_files(found, options, writer.scratch)
        if venue_files:
            venues, venue_reports = read_venues(venue_files, context, settings.venue_match_m, progress)
            context = replace(context, venues=venues)
        if paths:
            reports = _merge(writer, found, context, progress)
            reports = [*venue_reports, *reports] if venue_files else reports
        else:
            reports = fill_in_venues(writer, venues, venue_files[0].file, venue_reports)
        if read := [report for report in reports if not report.is_skipped]:
            new_zones = {options.source_timezone, None if writer.before.timezone else timezone}
            read[-1].warnings += filter(None, map(fixed_offset_advice, sorted(filter(None, new_zones))))
            read[-1].warnings += _call_warnings(given, paths, reports)
        sections = _sections(reports) if options.save else {}
        if not options.dry_run:
            if settings.timezone is None or (
                writer.before.timezone is None and settings.timezone != timezone
            ):
                folder.save_timezone(timezone)
            writer.commit()
            if sections:
                folder.write_text(folder.settings_file, with_reading(folder.settings_file, sections))
    return reports


def _sections(reports: Sequence[Report]) -> dict[str, dict[str, Any]]:
    sections: dict[str, dict[str, Any]] = {}
    for report in reports:
        if report.kind in FILE_SHAPES:
            section = sections.setdefault(report.kind, report.reading)
            if section.get("columns") != report.reading.get("columns"):
                raise UsageError(f"--save keeps one mapping for {report.kind}, and these files have two.")
    return sections


def _merge(
    writer: InputWriter, found: list[Recognised | Report], context: Context, progress: Progress
) -> list[Report]:
    with tempfile.TemporaryFile(dir=writer.scratch) as file:
        merge = Merge(writer, file, context, progress)
        reports = [
            merge.add(each) if isinstance(each, Recognised) else each
            for each in found
            if isinstance(each, Report) or each.layout.kind != "venues"
        ]
        merge.finish()
    return reports


def _venue_files(found: list[Recognised | Report], options: IngestOptions, scratch: Path) -> list[Recognised]:
    """Those named with --venues, else those that lie among the check-ins, as in the TIST2015 archive."""
    files = [each for each in found if isinstance(each, Recognised)]
    if files and all(each.layout.kind == "venues" for each in files):
        raise PtaError(f"{files[0].file.name}: it holds venues. Pass it with --venues.")
    if options.venues is None:
        return [each for each in files if each.layout.kind == "venues"]
    # With other files in the call, --column is about those.
    for_venues = replace(options, columns={}, query=None, sheet=None) if found else options
    return [
        each
        for each in recognised_files(options.venues, for_venues, scratch, "venues")
        if isinstance(each, Recognised)
    ]


def _call_warnings(given: IngestOptions, paths: Sequence[Path], reports: Sequence[Report]) -> list[str]:
    warnings = [
        f"{flag} changed nothing, as {cause}."
        for name, (flag, cause) in _IDLE_OPTIONS.items()
        if getattr(given, name)
        # A file that is in already was not read, and may well need the option.
        and not any(name in each.used_options or (each.is_skipped and each.kind) for each in reports)
    ]
    names = list(map(printable, paths))
    if names == sorted(names) != sorted(names, key=by_number) and any(each.updates for each in reports):
        warnings.append(
            "The files were read in the order given, which has 10 before 2, and later rows replaced earlier "
            "ones. To go by number, remove them and ingest their folder."
        )
    return warnings


def _with_settings(options: IngestOptions, settings: Settings, paths: Sequence[Path]) -> IngestOptions:
    """The options with the settings filled in."""
    if options.save and options.dry_run:
        raise UsageError("--dry-run stores nothing, so it cannot go with --save.")
    if not paths and options.venues is None:
        raise UsageError(
            "Name the files to ingest, as in: pta ingest checkins.csv --timezone America/New_York"
        )
    return replace(
        options,
        date_order=options.date_order or settings.date_order,
        max_reject_share=settings.max_reject_share
        if options.max_reject_share is None
        else options.max_reject_share,
    )


def _timezone(catalog: Catalog, options: IngestOptions, settings: Settings) -> str:
    asked = settings.timezone if options.timezone is None else zone(options.timezone).key
    if catalog.timezone and asked not in (None, catalog.timezone):
        raise UsageError(
            f"This workspace's days are cut in {catalog.timezone}, so its timezone cannot become {asked}. "
            f"For a file whose times are in {asked}, use --source-timezone; "
            "for another city, use another workspace (-w)."
        )
    if timezone := catalog.timezone or asked:
        return timezone
    raise UsageError("The first ingest needs the city's time zone, as in: --timezone America/New_York")
