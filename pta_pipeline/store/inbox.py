"""The folder where other programs drop files.

A file is moved to `taken` before it is read, so that a new one of the same name is never mistaken for it.
From there it goes to `done` or to `failed`. Its name gains the time, and the kind if its folder named one.
What cannot be moved stays, and is passed over for as long as a note in `failed` describes it.
"""

import errno
import hashlib
import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import psutil

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.formats.unpack import printable
from pta_pipeline.ingest.kinds import FILE_SHAPES
from pta_pipeline.store.files import publish
from pta_pipeline.store.folder import Folder

REASON_ENDING = ".reason.txt"
_STAMP = re.compile(r"\d{8}T\d{12}Z(?:\.(?P<kind>[a-z]+))?-")
_STUCK = "stuck-"
_CANNOT_MOVE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EXDEV, errno.EBUSY)
# What browsers, editors and upload tools call a file until it is whole.
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".download", "~")
# Leaves room for the time and the kind in front and the reason's ending, within a file system's 255.
_NAME_BYTES = 200
_DAY_S = 86_400


class Arrival(NamedTuple):
    written_s: float
    path: Path
    size_bytes: int
    unchanged_s: float
    # Stands for the path, its content and its permissions.
    state: str
    # Why it could not be looked into, for a folder or a link.
    fault: str


class StuckError(PtaError):
    """Something in the inbox can be neither read nor set aside."""


def dropped_name(file: Path) -> str:
    return file.name[stamp.end() :] if (stamp := _STAMP.match(file.name)) else file.name


def stated_kind(file: Path) -> str | None:
    """Of a file that has been taken."""
    stamp = _STAMP.match(file.name)
    return stamp["kind"] if stamp and stamp["kind"] in FILE_SHAPES else None


class Inbox:
    def __init__(self, folder: Folder) -> None:
        # It may be a link to a shared folder, even on another file system.
        self._root = folder.inbox.resolve()
        self._taken, self._done, self._failed = (self._root / name for name in ("taken", "done", "failed"))

    def create(self) -> None:
        """Whoever may drop files into the inbox may drop them into each kind's folder."""
        self._root.mkdir(exist_ok=True)
        for kind in FILE_SHAPES:
            with suppress(FileExistsError, PermissionError):
                (self._root / kind).mkdir()
                shutil.copymode(self._root, self._root / kind)

    def arrivals(self) -> list[Arrival]:
        """Files that no process of this user is writing, oldest first, as later rows update earlier ones."""
        found = [each for each in self._look() if not self._stuck_note(each).exists()]
        open_files = _open_for_writing() if found else set()
        return sorted(arrival for arrival in found if str(arrival.path) not in open_files)

    def _look(self) -> Iterator[Arrival]:
        for path, fault in self._dropped(self._root):
            with suppress(FileNotFoundError):
                stat, parent = path.lstat() if fault else path.stat(), path.parent.stat()
                state = (
                    path,
                    fault or stat.st_ctime_ns,
                    (parent.st_mode, parent.st_uid, os.access(path.parent, os.W_OK)),
                )
                digest = hashlib.sha256(repr(state).encode()).hexdigest()[:16]
                # Copying tools set the time of modification back. They cannot set this one.
                yield Arrival(stat.st_mtime, path, stat.st_size, time.time() - stat.st_ctime, digest, fault)

    def _dropped(self, place: Path, *, unfinished: bool = False) -> Iterator[tuple[Path, str]]:
        try:
            # Looking up "." fails in a folder whose names can be listed but not followed.
            names = os.listdir(f"{place}/.")  # noqa: PTH208
        except (FileNotFoundError, NotADirectoryError):
            return
        except OSError as error:
            if place == self._root:
                raise
            yield place, str(error.strerror)
            return
        for name in names:
            path = place / name
            if path in (self._taken, self._done, self._failed) or name == "lost+found":
                continue
            if not unfinished and (name.startswith((".", "~$")) or name.lower().endswith(_UNFINISHED)):
                continue
            try:
                is_file = path.is_file()
            except OSError as error:
                yield path, str(error.strerror)
                continue
            if is_file:
                yield path, ""
            elif not path.is_symlink():
                yield from self._dropped(path, unfinished=unfinished)

    def waiting(self) -> Iterator[Path]:
        """All that has yet to be read, whole or not, and the folders that cannot be looked into."""
        yield from (path for path, _ in self._dropped(self._root, unfinished=True))
        yield from self.taken()

    def taken(self) -> list[Path]:
        """Files being read now, or left by a process that died."""
        return sorted(self._taken.glob("[0-9]*"))

    def done(self) -> list[Path]:
        return _listed(self._done)

    def failed(self) -> list[Path]:
        """With their reasons."""
        return _listed(self._failed)

    def take(self, arrival: Arrival) -> Path:
        if arrival.fault:
            raise self._stuck(arrival, f"it cannot be read: {arrival.fault}")
        _create_closed(self._taken)
        top = arrival.path.relative_to(self._root).parts[:-1][:1]
        # A failed file that is dropped in again keeps its kind.
        kind = next((name.lower() for name in top if name.lower() in FILE_SHAPES), stated_kind(arrival.path))
        stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}{f'.{kind}' if kind else ''}"
        name = dropped_name(arrival.path).encode(errors="replace")[-_NAME_BYTES:].decode(errors="ignore")
        try:
            return arrival.path.rename(self._taken / f"{stamp}-{name}")
        except OSError as error:
            if error.errno not in _CANNOT_MOVE or not os.access(self._taken, os.W_OK | os.X_OK):
                raise
            raise self._stuck(arrival, f"it cannot be moved out of its folder: {error.strerror}") from None

    def _stuck(self, arrival: Arrival, cause: str) -> StuckError:
        text = (
            f"{printable(arrival.path)} was left where it is, as {cause}. "
            "It is tried again once it or its folder's permissions change."
        )
        self.write_reason(self._stuck_note(arrival), text)
        return StuckError(text)

    def _stuck_note(self, arrival: Arrival) -> Path:
        return self._failed / f"{_STUCK}{arrival.state}{REASON_ENDING}"

    def begin_attempt(self, file: Path) -> int:
        """Returns how many earlier attempts at this file never ended."""
        with _attempts_file(file).open("ab") as attempts:
            attempts.write(b".")
            return attempts.tell() - 1

    def end_attempt(self, file: Path) -> None:
        _attempts_file(file).unlink(missing_ok=True)

    def file_as_done(self, file: Path) -> None:
        _create_closed(self._done)
        file.rename(self._done / file.name)

    def set_aside(self, file: Path, reason: str) -> Path:
        self.write_reason(self._failed / f"{file.name}{REASON_ENDING}", reason)
        return file.rename(self._failed / file.name)

    def write_reason(self, target: Path, reason: str) -> None:
        _create_closed(self._failed)
        unfinished = target.with_name(f".{target.name}")
        unfinished.write_text(reason + "\n", encoding="utf-8", errors="replace")
        publish(unfinished, target)

    def tidy(self, keep_days: float) -> None:
        """Deletes old ingested files, and the notes on what is no longer stuck."""
        for file in self._done.glob("[0-9]*"):
            with suppress(FileNotFoundError):
                if time.time() - file.lstat().st_ctime >= keep_days * _DAY_S:
                    file.unlink()
        for note in set(self._failed.glob(f"{_STUCK}*")) - set(map(self._stuck_note, self._look())):
            note.unlink(missing_ok=True)


def _create_closed(place: Path) -> None:
    """Those who may drop files have no call to read everyone's."""
    place.mkdir(0o700, exist_ok=True)


def _listed(place: Path) -> list[Path]:
    """Unlike a glob, it does not take a closed folder for an empty one."""
    return sorted(path for path in place.iterdir() if not path.name.startswith(".")) if place.exists() else []


def _attempts_file(file: Path) -> Path:
    return file.with_name(f".{file.name}.attempts")


def _open_for_writing() -> set[str]:
    if not psutil.LINUX:  # Only Linux tells the mode.
        processes = psutil.process_iter(["open_files"], ad_value=None)
        return {file.path for process in processes for file in process.info["open_files"] or ()}
    # psutil gives none of a process's files if one of them lies in a folder that is closed to us.
    paths = set()
    for pid in psutil.pids():
        with suppress(OSError):
            for link in Path(f"/proc/{pid}/fd").iterdir():
                with suppress(OSError):
                    if link.lstat().st_mode & 0o200:
                        paths.add(str(link.readlink()))
    return paths
