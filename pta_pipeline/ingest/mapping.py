"""How a file is read, as a section `[reading.KIND]` of `pta.toml`."""

import shlex
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import tomlkit

from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.table import Layout, Table

# The options that say what a file's cells mean. The others choose rows, or belong to one call.
_SAVED = (
    *("sheet", "query", "encoding", "source_timezone", "ignore_offsets", "date_order", "year"),
    *("position_order", "worker", "statuses"),
)


def column_name(table: Table, columns: tuple[int, ...]) -> str:
    """As `--column` takes it: by header where that is beyond doubt, else by number."""
    names = [table.headers[column] if table.headers else "" for column in columns]
    return "+".join(
        name
        if name and table.headers.count(name) == 1 and not ("+" in name and names[1:])
        else str(column + 1)
        for name, column in zip(names, columns, strict=True)
    )


def column_flag(field: str, table: Table, *columns: int) -> str:
    return f"--column {field}={shlex.quote(column_name(table, columns))}"


def section_of(table: Table, layout: Layout, options: IngestOptions) -> dict[str, Any]:
    section = {name: value for name in _SAVED if (value := getattr(options, name))}
    if options.category_tree:
        section |= {
            "category_tree": str(options.category_tree.resolve()),
            "category_level": options.category_level,
        }
    columns = dict(options.columns)
    if layout.has_own_headers:
        # Naming shift_id would say that it is never a mere label.
        named = {field: each for field, each in layout.columns.items() if field != "shift_id"}
        columns = {field: column_name(table, each) for field, each in named.items()} | columns
    return section | ({"columns": columns} if columns else {})


def section_text(kind: str, section: Mapping[str, Any]) -> str:
    return tomlkit.dumps({"reading": {kind: dict(section)}}).strip()


def over(given: IngestOptions, saved: IngestOptions) -> IngestOptions:
    """The saved options, with those that were given in their place."""
    plain = IngestOptions()
    stated = {
        each.name: value
        for each in fields(given)
        if (value := getattr(given, each.name)) != getattr(plain, each.name)
    }
    stated |= {
        "columns": {**saved.columns, **given.columns},
        "statuses": {**saved.statuses, **given.statuses},
    }
    return replace(saved, **stated)
