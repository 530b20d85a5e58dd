"""Finds the files in folders, archives and workbooks."""

import bz2
import errno
import gzip
import hashlib
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any

from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.ingest import limits
from pta_pipeline.ingest.formats.workbook import sheets_as_text
from pta_pipeline.ingest.limits import MB, UnreadableError

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@dataclass(frozen=True)
class InputFile:
    name: str  # For messages. A member of an archive is `archive.zip/member`.
    origin: str  # The same as an absolute path.
    content: Path  # Its unpacked bytes.
    is_member: bool = False
    is_sheet: bool = False

    @cached_property
    def fingerprint(self) -> str:
        with self.content.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]

    def starts_with(self, magic: bytes) -> bool:
        with self.content.open("rb") as file:
            return file.read(len(magic)) == magic

    def member(self, name: str, content: Path) -> "InputFile":
        return InputFile(f"{self.name}/{name}", f"{self.origin}/{name}", content, is_member=True)


@contextmanager
def named_errors(name: str) -> Iterator[None]:
    try:
        yield
    except UnreadableError as error:
        raise PtaError(f"{name}: {error}") from None


def printable(path: Path) -> str:
    """File names need not be valid Unicode."""
    return str(path).encode(errors="replace").decode()


def input_files(path: Path, scratch: Path) -> list[InputFile]:
    """The files that a path stands for, in order of name. Packed ones are unpacked into `scratch`."""
    if not path.exists():
        raise UsageError(f"{printable(path)} does not exist. Check the path.")
    paths = [path]
    if path.is_dir():
        workspaces = {marker.parent for marker in path.rglob("workspace.json")}
        paths = [
            each
            for each in sorted(path.rglob("*"))
            if each.is_file()
            and not _is_hidden(each.relative_to(path))
            and workspaces.isdisjoint(each.parents)
        ]
    found: list[InputFile] = []
    for each in paths:
        file = InputFile(printable(each), printable(each.resolve()), each, is_member=each != path)
        with named_errors(file.name):
            found += _Unpacker(file, scratch).files()
    return found


def _is_hidden(path: Path) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts)


class _Unpacker:
    def __init__(self, file: InputFile, scratch: Path) -> None:
        self._file, self._scratch = file, scratch
        self._packed_bytes = file.content.stat().st_size
        self._unpacked_bytes = 0

    def files(self) -> list[InputFile]:
        file = self._file
        if not file.content.is_file():  # A pipe can be read only once.
            self._packed_bytes = limits.UNPACKED_BYTES
            with file.content.open("rb") as stream:
                file = replace(file, content=self._copy(stream))
        try:
            return list(self._unpack(file, depth=0))
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # Such as a full disk.
                raise
            raise UnreadableError(f"it is cut off or damaged ({error}). Download or pack it again.") from None
        except (NotImplementedError, RuntimeError):
            raise UnreadableError(
                "it is encrypted or packed by an unknown method. Unpack it first."
            ) from None

    def _unpack(self, file: InputFile, depth: int) -> Iterator[InputFile]:
        if depth > limits.ARCHIVE_DEPTH:
            raise UnreadableError(
                f"archives nest deeper than the limit of {limits.ARCHIVE_DEPTH}. Unpack it first."
            )
        for magic, decompress in _DECOMPRESSORS.items():
            if file.starts_with(magic):
                with file.content.open("rb") as packed, decompress(packed) as stream:
                    content = self._copy(stream, packed)
                yield from self._unpack(replace(file, content=content), depth + 1)
                return
        if file.starts_with(b"PK\x03\x04"):
            yield from self._unzip(file, depth)
        else:
            yield file

    def _unzip(self, file: InputFile, depth: int) -> Iterator[InputFile]:
        with zipfile.ZipFile(file.content) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            if len(members) > limits.ARCHIVE_FILES:
                raise UnreadableError(f"it holds more than the limit of {limits.ARCHIVE_FILES:,} files.")
            _check_size(
                self._unpacked_bytes + sum(member.file_size for member in members), self._packed_bytes
            )
            if "xl/workbook.xml" in archive.namelist():
                sheets = sheets_as_text(file.content, self._new_path)
                for title, content in sheets.items():
                    sheet = file.member(title, content) if len(sheets) > 1 else replace(file, content=content)
                    yield replace(sheet, is_sheet=True)
                return
            for member in members:
                if not member.is_dir() and not _is_hidden(Path(member.filename)):
                    with archive.open(member) as stream:
                        content = self._copy(stream)
                    yield from self._unpack(file.member(member.filename, content), depth + 1)

    def _copy(self, stream: IO[bytes], packed: IO[bytes] | None = None) -> Path:
        with (path := self._new_path()).open("wb") as copy:
            for block in iter(partial(stream.read, MB), b""):
                self._unpacked_bytes += copy.write(block)
                _check_size(self._unpacked_bytes, self._packed_bytes)
                if packed:
                    _check_size(copy.tell(), packed.tell())
        return path

    def _new_path(self) -> Path:
        with tempfile.NamedTemporaryFile(dir=self._scratch, delete=False) as file:
            return Path(file.name)


def _check_size(unpacked_bytes: int, packed_bytes: int) -> None:
    allowed_bytes = min(
        max(limits.ANY_RATIO_BYTES, limits.PACKING_RATIO * packed_bytes), limits.UNPACKED_BYTES
    )
    if unpacked_bytes > allowed_bytes:
        raise UnreadableError(
            f"it unpacks past the limit of {limits.PACKING_RATIO} times its size or "
            f"{limits.UNPACKED_BYTES // MB // 1000} GB. If it is sound, unpack it first."
        )
