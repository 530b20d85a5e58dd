"""A user's table of numeric features, with a row for each category."""

import math
from pathlib import Path

import polars as pl

from pta_pipeline.ingest.formats.delimited import delimited_table
from pta_pipeline.ingest.formats.parquet import parquet_table
from pta_pipeline.ingest.formats.text import TextFile
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.table import NOT_A_ROW, Layout, Table


def read_feature_table(path: Path) -> pl.DataFrame:
    """`category` as text, and every other named column as numbers. An empty cell is null."""
    table = _open(path)
    keys = [place for place, header in enumerate(table.headers) if _is_category(header)]
    features = {name: place for place, name in enumerate(table.headers) if name and place not in keys}
    if len(keys) != 1 or not features:
        raise UnreadableError("it needs one `category` column, and at least one column of numbers.")
    layout = Layout("features", "features", {"category": tuple(keys), "features": tuple(features.values())})
    rows: dict[str, list[float | None]] = {}
    for cells in (cells for batch in table.batches(layout) for cells in batch().cells.iter_rows(named=True)):
        category, line = (cells[str(keys[0])] or "").strip(), cells["line"]
        if cells["fault"] == NOT_A_ROW:
            continue
        if cells["fault"] or not category or category in rows:
            cause = cells["fault"] or (
                f"{category!r} has a row already" if category else "it has no category"
            )
            raise UnreadableError(f"line {line}: {cause}.")
        rows[category] = [_number(cells[str(place)], name, line) for name, place in features.items()]
    schema = {"category": pl.String, **dict.fromkeys(features, pl.Float64)}
    return pl.DataFrame([(category, *numbers) for category, numbers in rows.items()], schema, orient="row")


def _is_category(header: str) -> bool:
    return header.strip().lower() == "category"


def _open(path: Path) -> Table:
    with path.open("rb") as file:
        if file.read(4) == b"PAR1":
            return parquet_table(path)
    # Any word may name a feature, so the header is the first row that is all words.
    return delimited_table(TextFile(path, None), lambda cell: cell.strip()[:1].isalpha())


def _number(text: str | None, name: str, line: int) -> float | None:
    if text is None or not text.strip():
        return None
    try:
        if math.isfinite(number := float(text.replace(",", "."))):
            return number
    except ValueError:
        pass
    raise UnreadableError(f"line {line}: {name} is {text!r}, not a number.")
