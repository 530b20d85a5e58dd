"""The record of each ingested file."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, get_args

import polars as pl

from pta_pipeline.ingest.kinds import MOMENT
from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.id_index import IdIndex
from pta_pipeline.store.inputs.parts import Part
from pta_pipeline.store.inputs.versions import stored_schema


@dataclass
class Source:
    number: int  # Its rows carry this.
    rank: int  # Its place in the order of files. A file read again keeps its place.
    file: str
    path: str
    kind: str
    layout: str
    ingested_at: datetime
    fingerprint: str  # Of its bytes.
    reading: str = ""  # The options that decide what a row means.
    selection: str = ""  # The options that decide which rows are wanted.
    venues: str = ""  # The fingerprint of the venues that it was joined to.
    rows_digest: str = ""
    rows: int = 0
    kept: int = 0
    duplicates: int = 0
    filtered: int = 0
    rejects: int = 0
    warnings: list[str] = field(default_factory=list)
    parts: list[str] = field(default_factory=list)  # Where its rows are, as `table/name`.

    @property
    def day(self) -> str:
        return f"{self.ingested_at:%Y-%m-%d}"


# The columns by which records are found without reading them all.
Indexed = Literal["fingerprint", "rows_digest", "kind"]
_COLUMN_TYPES: dict[object, pl.DataType] = {
    int: pl.Int64(),
    str: pl.String(),
    datetime: MOMENT,
    list[str]: pl.List(pl.String()),
}
SOURCES = pl.Schema({name: _COLUMN_TYPES[kind] for name, kind in Source.__annotations__.items()})


def sources_frame(sources: Iterable[Source]) -> pl.DataFrame:
    return pl.DataFrame([vars(source) for source in sources], schema=SOURCES)


def part_names(sources: Iterable[Source], table: str) -> set[str]:
    return {
        place.split("/")[1] for source in sources for place in source.parts if place.startswith(f"{table}/")
    }


def scan_sources(catalog: Catalog, among: Collection[Part] | None = None) -> pl.LazyFrame:
    parts = catalog.parts("sources").values() if among is None else among
    for part in parts:
        if not catalog.is_intact(part):
            raise catalog.damage(catalog.path(part))
    return scan_parts(catalog, "sources", parts)


def parts_with(catalog: Catalog, values: Collection[str], *, renews: bool = False) -> list[Part]:
    """Those of `sources` that may have one of the values in an `Indexed` column, oldest first."""

    def values_of(part: Part) -> pl.Series:
        return pl.concat(scan_parts(catalog, "sources", [part]).select(get_args(Indexed)).collect())

    wanted = pl.Series(list(values), dtype=pl.String)
    return list(IdIndex(catalog, "sources", values_of).candidates(wanted, renews=renews).values())


def newest_first(catalog: Catalog, kind: str) -> Iterator[pl.DataFrame]:
    """The records of a kind, a day of ingests at a time."""
    kinds = [kind, "orders"] if kind == "tasks" else [kind]
    for part in reversed(parts_with(catalog, kinds)):
        if (records := scan_sources(catalog, [part]).filter(pl.col("kind").is_in(kinds)).collect()).height:
            yield records


def last_news_us(catalog: Catalog, kind: str) -> int:
    """When rows of that kind last came that were not known; 0 if none have."""
    newest = pl.col("ingested_at").filter(pl.col("kept") > 0).max().dt.epoch("us")
    return next(filter(None, (records.select(newest).item() for records in newest_first(catalog, kind))), 0)


def scan_parts(catalog: Catalog, table: str, parts: Iterable[Part]) -> pl.LazyFrame:
    """Columns that a part is too old to have are null."""
    schema = SOURCES if table == "sources" else stored_schema(table)
    paths = [catalog.path(part) for part in parts]
    if not paths:
        return pl.LazyFrame(schema=schema)
    return pl.scan_parquet(
        paths, glob=False, hive_partitioning=False, schema=schema, missing_columns="insert"
    )


def scan_intact(catalog: Catalog, table: str, names: Iterable[str]) -> pl.LazyFrame:
    """Passes over the parts that are damaged or do not exist."""
    parts = filter(None, map(catalog.parts(table).get, names))
    return scan_parts(catalog, table, filter(catalog.is_intact, parts))


def as_sources(records: pl.LazyFrame) -> list[Source]:
    return [Source(**record) for record in records.sort("number").collect().iter_rows(named=True)]


def lost_sources(catalog: Catalog, table: str, name: str) -> list[Source]:
    """The files to ingest again to make a part whole."""
    part = catalog.parts(table)[name]
    is_lost = (
        pl.col("number").is_in(part.lost)
        if catalog.is_intact(part)
        else pl.col("parts").list.contains(f"{table}/{name}")
    )
    return as_sources(scan_sources(catalog).filter(is_lost))


def damage(catalog: Catalog, table: str, name: str) -> DamagedFileError:
    files = [source.path for source in lost_sources(catalog, table, name)]
    more = f" and {len(files) - 3:,} more" if len(files) > 3 else ""
    return DamagedFileError(
        catalog.path(catalog.parts(table)[name]),
        f"To repair it, ingest {', '.join(files[:3])}{more} again with the same options, "
        "or give up a file's rows with `pta remove`.",
    )
