"""Finds a person in users' raw files, and takes their rows out where it is plain which those are."""

import codecs
import csv
import json
import re
import shutil
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import polars as pl

from pta_pipeline.ingest.formats.text import TextFile
from pta_pipeline.ingest.formats.unpack import InputFile, input_files
from pta_pipeline.ingest.layouts.aliases import ALIASES
from pta_pipeline.ingest.limits import JSON_BYTES
from pta_pipeline.store.files import publish

_WORKER_HEADERS = set(ALIASES["outcomes"]["worker_id"].split()) - {">"}
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_JSON_ESCAPES = re.compile(r"(?:\\u[0-9a-fA-F]{4}|\\/)+")


class Person:
    def __init__(self, worker_id: str) -> None:
        self._id = _normal(worker_id)
        # As it stands, and as CSV and JSON quote it.
        spellings = {self._id, self._id.replace('"', '""'), json.dumps(self._id, ensure_ascii=False)[1:-1]}
        either = "|".join(map(re.escape, spellings))
        # Not as part of a longer word, a number, a date or a time.
        self._in_text = re.compile(rf"(?<![\w.@+-])(?<!\d[:/])(?:{either})(?:\.0+)?(?![\w@-]|\.\w|[:/]\d)")
        self._in_name = re.compile(rf"(?<![^\W_])(?<!\d[.-]){re.escape(self._id)}(?![^\W_]|[.-]\d)")

    def is_named_by(self, name: str) -> bool:
        return bool(self._in_name.search(_normal(name)))

    def is_in_text(self, text: str) -> bool:
        unescaped = _JSON_ESCAPES.sub(lambda escapes: json.loads(f'"{escapes[0]}"'), text)
        return any(self._in_text.search(_normal(each)) for each in {text, unescaped})

    def is_in_file(self, file: Path, scratch: Path) -> bool | None:
        """In any cell, or in the name of an archive's member. None if it cannot be searched."""
        try:
            return any(
                self.is_named_by(member.name.partition(file.name)[2])
                or any(map(self.is_in_text, _texts(member)))
                for member in (input_files(file, scratch) if file.stat().st_size else ())
            )
        except Exception:
            # These are the files that ingest could not read, for whatever cause.
            return None

    def remove_rows(self, file: Path) -> int:
        """From plain CSV with a worker's column, or JSON lines. All other bytes stay. Returns how many."""
        with file.open("rb") as raw:
            encoding = _MARKS.get(raw.read(2), "utf-8")
        edited, removed = file.with_name(f".{file.name}.edited"), 0
        try:
            with (
                file.open(encoding=encoding, errors="surrogateescape", newline="") as lines,
                edited.open("w", encoding=encoding, errors="surrogateescape", newline="") as kept,
            ):
                shutil.copymode(file, edited)
                first = lines.readline().lstrip("\ufeff")
                lines.seek(0)
                for text, worker in _json_rows(lines) if first.startswith("{") else _csv_rows(first, lines):
                    if worker is not None and self._is(worker):
                        removed += 1
                    else:
                        kept.write(text)
            if removed:
                publish(edited, file)
        except (csv.Error, UnicodeError):
            return 0
        finally:
            edited.unlink(missing_ok=True)
        return removed

    def _is(self, cell: str) -> bool:
        return _normal(TextFile.as_utf8(cell.encode(errors="surrogateescape")).decode()).strip() == self._id


def _normal(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def _texts(member: InputFile) -> Iterator[str]:
    if member.starts_with(b"PAR1"):
        with member.content.open("rb") as file:
            table = pl.read_parquet(file)
        for column in table.select(pl.exclude(pl.Datetime, pl.Date)).iter_columns():
            yield "\n".join(map(str, (column if column.dtype.is_nested() else column.unique()).to_list()))
    else:
        text = TextFile(member.content, None)
        yield from (text.as_utf8(block.data).decode() for block in text.blocks(JSON_BYTES))


def _worker_fields(names: Iterable[str]) -> list[int]:
    plain = (re.sub(r"[\W_]", "", name.casefold()) for name in names)
    return [index for index, name in enumerate(plain) if name in _WORKER_HEADERS]


def _json_rows(lines: Iterable[str]) -> Iterator[tuple[str, str | None]]:
    """Each row's text, and whose it is if that is certain."""
    for line in lines:
        worker = None
        with suppress(ValueError, RecursionError):
            record = json.loads(line.lstrip("\ufeff"))
            # An indented line is part of a larger document.
            if (
                isinstance(record, dict)
                and not line[0].isspace()
                and len(fields := _worker_fields(record)) == 1
            ):
                worker = str(list(record.values())[fields[0]])
        yield line, worker


def _csv_rows(header: str, lines: Iterable[str]) -> Iterator[tuple[str, str | None]]:
    """Each row's text, and whose it is if that is certain."""
    delimiter = max(",;\t|", key=header.count)
    names = next(csv.reader([header], delimiter=delimiter), [])
    if len(fields := _worker_fields(names)) != 1:
        return
    row_lines: list[str] = []

    def noted() -> Iterator[str]:
        for line in lines:
            row_lines.append(line)
            yield line

    for number, cells in enumerate(csv.reader(noted(), delimiter=delimiter, strict=True)):
        # After a stray quote or a lost line break, what looks like one row may hold other people's.
        is_plain = number > 0 and len(row_lines) == 1 and len(cells) == len(names)
        yield "".join(row_lines), cells[fields[0]] if is_plain else None
        row_lines.clear()
