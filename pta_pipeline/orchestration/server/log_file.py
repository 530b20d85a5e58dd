"""Keeps `ui.log` small."""

import shutil
from contextlib import suppress
from pathlib import Path

LIMIT_BYTES, OLDER_FILES = 20_000_000, 4


def rotate(log: Path) -> None:
    """By copying, since runs under way hold the file open. They append, and so go on at its new end."""
    with suppress(FileNotFoundError), log.open("r+b") as file:
        if (size := log.stat().st_size) <= LIMIT_BYTES:
            return
        older = [log.with_name(f"{log.name}.{number}") for number in range(1, OLDER_FILES + 1)]
        # On a full disk, the space is worth more than the lines.
        with suppress(OSError):
            for source, target in zip(older[-2::-1], older[:0:-1], strict=True):
                if source.exists():
                    source.replace(target)
            file.seek(max(size - 2 * LIMIT_BYTES, 0))
            with older[0].open("wb") as copy:
                shutil.copymode(log, older[0])
                shutil.copyfileobj(file, copy)
        file.truncate(0)
