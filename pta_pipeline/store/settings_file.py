"""Reads `pta.toml`, however an editor saved it."""

import codecs
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from pta_pipeline.errors import UsageError
from pta_pipeline.settings import Settings

# Written by hand, and no part of a mapping.
_CHOICES_OF_ROWS = ("bbox", "first_day", "last_day", "max_reject_share", "venues")


def parse_settings(text: str, file: Path) -> Settings:
    values = _values(text, file)
    try:
        return Settings.checked(values)
    except UsageError as error:
        raise UsageError(f"{file}: {error}") from None


def with_reading(file: Path, sections: Mapping[str, Mapping[str, Any]]) -> str:
    """The file's text with these sections `[reading.KIND]` in place of its own. Other lines stay."""
    document = tomlkit.parse(settings_text(file))
    reading = document.setdefault("reading", tomlkit.table(is_super_table=True))
    for kind, section in sections.items():
        kept = {key: value for key, value in reading.get(kind, {}).items() if key in _CHOICES_OF_ROWS}
        reading[kind] = {**kept, **section}
    text = tomlkit.dumps(document)
    parse_settings(text, file)
    return text


def settings_text(file: Path) -> str:
    """Empty if there is no such file."""
    try:
        raw = file.read_bytes()
    except OSError as error:
        if isinstance(error, FileNotFoundError) and not file.is_symlink():
            return ""
        raise UsageError(f"{file}: It cannot be read: {error.strerror}.") from None
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    raw_lines = raw.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
    lines = [line.decode(errors="replace") for line in raw_lines]
    for index, line in enumerate(raw_lines):
        if lines[index].encode() != line:
            # In a comment a wrong guess does no harm. In a value it would.
            without_guess = repr(_values("".join(lines), file))
            lines[index] = line.decode("cp1252", "replace")
            if repr(_values("".join(lines), file)) != without_guess:
                raise UsageError(
                    f"{file}: Line {index + 1} has a character that is not UTF-8. Save the file as UTF-8."
                )
    return "".join(lines)


def _values(text: str, file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{file}: {error}") from None
