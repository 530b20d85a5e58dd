"""Positions that are written in one cell, or as whole numbers."""

import re

import numpy as np
import polars as pl

from pta_pipeline.ingest.kinds import EXTRA_FIELDS, PLACES
from pta_pipeline.ingest.layouts.names import plain
from pta_pipeline.ingest.layouts.points import bare_pairs, stated_points
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.rows.plausibility import is_uninhabited, km_from_zone
from pta_pipeline.ingest.table import Layout, Table


class PositionReader:
    def __init__(self, table: Table, layout: Layout, timezone: str, order: str | None) -> None:
        self._table, self._columns = table, layout.columns
        self.used_options: set[str] = set()
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._noted_orders: set[str] = set()
        self._orders = {
            (lat, lon): self._order(layout.columns[lat][0], timezone, order, lat in EXTRA_FIELDS)
            for lat, lon in PLACES.values()
            if lat in layout.columns and layout.columns[lat] == layout.columns.get(lon)
        }
        orders = set(self._orders.values()) - {None}
        self.order = orders.pop() if len(orders) == 1 and self.notes else None
        # Unlike `order`, it passes over columns that hold only placeholders.
        self.noted_order = next(iter(self._noted_orders)) if len(self._noted_orders) == 1 else None
        # Some databases put the latitude first in POINT(...). With no bare pair, the option means that.
        self._is_text_swapped = order == "latlon" and not self.used_options

    def read(self, fields: pl.DataFrame) -> pl.DataFrame:
        """Leaves each coordinate as degrees, still in text. A cell that is no point gives no number."""
        for (lat, lon), order in self._orders.items():
            parts = stated_points(fields[lat])
            if self._is_text_swapped and (is_text := fields[lat].str.contains("(?i)point[ zm]*[(]")).any():
                self.used_options.add("position_order")
                parts = parts.with_columns(
                    lat=pl.when(is_text).then("lon").otherwise("lat"),
                    lon=pl.when(is_text).then("lat").otherwise("lon"),
                )
            if order:
                first, second = bare_pairs(fields[lat])
                pair = {"lat": first, "lon": second} if order == "latlon" else {"lat": second, "lon": first}
                parts = parts.select(pl.col(axis).fill_null(numbers) for axis, numbers in pair.items())
            fields = fields.with_columns(
                parts["lat"].fill_null(fields[lat]).alias(lat),
                parts["lon"].fill_null(fields[lon] + " is no point").alias(lon),
            )
        for name in {name for place in PLACES.values() for name in place} & self._columns.keys():
            if scale := re.search("e([5-7])$", plain(self._table.header(self._columns[name][0]))):
                written = pl.col(name).str.replace("−", "-")
                is_grouped = written.str.contains(r"^-?\d{1,3}([,. ']\d{3}){2,}$")
                written = pl.when(is_grouped).then(written.str.replace_all("[,. ']", "")).otherwise(written)
                number = written.cast(pl.Float64, strict=False)
                whole = number.round().cast(pl.Int64, strict=False).cast(pl.String)
                is_scaled = (number == number.round()) | (number.abs() > 180)
                fields = fields.with_columns(
                    pl.coalesce(pl.when(is_scaled).then(whole + f"e-{scale[1]}"), name).alias(name)
                )
        return fields

    def _order(self, column: int, timezone: str, given: str | None, is_optional: bool) -> str | None:
        """Of the column's bare pairs. None where it has none, or where an optional one leaves it open."""
        header = self._table.header(column)
        pairs = pl.concat(
            bare_pairs(cells[str(column)])
            .select(pl.col("first", "second").cast(pl.Float64, strict=False), cells["line"])
            .drop_nulls()
            for cells in self._table.whole(column)
        )
        if pairs.is_empty():
            return None
        if (pairs["first"] == pairs["second"]).all():  # Such as the placeholder (0, 0).
            return "latlon"
        self.used_options.add("position_order")
        shown = {self._stated_order(header), _order_shown(pairs, timezone)} - {None}
        order = given or (shown.pop() if len(shown) == 1 else None)
        if order:
            self.notes.append(f"{header!r} has the {'latitude' if order == 'latlon' else 'longitude'} first")
            self._noted_orders.add(order)
            return order
        first, second, line = pairs.row(0)
        doubt = (
            f"({first}, {second}) in line {line} of {header!r} could have the latitude or the longitude "
            "first. Say which with --position-order latlon or --position-order lonlat."
        )
        if not is_optional:
            raise UnreadableError(doubt)
        self.warnings.append(doubt)
        return None

    def _stated_order(self, header: str) -> str | None:
        if header.endswith(".coordinates") and f"{header.rpartition('.')[0]}.type" in self._table.headers:
            return "lonlat"  # GeoJSON.
        if re.search("(lon|lng|long|longitude)lat", plain(header)):
            return "lonlat"
        return "latlon" if re.search("lat(itude)?(lon|lng)", plain(header)) else None


def _order_shown(pairs: pl.DataFrame, timezone: str) -> str | None:
    """The order, if the other one puts the rows off the map or on the ice, or far from the zone's city."""
    pairs = pairs.filter((pl.col("first") != pl.col("second")) & pl.col("first").is_finite())
    if pairs.is_empty():
        return None
    first, second = pairs["first"].to_numpy(), pairs["second"].to_numpy()
    for order, lat, lon in (("latlon", first, second), ("lonlat", second, first)):
        is_shown = ~is_uninhabited(lat) & is_uninhabited(lon)
        with np.errstate(invalid="ignore"):
            km, swapped_km = km_from_zone(lat, lon, timezone), km_from_zone(lon, lat, timezone)
        is_shown |= (np.abs(lat) <= 90) & (km < 2500) & (swapped_km > np.maximum(3 * km, 1500))
        if is_shown.mean() > 0.9:
            return order
    return None
