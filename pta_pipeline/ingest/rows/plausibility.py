"""Warnings about data that parses and still looks wrong."""

import re
from importlib.resources import files

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pta_pipeline.base.geo import haversine_km
from pta_pipeline.base.wall_time import wall_time
from pta_pipeline.base.zones import zones_spanned

_QUIET_HOURS = 4
_NIGHT_STARTS = [23, 0, 1, 2, 3]
_LEAST_CHECKINS = 100
_SAMPLED_POSITIONS = 200  # From each batch.
# Within so few degrees the rows are one city, and loading the zones' borders is not worth its time.
_ONE_CITY_DEGREES = 1
_NOTABLE_SHARE = 0.05


class Plausibility:
    def __init__(self, timezone: str, *, has_local_hours: bool) -> None:
        self._timezone, self._has_local_hours = timezone, has_local_hours
        self._by_hour = np.zeros(24)
        self._positions: list[pl.DataFrame] = []

    def add(self, rows: pl.DataFrame) -> None:
        rows = rows.rename({"from_lat": "lat", "from_lon": "lon"}, strict=False)
        at_us = pl.selectors.datetime().dt.epoch("us")
        if (
            "lat" in rows.columns
            and (
                placed := rows.select("lat", "lon", pl.coalesce(at_us, 0).alias("at_us")).drop_nulls()
            ).height
        ):
            self._positions.append(placed.gather_every(placed.height // _SAMPLED_POSITIONS + 1))
        if "checked_in_at" in rows.columns:
            moments = rows["checked_in_at"].gather_every(rows.height // 20_000 + 1)
            hours = wall_time(moments, self._timezone).dt.hour()
            self._by_hour += np.bincount(hours.to_numpy(), minlength=24)

    def warnings(self) -> list[str]:
        return [
            warning for warning in (self._quiet_by_day(), self._swapped() or self._spans_zones()) if warning
        ]

    def _quiet_by_day(self) -> str | None:
        windows = np.sum([np.roll(self._by_hour, -shift) for shift in range(_QUIET_HOURS)], axis=0)
        start = int(windows.argmin())
        quietest, night = windows[start], windows[_NIGHT_STARTS].min()
        is_clear = night > 1.5 * quietest and night - quietest > 3 * np.sqrt(night + quietest)
        if self._by_hour.sum() < _LEAST_CHECKINS or not is_clear:
            return None
        return (
            f"The quietest hours are {start:02}:00 to {(start + _QUIET_HOURS) % 24:02}:00 in "
            f"{self._timezone}, not at night, so the times may be in another zone. If they are UTC, ingest "
            "the file again with --source-timezone UTC; add --ignore-offsets if it states false offsets."
        )

    def _swapped(self) -> str | None:
        if not self._positions:
            return None
        lat, lon, _ = (column.to_numpy() for column in pl.concat(self._positions))
        as_given_km, swapped_km = (
            km_from_zone(lat, lon, self._timezone),
            km_from_zone(lon, lat, self._timezone),
        )
        looks_swapped = ~(as_given_km <= 1000) & (is_uninhabited(lat) | (swapped_km < as_given_km / 3))
        if (looks_swapped & (np.abs(lon) <= 90)).mean() <= 0.5:
            return None
        return (
            f"Latitude and longitude look swapped: the rows lie around lat {np.median(lat):.1f}, "
            f"lon {np.median(lon):.1f}. If so, ingest the file again with "
            "--column lat=HEADER --column lon=HEADER, or for one column --position-order."
        )

    def _spans_zones(self) -> str | None:
        if self._has_local_hours or not self._positions:
            return None
        lat, lon, at_us = (column.to_numpy() for column in pl.concat(self._positions))
        if max(np.ptp(lat), np.ptp(lon)) < _ONE_CITY_DEGREES:
            return None
        zones = zones_spanned(lat, lon, at_us)
        if sum(list(zones.values())[1:]) < _NOTABLE_SHARE * len(lat):
            return None
        return (
            f"Its rows span time zones, such as {' and '.join(list(zones)[:2])}. To learn habits by the hour "
            'where each row lies, set hours = "local" in pta.toml.'
        )


def is_uninhabited(lat: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (lat < -60) | (lat > 80)


def km_from_zone(lat: NDArray[np.float64], lon: NDArray[np.float64], timezone: str) -> NDArray[np.float64]:
    """Not a number where the zone is named after no city."""
    city = _zone_city(timezone) or (np.nan, np.nan)
    return haversine_km(lat, lon, np.array(city[:1]), np.array(city[1:]))


def _zone_city(timezone: str) -> tuple[float, float] | None:
    """The position of the city that a zone is named after."""
    table = (files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8")
    found = re.search(rf"\t([+-]\d{{4}})\d*([+-]\d{{5}})\d*\t{re.escape(timezone)}\s", table)
    return (int(found[1]) / 100, int(found[2]) / 100) if found else None
