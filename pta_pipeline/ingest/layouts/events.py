"""Outcomes that come as a column of times for each status."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import polars as pl

from pta_pipeline.ingest.layouts.names import header_zone
from pta_pipeline.ingest.layouts.proposal import Proposer
from pta_pipeline.ingest.layouts.words import PLANNED, says
from pta_pipeline.ingest.table import NULLS, Batch, Layout, Table

_STEPS = {"accepted_at": "accepted", "picked_up_at": "picked_up", "completed_at": "completed"}
_REFUSALS = {"declined": "declined|rejected", "abandoned": "abandoned"}


def with_row_for_each_event(table: Table, chosen: Mapping[str, str]) -> Table:
    """Adds the columns `at` and `status`. A table that has a status, or no such times, stays as it is."""
    proposer = Proposer(table, {})
    is_named = chosen.get("status", "status") != "status" or chosen.get("at") in table.headers
    if is_named or proposer.has("outcomes", "status"):
        return table
    found = {status: proposer.fitting("orders", field, set()) for field, status in _STEPS.items()}
    for status, pattern in _REFUSALS.items():
        named = (n for n, each in enumerate(table.headers) if says(each, pattern) and not says(each, PLANNED))
        found[status] = [column for column in named if proposer.sort(column) == "time"]
    events = {status: columns[0] for status, columns in found.items() if columns}
    zones = {
        "UTC" if each in table.utc_columns else header_zone(table.headers[each]) for each in events.values()
    }
    if len(zones) != 1 or any(len(columns) > 1 for columns in found.values()):
        return table
    width, zone = len(table.headers), zones.pop()

    def spread(read: Callable[[], Batch]) -> Batch:
        batch = read()
        cells, is_broken = batch.cells.with_row_index("place"), pl.col("fault").is_not_null()
        steps = [
            cells.filter(~is_broken, ~pl.col(str(column)).str.strip_chars().is_in(["", *NULLS])).with_columns(
                pl.col(str(column)).alias(str(width)), pl.lit(status).alias(str(width + 1))
            )
            for status, column in events.items()
        ]
        rows = pl.concat([*steps, cells.filter(is_broken)], how="diagonal").sort("place", maintain_order=True)
        return Batch(
            rows.drop("place"), lambda places: batch.text(rows["place"].gather(places)), batch.share_read
        )

    def batches(layout: Layout) -> Iterator[Callable[[], Batch]]:
        own = {*(column for column in layout.wanted if column < width), *events.values()}
        return (partial(spread, read) for read in table.batches(Layout("", "", {"cells": tuple(own)})))

    padded = ([*row[:width], *[""] * (width - len(row))] for row in table.sample)
    sample = [[*row, row[at], status] for row in padded for status, at in events.items() if row[at].strip()]
    # The times' own headers go, so that no other field takes them.
    headers = ["" if column in events.values() else header for column, header in enumerate(table.headers)]
    told = ", ".join(f"{status} at {table.headers[column]!r}" for status, column in events.items())
    return replace(
        table,
        format=f"{table.format}; {told}",
        headers=[*headers, f"at ({zone})" if zone else "at", "status"],
        sample=sample,
        batches=batches,
    )
