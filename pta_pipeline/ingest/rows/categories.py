"""Rolls categories up by a Foursquare category tree."""

import hashlib
import json
from pathlib import Path
from typing import Any

import polars as pl

from pta_pipeline.ingest.formats.json_records import as_list, dig, is_json, json_records
from pta_pipeline.ingest.formats.text import TextFile
from pta_pipeline.ingest.limits import UnreadableError


class CategoryTree:
    def __init__(self, path: Path, level: int) -> None:
        """Level 1 is the roots. Categories at or above the level stay as they are."""
        self._level = level
        self._by_id: dict[str, str] = {}
        self._by_name: dict[str, str] = {}
        self.unknown: set[str] = set()
        text = TextFile(path, None)
        for record in json_records(text) if is_json(text) else ():
            holder = dig(record.value, "response") or record.value
            for root in [holder] if dig(holder, "name") else as_list(dig(holder, "categories")):
                self._add(root, [])
        if not self._by_name:
            raise UnreadableError("it is not a category tree: JSON with a name and categories at each node.")
        self.fingerprint = hashlib.sha256(json.dumps([self._by_id, self._by_name]).encode()).hexdigest()[:32]

    def _add(self, node: Any, ancestors: list[str]) -> None:
        if isinstance(name := dig(node, "name"), str):
            path = [*ancestors, name]
            self._by_id[str(dig(node, "id"))] = rolled_up = path[: self._level][-1]
            self._by_name.setdefault(name.lower(), rolled_up)
            for child in as_list(dig(node, "categories")):
                self._add(child, path)

    def roll_up(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Ids go first, because Foursquare has renamed categories over the years."""
        if "categories" in rows.columns:
            each = pl.coalesce(self._named(pl.element()), pl.element())
            return rows.with_columns(pl.col("categories").list.eval(each).list.unique(maintain_order=True))
        if "category" not in rows.columns:
            return rows
        by_id = (
            pl.col("category_id")
            .str.strip_chars()
            .replace_strict(self._by_id, default=None, return_dtype=pl.String)
        )
        rolled_up = rows.select(pl.coalesce(by_id, self._named(pl.col("category")))).to_series()
        self.unknown.update(rows["category"].filter(rolled_up.is_null()).drop_nulls().unique())
        return rows.with_columns(category=pl.coalesce(rolled_up, "category"))

    def _named(self, category: pl.Expr) -> pl.Expr:
        return category.str.to_lowercase().replace_strict(self._by_name, default=None, return_dtype=pl.String)
