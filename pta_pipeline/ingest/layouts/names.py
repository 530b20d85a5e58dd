"""What a header says, whatever its spelling: a name, and for a time its zone."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

from pta_pipeline.ingest.kinds import EXTRA_FIELDS
from pta_pipeline.ingest.layouts.aliases import ALIASES
from pta_pipeline.ingest.zones import ABBREVIATIONS, IANA_NAME

TIERS = {
    kind: {
        field: {name: tier for tier, names in enumerate(aliases.split(">")) for name in names.split()}
        for field, aliases in fields.items()
    }
    for kind, fields in ALIASES.items()
}
# Words such as "Priority" and "Pay" may as well be a title or a category, so they make no row a header.
_EVERY_NAME = {
    name for fields in TIERS.values() for field in fields.keys() - EXTRA_FIELDS for name in fields[field]
}
UTC, UNMARKED, LOCAL = range(3)
# As GeoJSON, ArcGIS, Airtable, Elasticsearch, GraphQL and MongoDB wrap a row's values.
_WRAPPING = re.compile(r"^(properties|attributes|fields|_source|node)\.|(\.\$\w+)+$")
_ZONE = re.compile(
    rf"(?<![a-z])({IANA_NAME}|(?:utc|gmt)[ _]?(?:[-+−]|plus|minus|)[ _]?\d\d?(?::?\d\d)?(?!\d)"
    r"|(?:utc|gmt|zulu)(?![a-z])|(?<=\()(?:eastern|central|mountain|pacific)[a-z ]*"
    # These are words too, so they count only at the end, and `est` only after a word for a time.
    rf"|(?:(?!(?-i:[Ww]es?t|[Ee]st))(?:{ABBREVIATIONS})|(?-i:[ECMP]T)|(?<=_)z|(?:(?<=_at_)|(?<=time_)|(?<=stamp_))est)"
    r"(?=[)\]]?$))",
    re.IGNORECASE,
)
_PLACE = (
    "location|loc|place|address|position|pos|point|geometry|(?:the)?geom|geography|geog|geojson|geo|gps|shape|wkt|wkb"
    "|coordinates?|coords?|lat(?:itude)?(?:lon|lng|long|longitude)|(?:lon|lng|long|longitude)lat(?:itude)?"
)
_AXIS = re.compile(
    rf"(.*?)(?:(?:{_PLACE})*(lat|latitude|lon|lng|long|longitude)(?:e[5-7]|deg|degrees)?|(?:{_PLACE})([xy]))"
)
_POINT = re.compile(rf"(.*?)(?:{_PLACE}){{0,3}}")
_remembered = lru_cache(maxsize=10_000)


@_remembered
def plain(header: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", header).casefold())


@_remembered
def name_and_zone(header: str) -> tuple[str, int]:
    name = plain(header)
    bare = re.sub("^(utc|gmt|local)|(utc|gmt|local)$", "", name)
    return bare or "time" * bool(name), UNMARKED if bare == name else LOCAL if "local" in name else UTC


def unwrapped(header: str) -> str:
    return _WRAPPING.sub("", header)


def header_zone(header: str) -> str | None:
    """The zone that a header names, wherever in it."""
    if "local" in plain(header) and name_and_zone(header)[1] == LOCAL:
        return None
    found = _ZONE.search(_in_words(header))
    says_utc = name_and_zone(header)[1] == UTC or re.search("(utc|(?<!m)gmt)(time|date|ts)", plain(header))
    return found[1] if found else "UTC" if says_utc else None


@_remembered
def time_name(header: str) -> str:
    """Without any zone or unit."""
    words = re.sub(r"(?i)[ _(]+(ms|millis|s|sec|seconds|iso)\)?$", "", _in_words(unwrapped(header)))
    return name_and_zone(_ZONE.sub("", words))[0]


@_remembered
def axis_name(header: str) -> str:
    """`pickuplat` for `pickup.location.latitudeE7`. Empty if the header is not a coordinate's."""
    found = _AXIS.fullmatch(plain(unwrapped(header))[:100])
    return (
        found[1] + ("lat" if (found[2] or found[3]) in ("lat", "latitude", "y") else "lon") if found else ""
    )


@_remembered
def point_name(header: str) -> str:
    """`pickup` for `pickup_location`."""
    found = _POINT.fullmatch(plain(unwrapped(header))[:100])
    return found[1] if found else header


def is_header(cell: str, chosen: Mapping[str, str]) -> bool:
    if not re.search(r"[^\W\d]", cell):
        return False
    return name_and_zone(unwrapped(cell))[0] in _EVERY_NAME or plain(cell) in map(plain, chosen.values())


def _in_words(header: str) -> str:
    return header if "/" in header else re.sub("(?<=[a-z])(?=[A-Z])|(?<=UTC)(?=[A-Z][a-z])", " ", header)
