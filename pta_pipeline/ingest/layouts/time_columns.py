"""Finds the columns that complete a time: its date and its zone."""

import re
from collections.abc import Mapping

from pta_pipeline.ingest.kinds import EXTRA_FIELDS, FILE_SHAPES, TIME_FIELDS
from pta_pipeline.ingest.layouts.names import TIERS, UNMARKED, name_and_zone, plain, time_name, unwrapped
from pta_pipeline.ingest.layouts.rivals import days_apart, either, refuse_either
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.table import Table
from pta_pipeline.ingest.zones import IANA_NAME

# Spreadsheets and databases put a time of day on their first day, or keep it as a fraction of a day.
DAY_ZERO = r"(?:1899-12-3[01]|1900-01-01|1970-01-01|12/30/1899|30[./]12[./]1899)[T ]"
DAY_FRACTION = r"0(?:[.,]\d+)?|\d[.,]\d+[eE]-0?\d"
_CLOCK = re.compile(
    rf"({DAY_ZERO})?\d\d?(:[\d:.]+|[.h]\d\d|(?= ?[ap]))\s*([ap]\.?m\.?)?"
    rf" ?([(\[]?[a-z/_]+[)\]]?|[-+][\d:]+)?|{DAY_FRACTION}",
    re.IGNORECASE,
)
_ROWS_OWN_DAY = ("shift", "work", "service", "trip", "order", "visit", "event", "task", "job", "delivery")
_LATER_DAY = "due|end|expir|deadline|deliver|drop|finish|until|clos|arriv"
_BOOKKEEPING_DAY = "load|export|updat|modif|sync|extract|pay|paid|invoice|report"
_WHOLE_ROW = ("", "local", "event", "source", "data", "record", "time", "timestamp", "date", "datetime")
_ZONE = "(timezone(name|id|offset)?|tz(name|id|offset)?|(utc|gmt)offset)(minutes|min|hours|seconds)?"


def with_dates(table: Table, kind: str, columns: Mapping[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
    """A column that holds only the time of day goes with its own column of dates, else with the row's."""
    stems = {
        column: found[1] or found[2] or ""
        for column, header in enumerate(table.headers)
        if (found := re.fullmatch("(.*)(?:date|day)|date(?!time)(.+)", time_name(header)))
        and any(re.search(r"\d\W+\w+\W+\d|\d{5}|\d[-/]\d", value) for value in table.sampled(column))
    }
    fields = [field for field in columns if field in TIME_FIELDS]
    owned = {
        field: [
            column
            for column, stem in stems.items()
            if stem
            and not {*TIERS[kind][field], time_name(table.headers[columns[field][-1]])}.isdisjoint(
                stem + end for end in ("", "at", "time")
            )
        ]
        for field in fields
    }
    free = [column for column in stems if not any(column in each for each in owned.values())]
    completed = dict(columns)
    for field in fields:
        clock = columns[field][-1]
        values = table.sampled(clock)
        if len(columns[field]) > 1 or sum(map(bool, map(_CLOCK.fullmatch, values))) <= len(values) / 2:
            continue
        zone = name_and_zone(table.headers[clock])[1]
        choices = (
            owned[field],
            [column for column in free if not stems[column]],
            [column for column in free if stems[column] in _ROWS_OWN_DAY],
            owned.get(FILE_SHAPES[kind].start, []),
        )
        fitting = (
            [each for each in days if name_and_zone(table.headers[each])[1] in (zone, UNMARKED)]
            for days in choices
        )
        if not (days := next(filter(None, fitting), None)):
            start = completed.get(FILE_SHAPES[kind].start, ())
            if len(choices[1]) == 1 and zone == UNMARKED:  # As utc_date beside time.
                completed[field] = (choices[1][0], clock)
            elif len(start) == 1 and field != FILE_SHAPES[kind].start and not free:
                completed[field] = (start[0], clock)
            continue
        if days == choices[2] and len(days) > 1 and field not in EXTRA_FIELDS:
            _refuse_dates(table, field, days, clock)
        later = [each for each in free if _may_be_later(table, each, stems[each], days[0])]
        if later and field != FILE_SHAPES[kind].start and not owned[field]:
            if field in EXTRA_FIELDS:
                continue
            _refuse_dates(table, field, [days[0], *later], clock)
        completed[field] = (days[0], clock)
    return completed


def _may_be_later(table: Table, column: int, stem: str, first: int) -> bool:
    """Whether a column of dates may be that of the row's end, where `first` is that of its start."""
    if table.sampled(column) == table.sampled(first) or re.search(_BOOKKEEPING_DAY, stem):
        return False
    gaps = (days_apart(*cells) for cells in table.sampled_pairs(first, column))
    return bool(re.search(_LATER_DAY, stem)) or any(gap is not None and 0 < gap <= 31 for gap in gaps)


def _refuse_dates(table: Table, field: str, days: list[int], clock: int) -> None:
    raise UnreadableError(
        f"the date of {field} could be {either(table, days)}. "
        f"Choose with --column {field}=DATE+{table.headers[clock]}."
    )


def zone_stem(header: str) -> str | None:
    """`start` for `start_timezone`. None if it is no column of zones."""
    found = re.fullmatch(f"(.*?){_ZONE}", plain(unwrapped(header)))
    return found[1] if found else None


def zone_columns(table: Table, columns: Mapping[str, tuple[int, ...]]) -> dict[str, int]:
    """By time field: a column such as `start_timezone` if there is one, else one such as `timezone`."""
    stems = {}
    for column, header in enumerate(table.headers):
        name, values = plain(unwrapped(header)), table.sampled(column)
        if (stem := zone_stem(header)) is not None:
            stems[column] = stem
        elif name in ("zone", "offset") and values:
            form = rf"{IANA_NAME}|UTC|[+-]\d\d:\d\d"
            stems |= {column: ""} if all(re.fullmatch(form, value) for value in values) else {}
    zones = {}
    for field in TIME_FIELDS & columns.keys() if stems else ():
        name = time_name(table.headers[columns[field][-1]])
        own = [column for column, stem in stems.items() if stem and name.startswith(stem)]
        fitting = own or [column for column, stem in stems.items() if stem in _WHOLE_ROW]
        named = [column for column in fitting if "offset" not in plain(table.headers[column])] or fitting
        if any(table.sampled(other) != table.sampled(named[0]) for other in named[1:]):
            refuse_either(table, "timezone", named)
        if named:
            zones[field] = named[0]
    return zones
