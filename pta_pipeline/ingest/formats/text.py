"""A text file as blocks of whole lines in UTF-8, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pta_pipeline.ingest.limits import MB, NotDataError, UnreadableError

BLOCK_BYTES = 24 * MB
_HEAD_BYTES = MB // 4
_WESTERN = "pta-western"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What Western text does not have: unassigned bytes, long runs, and the accents of DOS, old Macs and GBK.
_FOREIGN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|[a-z][\x82\x83\x86-\x8a\x8e\x9f]|[\xa4\xa6\xa8\xac\xaf\xb8][\xa1-\xff]"
)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Real files mix UTF-8 with Latin-1, so only the bytes that are not UTF-8 are taken as Windows-1252.

    Those that cannot be Western become a zero, which rejects the row if it is in an id or a category.
    """
    assert isinstance(error, UnicodeDecodeError)
    if _FOREIGN.search(error.object, max(error.start - 1, 0), error.start + 4):
        return "\0", error.end
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WESTERN, _as_western)


@dataclass(frozen=True)
class Block:
    first_line: int
    lines: int
    data: bytes  # Ends with a line break, unless the file does not.
    share_read: float


class TextFile:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
        self._encoding = marked or ("utf-8" if head.startswith(codecs.BOM_UTF8) else encoding) or _wide(head)
        text = codecs.getincrementaldecoder(self._encoding or "utf-8")("replace").decode(head)
        if len(re.findall(r"[\x00-\x08\x0e-\x19]", text.rstrip("\0"))) > len(text) / 20:
            raise NotDataError("it is not text, Parquet, xlsx, gzip or zip. Save it as CSV.")
        self.encoding_name = (self._encoding or "utf-8").upper()
        if not self._encoding and "\ufffd" in text:
            _refuse_foreign(head)
            self.encoding_name = "Latin-1/Windows-1252"
        self.head = self.as_utf8(_unix_lines(text.encode() if self._encoding else head)).decode()
        self.has_long_line = len(head) == _HEAD_BYTES and "\n" not in self.head[-_HEAD_BYTES // 8 :]
        if len(head) == _HEAD_BYTES and "\n" in self.head:
            self.head = self.head[: self.head.rindex("\n") + 1]

    def blocks(self, line_limit_bytes: int) -> Iterator[Block]:
        """Pass their data through `as_utf8`, which is left to the caller's threads."""
        line, rest = 1, b""
        for data, share_read in self._chunks():
            data = rest + data
            end = _last_break(data) if share_read < 1 else len(data)
            data, rest = _unix_lines(data[:end]), data[end:]
            _check_lines(data, line, line_limit_bytes)
            breaks = count_byte(data, "\n")
            _check_lines(rest, line + breaks, line_limit_bytes)
            if share_read == 1 and data.endswith((b"\x1a", b"\0")):
                data = data.rstrip(b"\x1a\0")
            if data:
                yield Block(line, breaks + (not data.endswith(b"\n")), data, share_read)
            line += breaks

    @staticmethod
    def as_utf8(data: bytes) -> bytes:
        if data.isascii():
            return data
        high = np.flatnonzero(np.frombuffer(data, np.uint8) > 127)
        # Only the stretches with such bytes are recoded, as in most files they are few and far between.
        gaps = np.flatnonzero(np.diff(high) > 1000)
        starts, ends = np.maximum(high[np.r_[0, gaps + 1]] - 1, 0), high[np.r_[gaps, -1]] + 1
        view, done = memoryview(data), 0
        pieces: list[bytes | memoryview] = []
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
            # Files that were joined end to end have byte-order marks in the middle.
            pieces += (
                view[done:start],
                data[start:end].decode("utf-8", _WESTERN).replace("\ufeff", "").encode(),
            )
            done = end
        return b"".join([*pieces, view[done:]])

    def _chunks(self) -> Iterator[tuple[bytes, float]]:
        decoder = codecs.getincrementaldecoder(self._encoding)("replace") if self._encoding else None
        size = left = self._path.stat().st_size
        with self._path.open("rb") as file:
            while left:
                # A chunk that ends with a line needs no cutting and joining, which would copy it twice.
                start = file.seek(min(size - left + BLOCK_BYTES, size))
                end = start + file.read(min(1000, size - start)).find(b"\n") + 1
                data = file.read(end - file.seek(size - left))
                left = left - len(data) if data else 0
                yield decoder.decode(data, not left).encode() if decoder else data, 1 - left / size


def count_byte(data: bytes, character: str) -> int:
    """Several times quicker than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(character)))


def _wide(head: bytes) -> str | None:
    """UTF-16 without a mark shows by the zero in every other byte."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_foreign(head: bytes) -> None:
    lines = enumerate(head.splitlines(), 1)
    legacy = {number: line for number, line in lines if line.decode(errors="ignore").encode() != line}
    foreign = [number for number, line in legacy.items() if _FOREIGN.search(line)]
    if len(foreign) > max(1, len(legacy) / 2):
        raise UnreadableError(
            f"line {foreign[0]} is neither UTF-8 nor Western text. "
            "Name the encoding with --encoding, such as cp1251, shift_jis or mac_roman."
        )


def _unix_lines(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    if b"\n" not in data or data.count(b"\r") > 3 * data.count(b"\n"):
        return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # A lone return among line feeds is part of some text, not the end of a line.
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b" ")


def _last_break(data: bytes) -> int:
    """Where to end a block: after a line, and if it can be helped not inside a quoted cell."""
    last = end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
    if b'"' not in data:
        return last
    quotes = data.count(b'"', 0, end)
    for _ in range(100):
        if quotes % 2 == 0:
            return end
        earlier = data.rfind(b"\n", 0, max(end - 1, 0)) + 1
        quotes, end = quotes - data.count(b'"', earlier, end), earlier
        if not end:
            break
    return last


def _check_lines(data: bytes, first_line: int, limit_bytes: int) -> None:
    start = 0
    while len(data) - start > limit_bytes:
        end = data.rfind(b"\n", start, start + limit_bytes + 1)
        if end < 0:
            line = first_line + data.count(b"\n", 0, start)
            raise UnreadableError(
                f"line {line} is longer than the limit of {limit_bytes // MB} MB. Split or drop it."
            )
        start = end + 1
