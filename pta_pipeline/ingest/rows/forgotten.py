"""Finds the rows of people who have asked to be forgotten."""

import hashlib
import unicodedata
from collections.abc import Collection

import polars as pl

FORGOTTEN = "of forgotten workers"


def worker_hash(worker_id: str) -> str:
    """All that is remembered of a forgotten worker."""
    return hashlib.sha256(unicodedata.normalize("NFC", worker_id).encode(errors="replace")).hexdigest()[:24]


def is_forgotten(worker_ids: pl.Series, hashes: Collection[str]) -> pl.Series:
    return worker_ids.is_in(_among(worker_ids, hashes)).fill_null(False)


def mentions_forgotten(rejects: pl.DataFrame, hashes: Collection[str]) -> pl.Series:
    """In a broken line the id may be in any cell."""
    cells = (
        rejects["text"]
        .str.extract_all(r"""[^\t,;|"'={}\[\]]+""")
        .list.eval(pl.element().str.strip_chars(" :"))
    )
    found = cells.list.set_intersection(_among(cells.explode(), hashes)).list.len() > 0
    return found.fill_null(False) | is_forgotten(rejects["worker_id"], hashes)


def _among(values: pl.Series, hashes: Collection[str]) -> pl.Series:
    found = [value for value in values.unique().drop_nulls() if worker_hash(value) in hashes]
    return pl.Series([found], dtype=pl.List(pl.String))
