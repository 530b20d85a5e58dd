"""JSON records as a table: by a known layout, or else with a column for each key."""

import json
import shlex
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from itertools import islice
from typing import Any

import polars as pl

from pta_pipeline.ingest.formats.json_records import Record, json_records
from pta_pipeline.ingest.formats.text import TextFile
from pta_pipeline.ingest.layouts.names import TIERS, is_header, plain, unwrapped
from pta_pipeline.ingest.layouts.social import JSON_LAYOUTS, JsonLayout, Row
from pta_pipeline.ingest.layouts.words import says
from pta_pipeline.ingest.limits import MisfitError, NotDataError, check_columns
from pta_pipeline.ingest.table import NOT_A_ROW, SAMPLE_ROWS, Batch, Layout, Table

_BATCH_ROWS = 50_000
_LIST_KEYS = {"data", "items", "results", "records", "rows", "features", "value"}
_ZONE_KEYS = ("timezone", "tz")
_WORKER_KEYS = ("workerid", "courierid", "driverid", "riderid")  # A `user_id` there may be who asked.
_PLACED_OR_TIMED = "lat|latitude|location|coordinates|position|windows?|timestamp"
_Rows = Iterator[tuple[Record, Row, bool]]  # With whether the row is the whole record.


def json_layout(text: TextFile) -> JsonLayout | None:
    for record in islice(json_records(text), SAMPLE_ROWS):
        for layout in JSON_LAYOUTS:
            if isinstance(record.value, dict) and layout.recognises(record.value):
                return layout
    return None


def json_table(
    text: TextFile, known: JsonLayout | None, chosen: Mapping[str, str], sheet: str | None
) -> Table:
    is_known = cache(partial(is_header, chosen=chosen))
    passed_over: set[str] = set()

    def rows() -> _Rows:
        for record in json_records(text):
            if not isinstance(record.value, dict):
                yield record, {"fault": "the line is not a JSON object"}, True
            elif known:
                yield from ((record, row, False) for row in known.rows(record.value))
            else:
                row = dict(_flattened(record.value))
                key = _picked(row, sheet) if sheet else _wrapped(row, len(record.value), is_known)
                if key is None:
                    yield record, row, True
                else:
                    items = row[key]
                    passed_over.update(() if sheet else _other_lists(row, key))
                    yield from ((record, each, False) for each in _item_rows(items, row))
                    yield from [] if items else [(record, {"fault": NOT_A_ROW}, False)]

    # Keys vary between records, so only the whole file shows them all.
    headers = list(
        known.fields if known else {key: None for _, row, _ in rows() for key in row if key != "fault"}
    )
    check_columns(len(headers))
    if not headers:
        raise NotDataError("it holds no JSON objects.")
    sample = [[_text(row.get(key)) or "" for key in headers] for _, row, _ in islice(rows(), SAMPLE_ROWS)]

    def batches(layout: Layout) -> Iterator[Callable[[], Batch]]:
        keys, remaining = ["fault", *(headers[column] for column in layout.wanted)], rows()
        while True:
            cells, texts, share_read = [], [], 1.0
            for record, row, is_whole in islice(remaining, _BATCH_ROWS):
                values = [_text(row.get(key)) for key in keys]
                cells.append([record.line, *values])
                # A record of many rows is never quoted whole: it holds other people's data.
                texts.append(record.text if is_whole else ",".join(cell or "" for cell in values[1:]))
                share_read = record.share_read
            if not cells:
                return
            frame = pl.DataFrame(cells, schema=layout.cells_schema, orient="row")
            yield partial(Batch, frame, pl.Series(texts).gather, share_read)

    notes = (
        f"Its list {key!r} is not read. Read it with --sheet {shlex.quote(key)}"
        for key in sorted(passed_over)
    )
    return Table("JSON", headers, sample, batches, notes=tuple(notes))


def _picked(row: Row, sheet: str) -> str:
    lists = [key for key, value in row.items() if isinstance(value, list)]
    named = [key for key in lists if key == sheet] or [key for key in lists if key.endswith(f".{sheet}")]
    if len(named) != 1:
        raise MisfitError(
            f"it has no list {sheet!r}. Its lists are: {', '.join(map(repr, lists)) or 'none'}."
        )
    return named[0]


def _other_lists(row: Row, key: str) -> list[str]:
    """Stops at one whose objects are placed or timed, since it may be the one that is wanted."""
    others = {
        name: items
        for name, items in row.items()
        if name != key and isinstance(items, list) and items and isinstance(items[0], dict)
    }
    for name, items in others.items():
        if any(says(each, _PLACED_OR_TIMED) for each in _item_row(items[0])):
            _refuse_lists([key, name])
    return list(others)


def _refuse_lists(keys: list[str]) -> None:
    raise MisfitError(
        f"it holds several lists of rows: {', '.join(map(repr, keys))}. Read each with --sheet NAME."
    )


def _wrapped(row: Row, top_keys: int, is_known: Callable[[str], bool]) -> str | None:
    """The key of the rows in an envelope such as {"page": 1, "data": [...]}. None if it is a row itself."""
    lists = {key: value for key, value in row.items() if isinstance(value, list)}
    if not lists:
        return None
    own = sum(is_known(key) for key in row.keys() - lists.keys())
    names = {
        key: max(sum(map(is_known, _item_row(item))) for item in items[:20])
        for key, items in lists.items()
        if items and isinstance(items[0], dict)
    }
    if "features" in names:
        return "features"
    tables = [key for key, count in names.items() if count > own and count >= 3] if own < 4 else []
    if len(tables) > 1:
        _refuse_lists(tables)
    if not tables and (own < 3 or top_keys <= 4):
        tables = [key for key, count in names.items() if count >= own]
        tables = tables if len(tables) == 1 else [key for key in tables if key.split(".")[-1] in _LIST_KEYS]
        if not names and own < 3:
            tables = [key for key in lists if key.split(".")[-1] in _LIST_KEYS and not lists[key]]
    return tables[0] if len(tables) == 1 else None


def _item_rows(items: list[Any], envelope: Row) -> Iterator[Row]:
    """An envelope's zone and worker hold for the rows that name none."""
    outer = {key: value for key, value in envelope.items() if isinstance(value, str)}
    zones = [value for key, value in outer.items() if plain(key.split(".")[-1]) in _ZONE_KEYS]
    zone = {"timezone": zones[0]} if zones else {}
    worker = {key: value for key, value in outer.items() if plain(key) in _WORKER_KEYS}
    for row in map(_item_row, items):
        names = {plain(unwrapped(key)) for key in row} if zone or worker else set()
        row |= zone if names.isdisjoint(_ZONE_KEYS) else {}
        yield row | worker if worker and names.isdisjoint(TIERS["checkins"]["worker_id"]) else row


def _item_row(item: Any) -> Row:
    return dict(_flattened(item)) if isinstance(item, dict) else {"fault": "the item is not a JSON object"}


def _flattened(record: Row, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif prefix + key != "fault":
            yield prefix + key, value


def _text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
