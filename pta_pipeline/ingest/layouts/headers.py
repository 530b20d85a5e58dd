"""Settles what a table's columns mean, or says what is missing."""

from collections.abc import Mapping

from pta_pipeline.errors import unknown_name
from pta_pipeline.ingest.kinds import EXTRA_FIELDS, FILE_SHAPES, PLACES, TIME_FIELDS
from pta_pipeline.ingest.layouts.aliases import ALIASES
from pta_pipeline.ingest.layouts.events import with_row_for_each_event
from pta_pipeline.ingest.layouts.names import LOCAL, axis_name, header_zone, name_and_zone, plain
from pta_pipeline.ingest.layouts.proposal import BY_WORDS, LOOSELY, Proposer
from pta_pipeline.ingest.layouts.rivals import check_rivals, either, left_out, refuse_either
from pta_pipeline.ingest.layouts.time_columns import with_dates, zone_columns
from pta_pipeline.ingest.layouts.words import EVENTS
from pta_pipeline.ingest.limits import MisfitError, NotDataError, UnreadableError
from pta_pipeline.ingest.mapping import column_flag, column_name, section_text
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.table import Layout, Table


def layout_by_headers(table: Table, options: IngestOptions, kind: str | None) -> tuple[Table, Layout]:
    if kind == "outcomes":
        table = with_row_for_each_event(table, options.columns)
    chosen = with_coordinates(table, options.columns)
    zone_header = chosen.pop("timezone", None)
    every_field = {field: "" for fields in ALIASES.values() for field in fields}
    for field in chosen.keys() - every_field.keys():
        raise unknown_name(
            "--column field", field, [*ALIASES.get(kind or "", every_field), *PLACES, "timezone"]
        )
    named = dict.fromkeys(chosen, ()) | chosen_columns(table, chosen)
    proposer = Proposer(table, named, has_worker=bool(options.worker))
    kind = kind or proposer.kind() or _nearest_kind(proposer)
    for field in chosen.keys() - ALIASES[kind].keys():
        raise unknown_name(f"--column field for {kind}", field, [*ALIASES[kind], *PLACES, "timezone"])
    missing = proposer.missing(kind)
    lacks_worker = kind == "orders" and not (
        options.worker or "worker_id" in chosen or proposer.has(kind, "worker_id")
    )
    if lacks_worker and any(proposer.has(kind, each) for each in EVENTS) and proposer.possible_workers(kind):
        missing.append("worker_id")
    if missing:
        raise UnreadableError(_what_is_missing(proposer, kind, missing))
    columns, notes = _columns(proposer, kind)
    if options.worker and "worker_id" in columns.keys() - chosen.keys():
        numbers_rows = plain(table.headers[columns["worker_id"][0]]) == "id"  # In one person's file.
        columns = {field: each for field, each in columns.items() if field != "worker_id" or not numbers_rows}
    if table.headers and kind in FILE_SHAPES:
        columns = with_dates(table, kind, columns)
        notes += [*check_rivals(proposer, kind, columns), *left_out(proposer, kind, columns)]
    if "text" in columns and "venue_id" in columns and "venue_id" not in chosen:
        venue_header = table.headers[columns["venue_id"][0]]
        if plain(venue_header) == "placeid":  # A tweet's place is an area, not a venue.
            del columns["venue_id"]
    if kind == "workers" and "online_until" not in {*columns, *chosen}:
        notes.append(
            "It has no column for online_until, so each shift lasts max_shift_hours. "
            "If it has one, add --column online_until=HEADER."
        )
    notes += [] if options.ignore_offsets else _false_offsets(table, columns)
    zones = _zones(table, columns, zone_header, options)
    return table, Layout(_family(table), kind, columns, *zones, (*table.notes, *notes), has_own_headers=True)


def _nearest_kind(proposer: Proposer) -> str:
    kind, present = proposer.nearest_kind()
    if not proposer.chosen and present < 3:
        raise NotDataError(
            f"its layout is not known; it has {_listing(proposer.table)}. Give its --kind, and name its "
            "columns with --column FIELD=HEADER or FIELD=NUMBER, for check-ins worker_id, lat and lon "
            "(or position) and checked_in_at."
        )
    if kind == "workers" and not proposer.missing(kind):
        raise UnreadableError(
            f"no column found for online_until among {_listing(proposer.table)}. Name it with "
            "--column online_until=HEADER, or add --kind workers."
        )
    return kind


def _what_is_missing(proposer: Proposer, kind: str, missing: list[str]) -> str:
    """With a mapping to edit, in which the missing fields have their likeliest columns."""
    table, unused = proposer.table, proposer.unused(kind)
    found = {
        **proposer.chosen,
        **{field: tuple(each[:1]) for field, each in proposer.found(kind, BY_WORDS).items()},
    }
    lines = [
        section_text(
            kind,
            {
                "columns": {
                    field: column_name(table, found[field]) for field in ALIASES[kind] if field in found
                }
            },
        )
    ]
    flags = []
    for field in missing:
        sort = "time" if field in TIME_FIELDS else "degrees" if field.endswith(("lat", "lon")) else None
        guesses = (
            proposer.possible_workers(kind)
            if field.endswith("_id")
            else [each for each in unused if proposer.sort(each) == sort]
        )
        names = " or ".join(repr(table.headers[each]) for each in guesses[:5])
        lines.append(f'{field} = "HEADER"' + f"  # Perhaps {names}." * bool(names))
        flags.append(column_flag(field, table, *guesses) if len(guesses) == 1 else f"--column {field}=HEADER")
    has_steps = kind == "orders" and "lat" in missing and proposer.has(kind, "worker_id")
    without_worker = ", or if the file is one person's, give --worker ID"
    if kind == "orders":
        without_worker = ", or leave it out with --column worker_id= and read no outcomes"
    place = next((name for name, fields in PLACES.items() if fields[0] == missing[0]), None)
    return (
        f"no column found for {', '.join(missing)} among {_listing(table)}. "
        f"Name {'them' if missing[1:] else 'it'} with {' '.join(flags)}"
        + f", or one that holds both with --column {place}=HEADER" * bool(place)
        + without_worker * (missing[0] == "worker_id")
        + "."
        + " If it only says what became of tasks, add --kind outcomes." * has_steps
        + " If it holds workers' positions, add --kind positions."
        * (kind == "checkins" and not proposer.missing("positions"))
        + "\n".join(
            [f"\nRead as {kind}, its mapping is this. To edit it instead, put it in pta.toml:\n", *lines]
        )
        * (kind != "venues")
    )


def _columns(proposer: Proposer, kind: str) -> tuple[dict[str, tuple[int, ...]], list[str]]:
    """Where each field is, and warnings."""
    columns, notes = {field: each for field, each in proposer.chosen.items() if each}, []
    for field, found in proposer.found(kind, BY_WORDS).items():
        is_named = field in proposer.found(kind, LOOSELY) and field not in EXTRA_FIELDS
        if not proposer.differ(found):
            columns[field] = (found[0],)
        elif is_named or kind == "orders" or (kind in FILE_SHAPES and field in FILE_SHAPES[kind].required):
            refuse_either(proposer.table, field, found)
        else:
            notes.append(
                f"{field} could be {either(proposer.table, found)}, and is left empty. "
                f"Choose with --column {field}=HEADER."
            )
    return {field: columns[field] for field in ALIASES[kind] if field in columns}, notes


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
            raise MisfitError(f"--column {field}={name}: there is no such column among {_listing(table)}.")
        if found:
            columns[field] = found
    return columns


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
    return "the headers " + ", ".join(repr(header[:40]) for header in table.headers[:40] if header)
