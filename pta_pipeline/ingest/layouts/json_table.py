"""JSON records as a table: by a known layout, or else with a column for each key."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import polars as pl

from pta_pipeline.ingest.formats.json_records import Record, json_records
from pta_pipeline.ingest.formats.text import TextFile
from pta_pipeline.ingest.layouts.social import JSON_LAYOUTS, JsonLayout, Row
from pta_pipeline.ingest.limits import NotDataError, check_columns
from pta_pipeline.ingest.table import SAMPLE_ROWS, Batch, Layout, Table

_BATCH_ROWS = 50_000
_Rows = Iterator[tuple[Record, Row]]


def json_layout(text: TextFile) -> JsonLayout | None:
    for record in islice(json_records(text), SAMPLE_ROWS):
        for layout in JSON_LAYOUTS:
            if isinstance(record.value, dict) and layout.recognises(record.value):
                return layout
    return None


def json_table(text: TextFile, known: JsonLayout | None) -> Table:
    def rows() -> _Rows:
        for record in json_records(text):
            if isinstance(record.value, dict):
                yield from ((record, row) for row in (known.rows if known else _plain_rows)(record.value))
            else:
                yield record, {"fault": "the line is not a JSON object"}

    # Keys vary between records, so only the whole file shows them all.
    headers = list(
        known.fields if known else {key: None for _, row in rows() for key in row if key != "fault"}
    )
    check_columns(len(headers))
    if not headers:
        raise NotDataError("it holds no JSON objects.")
    sample = [[_text(row.get(key)) or "" for key in headers] for _, row in islice(rows(), SAMPLE_ROWS)]

    def batches(layout: Layout) -> Iterator[Callable[[], Batch]]:
        keys, remaining = ["fault", *(headers[column] for column in layout.wanted)], rows()
        while True:
            cells, texts, share_read = [], [], 1.0
            for record, row in islice(remaining, _BATCH_ROWS):
                values = [_text(row.get(key)) for key in keys]
                cells.append([record.line, *values])
                # A record of many rows is never quoted whole: it holds other people's data.
                is_whole = not isinstance(record.value, dict) or not (known or _wrapped(record.value))
                texts.append(record.text if is_whole else ",".join(cell or "" for cell in values[1:]))
                share_read = record.share_read
            if not cells:
                return
            frame = pl.DataFrame(cells, schema=layout.cells_schema, orient="row")
            yield partial(Batch, frame, pl.Series(texts).gather, share_read)

    return Table("JSON", headers, sample, batches)


def _wrapped(record: Row) -> list[Any] | None:
    """The rows of a record such as {"tasks": [...]}."""
    lists = [
        value for value in record.values() if isinstance(value, list) and value and isinstance(value[0], dict)
    ]
    return lists[0] if len(lists) == 1 and len(record) <= 4 else None


def _plain_rows(record: Row) -> Iterator[Row]:
    for item in _wrapped(record) or [record]:
        yield dict(_flattened(item)) if isinstance(item, dict) else {"fault": "the item is not a JSON object"}


def _flattened(record: Row, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif prefix + key != "fault":
            yield prefix + key, value


def _text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
