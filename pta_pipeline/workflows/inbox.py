"""Ingests the files in a workspace's inbox, each by itself, so that a bad one holds up no other."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.opening import Recognised, recognised_files
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.files import DamagedFileError, checksum
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inbox import Inbox, StuckError, dropped_name, stated_kind
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

_MAX_CRASHES = 3
# What a dispatch can spare for the inbox. Larger files are left to the sensor.
_HURRIED_WAIT_S, _HURRIED_BYTES = 20, 20_000_000
_POLL_S = 0.2


@dataclass(frozen=True)
class Receipt:
    text: str
    is_set_aside: bool = False


def obstacle(folder: Folder) -> str | None:
    """Why no file can go in at present. That is no file's fault, so they all wait."""
    try:
        with folder.reading():
            zone = Sources(folder).inputs.timezone or folder.settings().timezone
    except PtaError as error:
        return str(error)
    if zone is None:
        return (
            f'The inbox needs the city\'s zone: put timezone = "America/New_York" in {folder.settings_file}.'
        )
    return None


def has_ready_files(folder: Folder) -> bool:
    inbox, quiet_s = Inbox(folder), folder.settings().inbox_quiet_s
    return bool(inbox.taken()) or any(arrival.unchanged_s >= quiet_s for arrival in inbox.arrivals())


def ingest_inbox(folder: Folder) -> Iterator[Receipt]:
    """Every file that is ready, unless another process is at it already."""
    with folder.lock("inbox", wait=False) as alone:
        if alone:
            yield from _ingest_ready(folder, float("inf"))
            Inbox(folder).tidy(folder.settings().inbox_keep_days)


def ingest_inbox_in_a_hurry(folder: Folder) -> Iterator[Receipt]:
    """Before a dispatch: the small files that are there now, after a short wait for the very newest."""
    inbox, quiet_s = Inbox(folder), folder.settings().inbox_quiet_s
    deadline_s = time.monotonic() + _HURRIED_WAIT_S
    waits_s = [quiet_s - arrival.unchanged_s for arrival in inbox.arrivals()]
    if not (waits_s or inbox.taken()):
        return
    time.sleep(max([0, *(wait_s for wait_s in waits_s if wait_s < _HURRIED_WAIT_S)]))
    while time.monotonic() < deadline_s:
        with folder.lock("inbox", wait=False) as alone:
            if alone:
                for receipt in _ingest_ready(folder, _HURRIED_BYTES):
                    yield receipt
                    if time.monotonic() > deadline_s:
                        break
                return
        time.sleep(_POLL_S)


def _ingest_ready(folder: Folder, max_bytes: float) -> Iterator[Receipt]:
    """Stops at a file that is too large, since those behind it may update its rows."""
    if cause := obstacle(folder):
        raise PtaError(cause)
    inbox, quiet_s = Inbox(folder), folder.settings().inbox_quiet_s
    for file in inbox.taken():
        if file.lstat().st_size > max_bytes:
            return
        yield _ingest(folder, inbox, file)
    # Looked up afresh for each file, which may have been reopened while the one before was read.
    while arrival := next((each for each in inbox.arrivals() if each.unchanged_s >= quiet_s), None):
        if arrival.size_bytes > max_bytes:
            return
        try:
            file = inbox.take(arrival)
        except StuckError as error:
            yield Receipt(str(error), is_set_aside=True)
        except FileNotFoundError:
            # Whoever dropped it may have taken it back.
            if arrival.path.exists():
                raise
        else:
            yield _ingest(folder, inbox, file)


def _require_readable(file: Path) -> None:
    """Read through first, so that the file's own fault is never taken for the store's."""
    try:
        checksum(file)
    except OSError as error:
        raise PtaError(f"{file}: it cannot be read: {error.strerror}.") from None


def _options(folder: Folder, file: Path) -> IngestOptions:
    """Those that `pta.toml` has for the file's kind: the kind of its folder, else the one that it fits.

    The ingest itself adds a section's columns and query, if the file has that layout.
    """
    settings = folder.settings()
    if kind := stated_kind(file):
        return _without_mapping(settings.reading_options(kind, folder.root))
    if not settings.reading:
        return IngestOptions()
    configured = {str(kind): settings.reading_options(kind, folder.root) for kind in settings.reading}
    kinds = _kinds_in(folder, file, IngestOptions(), list(configured.values()))
    for options in configured.values():
        if not kinds and any(map(str.isdecimal, options.columns.values())):
            kinds |= _kinds_in(folder, file, options, [])
    if kinds.isdisjoint(configured):
        return IngestOptions()
    if len(kinds) > 1:
        raise PtaError(
            f"It could hold {' or '.join(sorted(kinds))}. Put each kind in its folder of the inbox."
        )
    return _without_mapping(configured[kinds.pop()])


def _without_mapping(options: IngestOptions) -> IngestOptions:
    if not (options.query or any(options.columns.values())):
        return options
    unread = {field: "" for field, header in options.columns.items() if not header}
    return replace(options, columns=unread, query=None, sheet=None)


def _kinds_in(folder: Folder, file: Path, options: IngestOptions, saved: list[IngestOptions]) -> set[str]:
    with folder.scratch() as scratch, suppress(PtaError):
        found = recognised_files(file, options, scratch, options.kind, saved)
        return {each.layout.kind for each in found if isinstance(each, Recognised)} - {"venues"}
    return set()


def _ingest(folder: Folder, inbox: Inbox, file: Path) -> Receipt:
    crashes = inbox.begin_attempt(file)
    try:
        if crashes >= _MAX_CRASHES:
            raise PtaError(f"The process died {crashes} times while reading it. Try it with `pta ingest`.")
        _require_readable(file)
        reports = ingest_files(folder, [file], _options(folder, file))
    except (OSError, DamagedFileError):
        # A full disk or a damaged store: the file stays, and is tried again.
        raise
    except Exception as error:
        reason = str(error).replace(str(file), dropped_name(file)) or type(error).__name__
        return Receipt(f"Set aside as {inbox.set_aside(file, reason)}: {reason}", is_set_aside=True)
    else:
        inbox.file_as_done(file)
        outcomes = (
            report.note if report.is_skipped else f"{report.kept:,} {report.kind}, {report.rejects:,} rejects"
            for report in reports
        )
        warnings = (f" Warning: {warning}" for report in reports for warning in report.warnings)
        return Receipt(f"{file.name}: {'; '.join(outcomes)}{''.join(warnings)}")
    finally:
        inbox.end_attempt(file)
