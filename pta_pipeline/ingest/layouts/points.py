"""The spellings of a point in one cell."""

import polars as pl

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_DECIMAL = r"[-+]?\d+[.,]\d+"
_ITEM = rf"""\s*["']?({_NUMBER})°?["']?\s*"""
_HEIGHT = rf"""(?:[, ]\s*["']?{_NUMBER}["']?\s*)?"""
_KEY = r"""(?i)(?:^|[{(,; ])["']?(?:%s)["']?\s*[:=]""" + _ITEM + "(?:[,;}) ]|$)"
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


def point_parts(cells: pl.Series) -> pl.DataFrame:
    """As text: `lat` and `lon` where the cell says which is which, else `first` and `second`, else nulls."""
    cell = pl.col("cell")

    def axis(place: int, keys: str) -> pl.Expr:
        binary = cell.str.extract(_BINARY, 2 - place).str.decode("hex").bin.reinterpret(dtype=pl.Float64)
        spelled = (cell.str.extract(form, groups[place]) for form, groups in _ORDERED.items())
        return pl.coalesce(*spelled, cell.str.extract(_KEY % keys), binary.cast(pl.String))

    def of_pair(group: int) -> pl.Expr:
        return pl.coalesce(cell.str.extract(form, group) for form in _PAIRS).str.replace(",", ".")

    tidied = cells.str.replace_all(r"\s+", " ").str.strip_chars().str.replace_all("−", "-")
    return tidied.to_frame("cell").select(
        lat=axis(0, "_?lat|_?latitude|y"),
        lon=axis(1, "_?lon|_?lng|_?long|_?longitude|x"),
        first=of_pair(1),
        second=of_pair(2),
    )


def has_points(cells: list[str]) -> bool:
    parts = point_parts(pl.Series(cells, dtype=pl.String))
    return parts["lat"].count() + parts["first"].count() > 0
