"""Finds the fields in a table's headers."""

import re
import unicodedata
from collections.abc import Mapping

from pta_pipeline.errors import unknown_name
from pta_pipeline.ingest.kinds import EXTRA_FIELDS, SHAPES, TIME_FIELDS
from pta_pipeline.ingest.layouts.aliases import ALIASES
from pta_pipeline.ingest.limits import NotDataError, UnreadableError
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.table import Layout, Table

_TIERS = {
    kind: {
        field: {name: tier for tier, names in enumerate(aliases.split(">")) for name in names.split()}
        for field, aliases in fields.items()
    }
    for kind, fields in ALIASES.items()
}
# Words such as "Priority" and "Pay" may as well be a title or a category, so they make no row a header.
_EVERY_NAME = {
    name for fields in _TIERS.values() for field in fields.keys() - EXTRA_FIELDS for name in fields[field]
}
# Headers that fit one of these are never taken for another kind.
_FIRST_KINDS = ("checkins", "workers", "tasks", "outcomes")
_UTC, _UNMARKED, _LOCAL = range(3)
# Ignoring a column with one of these in its name would change who gets which task.
_HINTS = {
    "radius_km": "radius|range",
    "speed_kmh": "speed",
    "max_workers": "workers|places",
    "categories": "categor",
    "service_minutes": "service(time|sec|hour)|duration",
}


def _plain(header: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", header).casefold())


def _name_and_zone(header: str) -> tuple[str, int]:
    name = _plain(header)
    bare = re.sub("^(utc|gmt|local)|(utc|gmt|local)$", "", name)
    return bare or "time" * bool(name), _UNMARKED if bare == name else _LOCAL if "local" in name else _UTC


def is_header(cell: str, chosen: Mapping[str, str]) -> bool:
    if not re.search(r"[^\W\d]", cell):
        return False
    return _name_and_zone(cell)[0] in _EVERY_NAME or _plain(cell) in map(_plain, chosen.values())


def layout_by_headers(table: Table, options: IngestOptions) -> Layout:
    chosen = options.columns
    kind = options.kind or _kind(table, chosen)
    for field in chosen.keys() - ALIASES[kind].keys():
        raise unknown_name(f"--column field for {kind}", field, ALIASES[kind])
    if missing := _missing(table, kind, chosen):
        may_be_positions = kind == "checkins" and not _missing(table, "positions", chosen)
        raise UnreadableError(
            f"no column found for {', '.join(missing)} among {_listing(table)}. "
            f"Name it with --column {missing[0]}=HEADER."
            + " If it holds workers' positions, add --kind positions."
            * may_be_positions
        )
    columns, notes = _columns(table, kind, chosen)
    if "text" in columns and "venue_id" in columns and "venue_id" not in chosen:
        venue_header = table.headers[columns["venue_id"][0]]
        if _plain(venue_header) == "placeid":  # A tweet's place is an area, not a venue.
            del columns["venue_id"]
    utc_fields = frozenset(
        field
        for field in TIME_FIELDS & columns.keys()
        if table.headers and _name_and_zone(table.headers[columns[field][-1]])[1] == _UTC
    )
    notes += _ignored(table, kind, columns, chosen)
    if kind == "workers" and "online_until" not in {*columns, *chosen}:
        notes.append(
            "It has no column for online_until, so each shift lasts max_shift_hours. "
            "If it has one, add --column online_until=HEADER."
        )
    notes += [] if options.ignore_offsets else _false_offsets(table, columns)
    return Layout(_family(table), kind, columns, utc_fields, "text" in columns, tuple(notes))


def _columns(
    table: Table, kind: str, chosen: Mapping[str, str]
) -> tuple[dict[str, tuple[int, ...]], list[str]]:
    """Where each field is, and warnings."""

    def differ(found: list[int]) -> bool:
        return any(table.sampled(other) != table.sampled(found[0]) for other in found[1:])

    columns, notes = chosen_columns(table, chosen), []
    taken = {column for each in columns.values() for column in each}
    for field in ALIASES[kind]:
        found = [] if field in chosen else _candidates(table, kind, field, taken)
        if field == "expires_at":
            # due_at stands in for it where nothing else does, and then means nothing more.
            if differ(found):
                found = [each for each in found if _name_and_zone(table.headers[each])[0] != "dueat"] or found
            taken |= set(found)
        elif field == "due_at" and any(
            _name_and_zone(table.headers[each])[0] == "dueat"
            for each in (columns.get("expires_at", ()) if table.headers else ())
        ):
            continue
        if differ(found):
            names = " or ".join(f"{table.headers[column]!r} (column {column + 1})" for column in found)
            advice = f"Choose with --column {field}=HEADER."
            if field not in EXTRA_FIELDS:
                raise UnreadableError(f"{field} could be {names}. {advice}")
            notes.append(f"{field} could be {names}, and is left empty. {advice}")
        elif found:
            columns[field] = _with_date(table, found[0]) if field in TIME_FIELDS else (found[0],)
    return columns, notes


def chosen_columns(table: Table, chosen: Mapping[str, str]) -> dict[str, tuple[int, ...]]:
    def column(name: str) -> int | None:
        for headers, wanted in (
            (list(table.headers), name),
            (list(map(_plain, table.headers)), _plain(name)),
        ):
            if wanted and wanted in headers:
                return headers.index(wanted)
        width = len(table.headers) or max(map(len, table.sample), default=0)
        return int(name) - 1 if name.isdecimal() and 0 < int(name) <= width else None

    columns = {}
    for field, name in chosen.items():
        names = [name] if column(name) is not None else name.split("+") if name else []
        found = tuple(place for place in map(column, names) if place is not None)
        if len(found) < len(names):
            raise UnreadableError(
                f"--column {field}={name}: there is no such column among {_listing(table)}."
            )
        if found:
            columns[field] = found
    return columns


def _candidates(table: Table, kind: str, field: str, taken: set[int]) -> list[int]:
    """The columns that fit a field equally well and better than all others."""
    tiers, ranks = _TIERS[kind][field], {}
    for column, header in enumerate(table.headers):
        name, zone = _name_and_zone(header) if field in TIME_FIELDS else (_plain(header), _UNMARKED)
        if name in tiers and column not in taken:
            is_empty = field in TIME_FIELDS and not table.sampled(column)
            ranks[column] = (is_empty, name.endswith("date"), zone, tiers[name])
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def _missing(table: Table, kind: str, chosen: Mapping[str, str]) -> list[str]:
    found = {field for field in ALIASES[kind] if chosen.get(field, _candidates(table, kind, field, set()))}
    if "category_id" in found:
        found.add("category")
    if kind in ("checkins", "venues") and "venue_id" in found and found.isdisjoint({"lat", "lon"}):
        found |= {"lat", "lon"}  # The id joins it to a file that has the position.
    required = SHAPES[kind].required if kind in SHAPES else ("lat", "lon")
    return [field for field in required if field not in found]


def _kind(table: Table, chosen: Mapping[str, str]) -> str:
    kinds = [kind for kind in SHAPES if chosen.keys() <= ALIASES[kind].keys()] or list(SHAPES)
    missing = {kind: _missing(table, kind, chosen) for kind in kinds}
    fitting = _fitting(table, [kind for kind in kinds if not missing[kind]], chosen)
    if len(fitting) > 1:
        raise UnreadableError(f"its headers fit {' and '.join(fitting)}. Say which with --kind.")
    if fitting:
        return fitting[0]
    named = {field for field in ALIASES["venues"] if _candidates(table, "venues", field, set())}
    is_timeless = not any(_candidates(table, kind, SHAPES[kind].start, set()) for kind in _FIRST_KINDS)
    if (
        is_timeless
        and "worker_id" in missing.get("checkins", ())
        and {"venue_id", "category", "lat", "lon"} <= named
    ):
        return "venues"
    kinds = [kind for kind in kinds if kind != "positions"] or kinds
    if "workers" in kinds and not _has(table, "workers", "online_until", chosen):
        missing["workers"].append("online_until")
    needed = {kind: len({*SHAPES[kind].required, SHAPES[kind].end}) for kind in kinds}
    if "trips" in kinds and len(kinds) > 1 and len(missing["trips"]) > 2:
        kinds.remove("trips")
    nearest = max(kinds, key=lambda kind: needed[kind] - 2 * len(missing[kind]))
    if missing[nearest] == ["online_until"]:
        raise UnreadableError(
            f"no column found for online_until among {_listing(table)}. Name it with "
            "--column online_until=HEADER, or for shifts without an end add --kind workers."
        )
    if not chosen and needed[nearest] - len(missing[nearest]) < 3:
        raise NotDataError(
            f"its layout is not known; it has {_listing(table)}. Name its columns with "
            "--column FIELD=HEADER or FIELD=NUMBER, for check-ins worker_id, lat, lon and checked_in_at."
        )
    return nearest


def _has(table: Table, kind: str, field: str, chosen: Mapping[str, str]) -> bool:
    return field in chosen or bool(_candidates(table, kind, field, set()))


def _fitting(table: Table, complete: list[str], chosen: Mapping[str, str]) -> list[str]:
    """Of the kinds whose needed fields are all there, those that the headers speak for most clearly."""

    def header(kind: str, field: str) -> str:
        found = [] if field in chosen else _candidates(table, kind, field, set())
        return _name_and_zone(table.headers[found[0]])[0] if found else ""

    def doubt(kind: str) -> int | None:
        if kind == "workers" and not _has(table, kind, "online_until", chosen):
            return None if header(kind, "online_from") in ("start", "starttime", "startsat", "from") else 1
        if kind == "tasks" and header(kind, "lat").startswith("pickup"):
            return 1
        if kind == "positions":  # Without a status they look like check-ins.
            return 2 if _has(table, kind, "status", chosen) else None
        return 0 if kind in _FIRST_KINDS else 1

    doubts = {kind: level for kind in complete if (level := doubt(kind)) is not None}
    return [kind for kind, level in doubts.items() if level == min(doubts.values())]


def _with_date(table: Table, column: int) -> tuple[int, ...]:
    """A column that holds only the time of day goes with the column of dates."""
    values = table.sampled(column)
    if (
        sum(bool(re.fullmatch(r"\d\d?:[\d:.]+\s*([ap]m)?", value, re.I)) for value in values)
        > len(values) / 2
    ):
        zone = _name_and_zone(table.headers[column])[1]
        for other, header in enumerate(table.headers):
            name, marked = _name_and_zone(header)
            if name in ("date", "day", "checkindate") and marked in (zone, _UNMARKED):
                return other, column
    return (column,)


def _ignored(
    table: Table, kind: str, columns: Mapping[str, tuple[int, ...]], chosen: Mapping[str, str]
) -> list[str]:
    return [
        f"Column {header!r} is ignored. If it holds {field}, in that unit, add --column {field}={header!r}."
        for field, hint in _HINTS.items()
        if field in ALIASES[kind] and field not in columns and field not in chosen
        for header in table.headers
        if re.search(hint, _plain(header))
    ]


def _false_offsets(table: Table, columns: Mapping[str, tuple[int, ...]]) -> list[str]:
    return [
        f"Column {table.headers[column]!r} is called local but marked as UTC, and was read as UTC. "
        "If its digits are local time, ingest the file again with --ignore-offsets."
        for column in sorted(columns[field][-1] for field in TIME_FIELDS & columns.keys() if table.headers)
        if _name_and_zone(table.headers[column])[1] == _LOCAL
        and any(value.endswith(("+00:00", "Z")) for value in table.sampled(column))
    ]


def _family(table: Table) -> str:
    marks = {"trailid": "Massive-STEPS", "fsqplaceid": "Foursquare OS Places", "timezoneoffset": "TSMC2014"}
    names = set(map(_plain, table.headers))
    if "utctimestamp" not in names:
        del marks["timezoneoffset"]
    return next((family for name, family in marks.items() if name in names), "table")


def _listing(table: Table) -> str:
    if not table.headers:
        return f"{max(map(len, table.sample), default=0)} columns without headers"
    return "the headers " + ", ".join(repr(header[:30]) for header in table.headers[:20])
