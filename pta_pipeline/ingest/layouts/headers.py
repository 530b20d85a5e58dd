"""Finds the fields in a table's headers."""

import re
from collections.abc import Mapping

from pta_pipeline.errors import unknown_name
from pta_pipeline.ingest.kinds import EXTRA_FIELDS, PLACES, SHAPES, TIME_FIELDS
from pta_pipeline.ingest.layouts.aliases import ALIASES
from pta_pipeline.ingest.layouts.names import (
    LOCAL,
    TIERS,
    UNMARKED,
    axis_name,
    header_zone,
    name_and_zone,
    plain,
    point_name,
    time_name,
    unwrapped,
)
from pta_pipeline.ingest.layouts.points import may_hold_points
from pta_pipeline.ingest.layouts.rivals import check_rivals, either, refuse_either
from pta_pipeline.ingest.layouts.time_columns import with_dates, zone_columns
from pta_pipeline.ingest.limits import NotDataError, UnreadableError
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.table import Layout, Table

# Headers that fit one of these are never taken for another kind.
_FIRST_KINDS = ("checkins", "workers", "tasks", "outcomes")
# Ignoring a column with one of these in its name would change who gets which task.
_HINTS = {
    "radius_km": "radius|range",
    "speed_kmh": "speed",
    "max_workers": "workers|places",
    "categories": "categor",
    "service_minutes": "service(time|sec|hour)|duration",
}


def layout_by_headers(table: Table, options: IngestOptions, kind: str | None) -> Layout:
    chosen = with_coordinates(table, options.columns)
    zone_header = chosen.pop("timezone", None)
    has_worker = bool(options.worker)
    kind = kind or _kind(table, chosen, has_worker)
    for field in chosen.keys() - ALIASES[kind].keys():
        raise unknown_name(f"--column field for {kind}", field, [*ALIASES[kind], *PLACES, "timezone"])
    if missing := _missing(table, kind, chosen, has_worker):
        may_be_positions = kind == "checkins" and not _missing(table, "positions", chosen, has_worker)
        place = next((name for name, fields in PLACES.items() if fields[0] == missing[0]), None)
        raise UnreadableError(
            f"no column found for {', '.join(missing)} among {_listing(table)}. "
            f"Name it with --column {missing[0]}=HEADER"
            + f", or one that holds both with --column {place}=HEADER" * bool(place)
            + ", or if the file is one person's, give --worker ID" * (missing[0] == "worker_id")
            + "."
            + " If it holds workers' positions, add --kind positions." * may_be_positions
        )
    columns, notes = _columns(table, kind, chosen)
    if has_worker and "worker_id" in columns.keys() - chosen.keys():
        numbers_rows = plain(table.headers[columns["worker_id"][0]]) == "id"  # In one person's file.
        columns = {field: each for field, each in columns.items() if field != "worker_id" or not numbers_rows}
    if table.headers and kind in SHAPES:
        columns = with_dates(table, kind, columns)
        notes += check_rivals(table, kind, columns, chosen)
    if "text" in columns and "venue_id" in columns and "venue_id" not in chosen:
        venue_header = table.headers[columns["venue_id"][0]]
        if plain(venue_header) == "placeid":  # A tweet's place is an area, not a venue.
            del columns["venue_id"]
    notes += _ignored(table, kind, columns, chosen)
    if kind == "workers" and "online_until" not in {*columns, *chosen}:
        notes.append(
            "It has no column for online_until, so each shift lasts max_shift_hours. "
            "If it has one, add --column online_until=HEADER."
        )
    notes += [] if options.ignore_offsets else _false_offsets(table, columns)
    return Layout(_family(table), kind, columns, *_zones(table, columns, zone_header, options), tuple(notes))


def _zones(
    table: Table, columns: Mapping[str, tuple[int, ...]], zone_header: str | None, options: IngestOptions
) -> tuple[dict[str, str], dict[str, int]]:
    """By time field, the zone that its header or format states, or else the column that has its zone."""
    times = {field: columns[field] for field in TIME_FIELDS & columns.keys()}
    if zone_header:
        return {}, dict.fromkeys(times, chosen_columns(table, {"timezone": zone_header})["timezone"][0])
    if options.source_timezone:
        return {}, {}
    zones = {
        field: zone
        for field, each in times.items()
        for column in each
        if (zone := "UTC" if column in table.utc_columns else header_zone(table.header(column)))
    }
    if zone_header == "" or options.ignore_offsets:
        return zones, {}
    return zones, zone_columns(table, {field: each for field, each in times.items() if field not in zones})


def with_coordinates(table: Table, chosen: Mapping[str, str]) -> dict[str, str]:
    """Puts the two fields of a position in place of its one name. In JSON they may be keys under it."""
    spelled_out = {field: name for field, name in chosen.items() if field not in PLACES}
    for place in chosen.keys() & PLACES.keys():
        inner = [header for header in table.headers if header.startswith(f"{chosen[place]}.")]
        point = next((header for header in inner if header.endswith(".coordinates")), chosen[place])
        if point == chosen[place] and not inner:
            chosen_columns(table, {place: point})  # So that an error names the option as it was given.
        for field in PLACES[place]:
            keys = (key for key in inner if axis_name(f"point.{key.rpartition('.')[2]}") == field[-3:])
            spelled_out.setdefault(field, next(keys, point))
    return spelled_out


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
                found = [each for each in found if name_and_zone(table.headers[each])[0] != "dueat"] or found
            taken |= set(found)
        elif field == "due_at" and any(
            name_and_zone(table.headers[each])[0] == "dueat"
            for each in (columns.get("expires_at", ()) if table.headers else ())
        ):
            continue
        if differ(found):
            if field not in EXTRA_FIELDS:
                refuse_either(table, field, found)
            notes.append(
                f"{field} could be {either(table, found)}, and is left empty. "
                f"Choose with --column {field}=HEADER."
            )
        elif found:
            columns[field] = (found[0],)
    return columns, notes


def chosen_columns(table: Table, chosen: Mapping[str, str]) -> dict[str, tuple[int, ...]]:
    def column(name: str) -> int | None:
        for headers, wanted in (
            (list(table.headers), name),
            (list(map(plain, table.headers)), plain(name)),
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


def _candidates(table: Table, kind: str, field: str, taken: set[int], *, loosely: bool = True) -> list[int]:
    """The columns that fit a field equally well and better than all others."""
    tiers, ranks = TIERS[kind][field], {}
    for column, header in enumerate(table.headers):
        name, zone = name_and_zone(header) if field in TIME_FIELDS else (plain(header), UNMARKED)
        looseness = 0
        if name not in tiers and loosely:
            name, looseness = _loose_name(table, column, field, tiers)
        if name in tiers and column not in taken:
            is_empty = field in TIME_FIELDS and not table.sampled(column)
            # The `id` of a GeoJSON feature says less than any name among its properties.
            is_outer_id = plain(header) == "id" and any(unwrapped(other) != other for other in table.headers)
            last_resorts = (column in table.added_columns, is_empty, name.endswith("date"), is_outer_id)
            ranks[column] = (last_resorts, looseness, zone, tiers[name])
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def _loose_name(table: Table, column: int, field: str, known: Mapping[str, int]) -> tuple[str, int]:
    """A header without what wraps or qualifies it, and how far that is from the header itself."""
    header = table.headers[column]
    if field in TIME_FIELDS:
        return time_name(header), 1
    if not field.endswith(("lat", "lon")):
        return plain(unwrapped(header)), 1
    if axis_name(header) in known:
        return axis_name(header), 1
    name = point_name(header) + field[-3:]
    return name if name in known and may_hold_points(table, column) else "", 2


def _missing(
    table: Table, kind: str, chosen: Mapping[str, str], has_worker: bool, *, loosely: bool = True
) -> list[str]:
    found = {
        field
        for field in ALIASES[kind]
        if chosen.get(field, _candidates(table, kind, field, set(), loosely=loosely))
    }
    if has_worker:
        found.add("worker_id")
    if "category_id" in found:
        found.add("category")
    if kind in ("checkins", "venues") and "venue_id" in found and found.isdisjoint({"lat", "lon"}):
        found |= {"lat", "lon"}  # The id joins it to a file that has the position.
    required = SHAPES[kind].required if kind in SHAPES else ("lat", "lon")
    return [field for field in required if field not in found]


def _kind(table: Table, chosen: Mapping[str, str], has_worker: bool) -> str:
    kinds = [kind for kind in SHAPES if chosen.keys() <= ALIASES[kind].keys()] or list(SHAPES)
    # A kind that the headers name outright goes before one that they can be made to fit.
    for loosely, is_one_persons in ((False, False), (True, False), (True, has_worker)):
        missing = {kind: _missing(table, kind, chosen, is_one_persons, loosely=loosely) for kind in kinds}
        if fitting := _fitting(table, [kind for kind in kinds if not missing[kind]], chosen):
            break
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
            "--column FIELD=HEADER or FIELD=NUMBER, for check-ins worker_id, lat and lon "
            "(or position) and checked_in_at."
        )
    return nearest


def _has(table: Table, kind: str, field: str, chosen: Mapping[str, str]) -> bool:
    return field in chosen or bool(_candidates(table, kind, field, set()))


def _fitting(table: Table, complete: list[str], chosen: Mapping[str, str]) -> list[str]:
    """Of the kinds whose needed fields are all there, those that the headers speak for most clearly."""

    def header(kind: str, field: str) -> str:
        found = [] if field in chosen else _candidates(table, kind, field, set())
        return name_and_zone(table.headers[found[0]])[0] if found else ""

    def doubt(kind: str) -> int | None:
        if kind == "workers" and not _has(table, kind, "online_until", chosen):
            return None if header(kind, "online_from") in ("start", "starttime", "startsat", "from") else 1
        if kind == "tasks" and header(kind, "lat").startswith("pickup"):
            return 1
        if kind == "checkins" and header(kind, "checked_in_at") == "date" and "workers" in complete:
            return 1 if _has(table, "workers", "online_until", chosen) else 0  # A roster's day.
        if kind == "positions":  # Without a status they look like check-ins.
            return 2 if _has(table, kind, "status", chosen) else None
        return 0 if kind in _FIRST_KINDS else 1

    doubts = {kind: level for kind in complete if (level := doubt(kind)) is not None}
    return [kind for kind, level in doubts.items() if level == min(doubts.values())]


def _ignored(
    table: Table, kind: str, columns: Mapping[str, tuple[int, ...]], chosen: Mapping[str, str]
) -> list[str]:
    return [
        f"Column {header!r} is ignored. If it holds {field}, in that unit, add --column {field}={header!r}."
        for field, hint in _HINTS.items()
        if field in ALIASES[kind] and field not in columns and field not in chosen
        for header in table.headers
        if re.search(hint, plain(header))
    ]


def _false_offsets(table: Table, columns: Mapping[str, tuple[int, ...]]) -> list[str]:
    return [
        f"Column {table.headers[column]!r} is called local but marked as UTC, and was read as UTC. "
        "If its digits are local time, ingest the file again with --ignore-offsets."
        for column in sorted(columns[field][-1] for field in TIME_FIELDS & columns.keys() if table.headers)
        if name_and_zone(table.headers[column])[1] == LOCAL
        and any(value.endswith(("+00:00", "Z")) for value in table.sampled(column))
    ]


def _family(table: Table) -> str:
    marks = {"trailid": "Massive-STEPS", "fsqplaceid": "Foursquare OS Places", "timezoneoffset": "TSMC2014"}
    names = set(map(plain, table.headers))
    if "utctimestamp" not in names:
        del marks["timezoneoffset"]
    return next((family for name, family in marks.items() if name in names), "table")


def _listing(table: Table) -> str:
    if not table.headers:
        return f"{max(map(len, table.sample), default=0)} columns without headers"
    return "the headers " + ", ".join(repr(header[:30]) for header in table.headers[:20])
