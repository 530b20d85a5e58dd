"""The ways in which files name a time zone."""

import re
from datetime import datetime, timedelta
from functools import cache
from typing import Literal
from zoneinfo import available_timezones

import polars as pl

from pta_pipeline.base.clock import MINUTE_US, zone
from pta_pipeline.base.wall_time import WALL, moments_of

UNKNOWN = "an unknown zone"
IANA_NAME = (
    r"(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Brazil|Canada|Etc|Europe|Indian|Pacific|US)"
    r"/[A-Za-z][\w/+-]*"
)
_NORTH_AMERICAN = {
    "eastern": "America/New_York",
    "central": "America/Chicago",
    "mountain": "America/Denver",
    "pacific": "America/Los_Angeles",
}
# The abbreviations of these zones mean one thing around the world. CST, PST, IST and BST do not.
_UNMISTAKABLE = (
    "America/New_York America/Denver Europe/Berlin Europe/Athens Europe/Lisbon Asia/Tokyo Asia/Seoul "
    "Asia/Hong_Kong Asia/Jakarta Africa/Johannesburg Australia/Sydney Pacific/Auckland"
)
ABBREVIATIONS = "[ecmp][sd]t|[cew]es?t|[bijk]st|hkt|wib|sast|ae[sd]t|nz[sd]t|msk|sgt|brt"
STATES_ZONE = (
    r"(?i):\d\d[\d.,]* ?([ap]m)? ?[(\[]?(z\b|utc|gmt|[+-]\d|[a-z]+/[a-z]|"
    rf"({ABBREVIATIONS})\b)|^\d{{9,19}}([.,]\d+)?$|^\d[.,]\d+e\+?\d+$"
)
_UTC = r"(etc/)?(utc|gmt|uct)|z|zulu|coordinated universal time|greenwich mean time|[+-]?0+(\.0)?"
_OFFSET = r"(?:(?:utc|gmt) ?|(?=\+|-0|-\d+:))([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?(?::00)?"


def resolved(text: str, home: str, *, is_label: bool) -> str:
    """An IANA name, an offset as `UTC+05:30`, or `UNKNOWN`. `home` is the zone of times that name none.

    A label stands for a whole column or place, so its EST is New York's time in summer too.
    """
    name = text.strip().lower().replace("−", "-")
    name = re.sub("[ _]?minus[ _]?", "-", re.sub("[ _]?plus[ _]?", "+", name))
    if re.fullmatch(_UTC, name):
        return "UTC"
    if offset := re.fullmatch(_OFFSET, name, re.ASCII):
        return f"UTC{offset[1]}{int(offset[2]):02}:{offset[3] or '00'}"
    if re.fullmatch(r"[+-]?\d{1,8}(\.\d+)?", name):
        # Neither its unit nor its sign is certain, so it can only confirm the zone that was assumed.
        seconds = {abs(offset.total_seconds()) for _, offset in _seasons(home)}
        return home if seconds & {abs(float(name)) * unit for unit in (0.001, 1, 60, 3600)} else UNKNOWN
    if re.fullmatch(r"local( time)?", name):
        return home
    american = re.fullmatch(
        r"(?:\(.*\) )?(eastern|central|mountain|pacific)(?: standard| daylight)?(?: time)?(?: \(us.*)?", name
    )
    for region, place in _NORTH_AMERICAN.items():
        if (american and american[1] == region) or name == f"{region[0]}t":
            return home if _seasons(home)[0][1] == _seasons(place)[0][1] else place
    if name.endswith(" time"):
        name = "".join(word[0] for word in name.split())
        if home.startswith("America/") and re.fullmatch("[ecmp][sd]t", name):
            return UNKNOWN  # China Standard Time is not Chicago's.
    if meaning := abbreviations(home).get(name):
        return meaning[0] if is_label else meaning[1]
    # As menus offer them: Berlin, or (UTC+01:00) Amsterdam, Berlin.
    city = re.sub(r"^\(.*\) |,.*", "", name).replace(" ", "_")
    return _names().get(city, UNKNOWN)


def is_remark(bracketed: str, home: str) -> bool:
    """Whether words in brackets after a time, such as (Thursday), say nothing about its zone."""
    looks_like_zone = re.fullmatch(r"(?i:utc|gmt|[+-]\d|\w+/\w).*|[A-Z]{2,5}|[A-Z][\w ]+ Time", bracketed)
    is_weekday = bracketed in ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
    return is_weekday or (not looks_like_zone and resolved(bracketed, home, is_label=False) == UNKNOWN)


def moments_us(wall_us: pl.Series, resolved_zone: str, repeated: Literal["first", "last"]) -> pl.Series:
    """When the clocks of a `resolved` zone show these times. In an unknown zone, that is null."""
    if offset := re.fullmatch(r"UTC([+-])(\d\d):(\d\d)", resolved_zone):
        return wall_us - int(offset[1] + "1") * (int(offset[2]) * 60 + int(offset[3])) * MINUTE_US
    if resolved_zone == UNKNOWN:
        return wall_us.clear(len(wall_us))
    return moments_of(wall_us.cast(WALL), resolved_zone, repeated).dt.epoch("us")


@cache
def abbreviations(home: str) -> dict[str, tuple[str, str]]:
    """For each that is clear in this part of the world, in lower case, its zone and its offset."""
    nearby = _NORTH_AMERICAN.values() if home.startswith(("America/", "US/", "Canada/")) else ()
    found = {}
    for place in (*_UNMISTAKABLE.split(), *nearby, home):
        for name, offset in _seasons(place):
            if name.isalpha() and name not in ("utc", "gmt"):
                hours, minutes = divmod(abs(offset) // timedelta(minutes=1), 60)
                found[name] = (place, f"UTC{'-' if offset.days < 0 else '+'}{hours:02}:{minutes:02}")
    return found


def _seasons(place: str) -> list[tuple[str, timedelta]]:
    moments = (datetime(2020, month, 15, tzinfo=zone(place)) for month in (1, 7))
    return [((moment.tzname() or "").lower(), moment.utcoffset() or timedelta()) for moment in moments]


@cache
def _names() -> dict[str, str]:
    known = sorted(available_timezones())
    places = [name for name in known if re.fullmatch(IANA_NAME, name) or re.search(r"T\d.DT$", name)]
    cities = {name.rpartition("/")[2].lower(): name for name in places if not name.startswith(("US", "Etc"))}
    return cities | {name.lower(): name for name in places}
