"""The spellings of a point in one cell."""

import polars as pl

from pta_pipeline.ingest.table import SAMPLE_ROWS, Table

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_DECIMAL = r"[-+]?\d+[.,]\d+"
_ITEM = rf"""\s*["']?({_NUMBER})°?["']?\s*"""
_HEIGHT = rf"""(?:[, ]\s*["']?{_NUMBER}["']?\s*)?"""
_KEY = r"""(?i)(?:^|[{(,; ])["']?(?:%s)["']?\s*[:=]""" + _ITEM + "(?:[,;}) ]|$)"
_LAT_KEYS, _LON_KEYS = "_?lat|_?latitude|y", "_?lon|_?lng|_?long|_?longitude|x"
# Forms that say which number is which, with the groups of the latitude and the longitude.
_ORDERED = {
    rf"(?i)^(?:srid=4326;)?point ?z?m? ?\({_ITEM} {_ITEM}{_HEIGHT}{_HEIGHT}\)$": (2, 1),
    rf"""^\{{.*["']coordinates["']\s*:\s*[\[(]{_ITEM},{_ITEM}{_HEIGHT}[\])]""": (2, 1),
    rf"^geo:{_ITEM},{_ITEM}(?:[,;?]|$)": (1, 2),
    r"^\(?([\d.]+°? ?[NS])[,; ]+([\d.]+°? ?[EW])\)?$": (1, 2),
    r"^\(?([\d.]+°? ?[EW])[,; ]+([\d.]+°? ?[NS])\)?$": (2, 1),
}
_PAIRS = (
    rf"^[\[({{]{_ITEM}[,; ]{_ITEM}{_HEIGHT}[\])}}]$",
    r"^([-+]?\d+\.\d+)°?\s*[,;|/ ]\s*([-+]?\d+\.\d+)°?$",
    rf"^\(?({_DECIMAL})(?:\s*[;| ]|, )\s*({_DECIMAL})\)?$",
    r"\s\(([-+]?\d+\.\d+), ?([-+]?\d+\.\d+)\)$",  # After an address, as cities' portals have it.
)
# Well-known binary in hex, as PostGIS and GeoParquet have it: plain, or marked as in degrees.
_BINARY = r"(?i)^01(?:01000000|01000020e6100000)([0-9a-f]{16})([0-9a-f]{16})$"


def stated_points(cells: pl.Series) -> pl.DataFrame:
    """As text: `lat` and `lon` where the cell says which is which, else nulls."""
    cell = pl.col("cell")

    def axis(place: int, keys: str) -> pl.Expr:
        binary = cell.str.extract(_BINARY, 2 - place).str.decode("hex").bin.reinterpret(dtype=pl.Float64)
        spelled = (cell.str.extract(form, groups[place]) for form, groups in _ORDERED.items())
        return pl.coalesce(*spelled, cell.str.extract(_KEY % keys), binary.cast(pl.String))

    return _tidied(cells).select(lat=axis(0, _LAT_KEYS), lon=axis(1, _LON_KEYS))


def bare_pairs(cells: pl.Series) -> pl.DataFrame:
    """As text, `first` and `second` where the cell is two numbers and does not say which is which."""

    def number(group: int) -> pl.Expr:
        return pl.coalesce(pl.col("cell").str.extract(form, group) for form in _PAIRS).str.replace(",", ".")

    return _tidied(cells).select(first=number(1), second=number(2))


def may_hold_points(table: Table, column: int) -> bool:
    """By its first values, however far down they are. In a file without rows, any column may."""
    cells = pl.Series(table.sampled(column), dtype=pl.String)
    if cells.is_empty() and table.sample:
        filled = (each[str(column)].replace("", None).drop_nulls() for each in table.whole(column))
        cells = next((each.head(SAMPLE_ROWS) for each in filled if len(each)), cells)
    return not table.sample or stated_points(cells)["lat"].count() + bare_pairs(cells)["first"].count() > 0


def _tidied(cells: pl.Series) -> pl.DataFrame:
    return (
        cells.str.replace_all(r"\s{2,}|[^\S ]", " ")
        .str.strip_chars()
        .str.replace_all("−", "-")
        .to_frame("cell")
    )
