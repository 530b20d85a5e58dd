"""The records of JSON lines or of a JSON document. Numbers stay as the file spells them."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pta_pipeline.ingest import limits
from pta_pipeline.ingest.formats.text import TextFile
from pta_pipeline.ingest.limits import MB, UnreadableError

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None, strict=False)
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_OPENS_ROWS = re.compile(r'\{.*"(features|data|items|results|records|rows)"\s*:\s*\[\s*')
_GAP = re.compile(r"[\s,]*")
_HALF_CHARACTER = re.compile(r"(\\\\|\\ud[89ab]..\\ud[c-f]..)|\\ud[89a-f][0-9a-f]{2}", re.IGNORECASE)


class Record(NamedTuple):
    line: int
    value: Any  # None where the text is not JSON.
    text: str
    share_read: float


def is_json(text: TextFile) -> bool:
    lines = _first_lines(text)
    opens = re.match(r'\s*(\{\s*["}]|\[\s*([\[{]|\]\s*$))', text.head)
    return bool(opens) or sum(line.startswith('{"') for line in lines) >= max(len(lines) / 3, 1)


def json_records(text: TextFile) -> Iterator[Record]:
    """Each line's value, or each value of a document. A list at the top stands for its items."""
    first, *others = _first_lines(text)
    has_whole_object = any(re.fullmatch(r'\{\s*".*\}\s*', line) for line in [first, *others])
    is_document = first.strip() == "{" or first.startswith("[") or bool(_OPENS_ROWS.fullmatch(first))
    # A first line longer than the head is a page of JSON lines or a whole document, and both read alike.
    is_lines = not is_document and (has_whole_object or not others)
    return _lines(text) if is_lines else _document(text)


def _first_lines(text: TextFile) -> list[str]:
    return [line for line in text.head.lstrip().split("\n", 50)[:50] if line.strip()]


def _lines(text: TextFile) -> Iterator[Record]:
    for block in text.blocks(limits.JSON_BYTES):
        for number, line in enumerate(text.as_utf8(block.data).decode().split("\n"), block.first_line):
            if line := line.strip():
                try:
                    value = _DECODER.decode(_checked(line, number))
                except ValueError:
                    value = None
                yield Record(number, value, line, block.share_read)


def _document(text: TextFile) -> Iterator[Record]:
    data = bytearray()
    for block in text.blocks(limits.JSON_BYTES):
        data += text.as_utf8(block.data)
        if len(data) > limits.JSON_BYTES * block.share_read * 1.1:
            raise UnreadableError(
                f"it is one JSON document past the limit of {limits.JSON_BYTES // MB} MB. Use JSON lines."
            )
    document = _checked(data.decode(), 1).strip(" \t").rstrip()
    is_list = document.lstrip().startswith("[")
    end = counted = document.index("[") + 1 if is_list else 0
    line = 1 + document.count("\n", 0, counted)
    while (gap := _GAP.match(document, end)) and document[(start := gap.end()) : start + 2] != (
        "]" if is_list else ""
    ):
        try:
            value, end = _DECODER.raw_decode(document, start)
        except json.JSONDecodeError as error:
            raise UnreadableError(
                f"line {error.lineno} is not valid JSON ({error.msg}). Save it again."
            ) from None
        line, counted = line + document.count("\n", counted, start), start
        yield Record(line, value, document[start:end], end / len(document))


def _checked(text: str, line: int) -> str:
    """Refuses deep nesting, and mends the half emoji that is left where a tweet was cut short."""
    if text.count("[") + text.count("{") > limits.JSON_DEPTH:
        marks = np.frombuffer(_STRING.sub("", text).encode(), np.uint8) | 0x20  # Brackets become braces.
        steps = np.where(marks[(marks == ord("{")) | (marks == ord("}"))] == ord("{"), 1, -1)
        if steps.cumsum().max(initial=0) > limits.JSON_DEPTH:
            raise UnreadableError(
                f"the JSON from line {line} nests deeper than the limit of {limits.JSON_DEPTH}."
            )
    return (
        _HALF_CHARACTER.sub(lambda found: found[1] or "?", text) if "\\ud" in text or "\\uD" in text else text
    )


def dig(value: Any, *path: str | int) -> Any:
    """The value at a path of keys and indexes, or None."""
    for step in path:
        if value is None:
            return None
        try:
            value = None if isinstance(value, str) else value[step]
        except (LookupError, TypeError):
            return None
    return value


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []
