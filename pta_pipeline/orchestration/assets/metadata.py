"""Stored facts and schemas, in the form that Dagster's UI shows."""

from collections.abc import Mapping
from typing import Any

import dagster as dg
import numpy as np
import polars as pl

from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.store.derived import Key, Record

COLUMN_SCHEMA = "dagster/column_schema"
PARTITION_ROWS = "dagster/partition_row_count"


def table_schema(columns: Mapping[str, object]) -> dg.TableSchema:
    """From names and types."""
    types = {
        name: "Datetime" if isinstance(kind, pl.Datetime) else str(kind) for name, kind in columns.items()
    }
    return dg.TableSchema([dg.TableColumn(name, kind) for name, kind in types.items()])


def stored_schema(pipeline: Pipeline, key: Key, record: Record) -> dict[str, dg.TableSchema]:
    """The columns of a product's tables, or a model's arrays; nothing if it has neither."""
    columns: dict[str, object] = {}
    # A table that bears the stage's own name is what the stage is known for.
    parts = [key.stage] if key.stage in record.files else list(record.files)
    for part in parts:
        with pipeline.derived.file(key, record, part).open("rb") as file:
            if file.name.endswith(".npz"):
                columns |= {name: f"{array.dtype}, {array.ndim}-d" for name, array in np.load(file).items()}
            else:
                prefix = f"{part}." if len(parts) > 1 else ""
                columns |= {prefix + name: kind for name, kind in pl.read_parquet_schema(file).items()}
    return {COLUMN_SCHEMA: table_schema(columns)} if columns else {}


def fact_metadata(facts: Mapping[str, Any]) -> dict[str, Any]:
    """Numbers stay numbers, so the UI plots them."""
    return {
        PARTITION_ROWS if name == "rows" else name: dg.MetadataValue.json(value)
        if isinstance(value, list)
        else value
        for name, value in facts.items()
        if value is not None
    }
