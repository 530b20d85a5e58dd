"""Locks, checksums, Parquet and durable renames."""

import fcntl
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from pta_pipeline.errors import PtaError


class DamagedFileError(PtaError):
    def __init__(self, path: Path, advice: str) -> None:
        super().__init__(f"{path} is damaged or missing. {advice}")
        self.path = path


@contextmanager
def locked(path: Path, *, shared: bool = False, wait: bool = True) -> Iterator[bool]:
    """Hold a lock that ends with the process, however it ends. Yields whether it was had."""
    descriptor = os.open(path, os.O_CREAT | (os.O_RDONLY if shared else os.O_RDWR), 0o666)
    try:
        try:
            fcntl.flock(
                descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB)
            )
            held = True
        except BlockingIOError:
            held = False
        yield held
    finally:
        os.close(descriptor)


def is_held(lock: Path) -> bool:
    with locked(lock, wait=False) as had:
        return not had


def checksum(path: Path) -> str:
    """Size and CRC-32: it guards against damage, not against forgery."""
    crc = size = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            crc, size = zlib.crc32(block, crc), size + len(block)
    return f"{size}-{crc:08x}"


def is_intact(path: Path, expected_checksum: str) -> bool:
    return path.is_file() and checksum(path) == expected_checksum


def parquet_bytes(frame: pl.DataFrame, **options: Any) -> memoryview:
    """Written through Python, a full disk is an OSError like any other."""
    frame.write_parquet(buffer := io.BytesIO(), **options)
    return buffer.getbuffer()


def publish(finished: Path, target: Path) -> None:
    """Move a finished file into place, so that even a power cut leaves the old file or the new."""
    target.parent.mkdir(parents=True, exist_ok=True)
    _sync(finished)
    finished.replace(target)
    _sync(target.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
