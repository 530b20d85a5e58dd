"""Finds the files in folders, archives and workbooks."""

import bz2
import errno
import gzip
import hashlib
import lzma
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa

from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.ingest import limits
from pta_pipeline.ingest.formats.workbook import Sheet, sheets_as_text
from pta_pipeline.ingest.limits import MB, UnreadableError

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(pa.CompressedInputStream, compression="zstd"),
    b"\x50\x2a\x4d\x18": partial(pa.CompressedInputStream, compression="zstd"),  # As pzstd starts it.
    b"\x04\x22\x4d\x18": partial(pa.CompressedInputStream, compression="lz4"),
}
# Their folders keep deleted and replaced rows, which only their logs tell from the others.
_LOGGED_TABLES = {
    "a Delta": r"(^|/)_delta_log/",
    "a Hudi": r"(^|/)\.hoodie/",
    "an Iceberg": r"(^|/)metadata/[^/]*\.metadata\.json$",
}
_HIDDEN = re.compile(
    r"\.(?!\.$)|~\$|__MACOSX|_(temporary|(common_|spark_)?metadata)$|_(committed|started)_\d"
)


@dataclass(frozen=True)
class InputFile:
    name: str  # For messages. A member of an archive is `archive.zip/member`.
    origin: str  # The same as an absolute path.
    content: Path  # Its unpacked bytes.
    is_member: bool = False
    sheet: Sheet | None = None

    @property
    def is_sheet(self) -> bool:
        return self.sheet is not None

    @property
    def partitions(self) -> dict[str, str]:
        """What the folders right above it say, as in `category=Gym/`."""
        folders = re.search(r"((?:/[^/=]+=[^/]*)*)/[^/]*$", self.origin)
        pairs = re.findall(r"/([^/=]+)=([^/]*)", folders[1] if folders else "")
        return {
            unquote(key): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for key, value in pairs
        }

    @cached_property
    def fingerprint(self) -> str:
        if self.sheet:
            return self.sheet.fingerprint
        with self.content.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]

    def starts_with(self, magic: bytes, offset: int = 0) -> bool:
        with self.content.open("rb") as file:
            file.seek(offset)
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
            for each in sorted(path.rglob("*"), key=lambda each: tuple(map(by_number, each.parts)))
            if each.is_file() and workspaces.isdisjoint(each.parents)
        ]
        with named_errors(printable(path)):
            # A folder such as `day=13` may be one part of a table.
            root = next(each for each in (path.resolve(), *path.resolve().parents) if "=" not in each.name)
            logs = [f"{log}/" for log in (root / "_delta_log", root / ".hoodie") if log.is_dir()]
            _refuse_logged_tables([*logs, *map(str, paths)])
        paths = [each for each in paths if not _is_hidden(each.relative_to(path))]
    found: list[InputFile] = []
    for each in paths:
        file = InputFile(printable(each), printable(each.resolve()), each, is_member=each != path)
        with named_errors(file.name):
            found += _Unpacker(file, scratch).files()
    return found


def by_number(name: str) -> str:
    """A key that sorts `tasks_2` before `tasks_10`."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name) + "\0" + name


def _is_hidden(path: Path) -> bool:
    return any(map(_HIDDEN.match, path.parts))


def _refuse_logged_tables(names: Iterable[str]) -> None:
    for name in names:
        for table, mark in _LOGGED_TABLES.items():
            if re.search(mark, name):
                raise UnreadableError(
                    f"it holds {table} table, whose files also keep deleted rows. "
                    "Export the table to Parquet or CSV, and ingest that."
                )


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
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError) as error:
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
        elif file.starts_with(b"ustar\0", 257) or file.starts_with(b"ustar  \0", 257):
            yield from self._untar(file, depth)
        else:
            yield file

    def _unzip(self, file: InputFile, depth: int) -> Iterator[InputFile]:
        with zipfile.ZipFile(file.content) as archive:
            members = [(member.filename, member) for member in archive.infolist() if not member.is_dir()]
            _check_count(len(members))
            _check_size(self._unpacked_bytes + sum(each.file_size for _, each in members), self._packed_bytes)
            if "xl/workbook.xml" not in archive.namelist():
                yield from self._members(file, members, archive.open, depth)
                return
        sheets = sheets_as_text(file.content, self._new_path)
        for title, sheet in sheets.items():
            named = file.member(title, sheet.content) if len(sheets) > 1 else file
            yield replace(named, content=sheet.content, sheet=sheet)

    def _untar(self, file: InputFile, depth: int) -> Iterator[InputFile]:
        with tarfile.open(file.content, "r:", errors="replace") as archive:
            members = []
            for count, member in enumerate(archive, 1):
                _check_count(count)
                members += [(member.name.removeprefix("./"), member)] if member.isfile() else []
            # tarfile takes a broken or missing header for the end.
            if not file.starts_with(bytes(tarfile.BLOCKSIZE), archive.offset):
                raise EOFError("the archive has no proper end")
            yield from self._members(file, members, archive.extractfile, depth)

    def _members(
        self, file: InputFile, members: list[tuple[str, Any]], opened: Callable[[Any], Any], depth: int
    ) -> Iterator[InputFile]:
        _refuse_logged_tables(name for name, _ in members)
        for name, member in sorted(members, key=lambda each: by_number(each[0])):
            if not _is_hidden(Path(name)):
                with opened(member) as stream:
                    content = self._copy(stream)
                yield from self._unpack(file.member(name, content), depth + 1)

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


def _check_count(files: int) -> None:
    if files > limits.ARCHIVE_FILES:
        raise UnreadableError(f"it holds more than the limit of {limits.ARCHIVE_FILES:,} files.")


def _check_size(unpacked_bytes: int, packed_bytes: int) -> None:
    allowed_bytes = min(
        max(limits.ANY_RATIO_BYTES, limits.PACKING_RATIO * packed_bytes), limits.UNPACKED_BYTES
    )
    if unpacked_bytes > allowed_bytes:
        raise UnreadableError(
            f"it unpacks past the limit of {limits.PACKING_RATIO} times its size or "
            f"{limits.UNPACKED_BYTES // MB // 1000} GB. If it is sound, unpack it first."
        )
