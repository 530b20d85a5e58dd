"""The folder where other programs drop files.

A file is moved to `taken` before it is read, so that a new one of the same name is never mistaken for it.
From there it goes to `done` or to `failed`.
"""

import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import psutil

from pta_pipeline.store.folder import Folder

# What browsers, editors and upload tools call a file until it is whole.
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".download", "~")
# Leaves room for the time in front and the reason's ending, within a file system's 255.
_NAME_BYTES = 200
_DAY_S = 86_400


class Arrival(NamedTuple):
    written_s: float
    path: Path
    size_bytes: int
    unchanged_s: float


class Inbox:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._taken, self._done, self._failed = (folder.inbox / name for name in ("taken", "done", "failed"))

    def arrivals(self) -> list[Arrival]:
        """Files that no process of this user is writing, oldest first, as later rows update earlier ones."""
        found = []
        for path in self._dropped(self._folder.inbox):
            with suppress(FileNotFoundError):
                stat = path.stat()
                # Copying tools set the time of modification back. They cannot set this one.
                found.append(Arrival(stat.st_mtime, path, stat.st_size, time.time() - stat.st_ctime))
        open_files = _open_for_writing() if found else set()
        return sorted(arrival for arrival in found if str(arrival.path) not in open_files)

    def _dropped(self, place: Path) -> list[Path]:
        files = []
        for path in place.glob("*"):
            if path.name.startswith((".", "~$")) or path.name.lower().endswith(_UNFINISHED):
                continue
            if path.is_file():
                files.append(path)
            elif not path.is_symlink() and path not in (self._taken, self._done, self._failed):
                files += self._dropped(path)
        return files

    def taken(self) -> list[Path]:
        """Files being read now, or left by a process that died."""
        return sorted(self._taken.glob("[0-9]*"))

    def take(self, arrival: Arrival) -> Path:
        self._taken.mkdir(exist_ok=True)
        name = arrival.path.name.encode(errors="replace")[-_NAME_BYTES:].decode(errors="ignore")
        return arrival.path.rename(self._taken / f"{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}-{name}")

    def begin_attempt(self, file: Path) -> int:
        """Returns how many earlier attempts at this file never ended."""
        with _attempts_file(file).open("ab") as attempts:
            attempts.write(b".")
            return attempts.tell() - 1

    def end_attempt(self, file: Path) -> None:
        _attempts_file(file).unlink(missing_ok=True)

    def file_as_done(self, file: Path) -> None:
        self._done.mkdir(exist_ok=True)
        file.rename(self._done / file.name)

    def set_aside(self, file: Path, reason: str) -> Path:
        self._folder.write_text(self._failed / f"{file.name}.reason.txt", reason + "\n")
        return file.rename(self._failed / file.name)

    def clear_done(self, keep_days: float) -> None:
        for file in self._done.glob("[0-9]*"):
            if time.time() - file.lstat().st_ctime >= keep_days * _DAY_S:
                file.unlink()


def _attempts_file(file: Path) -> Path:
    return file.with_name(f".{file.name}.attempts")


def _open_for_writing() -> set[str]:
    processes = psutil.process_iter(["open_files"], ad_value=None)
    files = (file for process in processes for file in process.info["open_files"] or ())
    # Only Linux tells the mode.
    return {file.path for file in files if getattr(file, "mode", "w") != "r"}
