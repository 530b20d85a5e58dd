"""Picks a kind's fields out of a table's cells, and undoes what saving a file does to text."""

import re

import polars as pl

from pta_pipeline.ingest.kinds import EXTRA_FIELDS, TIME_FIELDS
from pta_pipeline.ingest.layouts.aliases import ALIASES
from pta_pipeline.ingest.table import SAMPLE_ROWS, Layout, Table

_IDS = ("worker_id", "venue_id", "task_id")
_NAMES = (*_IDS, "category", "categories")
_PARSED = {"lat", "lon", *TIME_FIELDS} - EXTRA_FIELDS - {"online_until"}
_NULLS = ["\\n", "null", "none", "nan", "nat"]  # As programs write an empty cell, in lower case.
_NO_CATEGORY = ["-1", "-1.0", "\\N", "NULL", "null", "NaN", "nan", "NA", "N/A", "#N/A"]


def tidy_fields(cells: pl.DataFrame, table: Table, layout: Layout) -> pl.DataFrame:
    """`line`, `fault` and every field of the kind, as trimmed text that is null where it is empty."""
    fields = cells.select("line", "fault")
    for name in ALIASES[layout.kind]:
        # Without a name for the category, its id will do.
        columns = layout.columns.get(name) or layout.columns.get(f"{name}_id")
        if not columns:
            fields = fields.with_columns(pl.lit(None, pl.String).alias(name))
            continue
        values, *others = (cells[str(column)] for column in columns)
        for other in others:
            values = values.str.strip_chars() + " " + other.str.strip_chars()
        if name == "category":  # There are few of them, so each is tidied once.
            names = values.unique().drop_nulls()
            tidy = _tidy(names, name).replace(_NO_CATEGORY, None)
            values = values if tidy.equals(names) else values.replace(names, tidy)
        elif name not in ("text", "name", "category_id"):
            values = _tidy(values, name)
        if name in EXTRA_FIELDS or name == "online_until":
            values = values.set(values.str.to_lowercase().is_in(_NULLS).fill_null(False), None)
        if name in _IDS:
            values = _as_id(values, table.sampled(columns[0]))
        fields = fields.with_columns(values.alias(name))
    return fields


def _tidy(values: pl.Series, name: str) -> pl.Series:
    # Most columns need nothing done, and finding that out costs less than the steps below. Padding does no
    # harm to most numbers and times, so there a look at the first rows will do.
    lengths, probe = values.str.len_bytes(), values.head(SAMPLE_ROWS) if name in _PARSED else values
    is_ascii = lengths.sum() == values.str.len_chars().sum()
    if (
        is_ascii
        and lengths.min()
        and probe.str.len_bytes().sum() == probe.str.strip_chars().str.len_bytes().sum()
    ):
        return values
    values = values.str.normalize("NFC" if name in _NAMES else "NFKC")
    return values.str.replace_all("[\u200b\u200e\u200f]", "").str.strip_chars().replace("", None)


def _as_id(values: pl.Series, sample: list[str]) -> pl.Series:
    if len(sample) > 1 and all(re.fullmatch(r"-?\d+\.0", value) for value in sample):
        return values.str.strip_suffix(".0")  # As pandas writes whole numbers once one of them is missing.
    if any(value.startswith('="') for value in sample):
        return values.str.replace('^="(.*)"$', "$1")  # How a spreadsheet is made to keep leading zeros.
    return values
