"""Stops where another column may be the one that is wanted, and warns of those that look like a field."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import NoReturn

import polars as pl

from pta_pipeline.ingest.kinds import FILE_SHAPES, TIME_FIELDS
from pta_pipeline.ingest.layouts.aliases import ALIASES
from pta_pipeline.ingest.layouts.names import axis_name, header_zone, plain, time_name, unwrapped
from pta_pipeline.ingest.layouts.proposal import BY_WORDS, Proposer
from pta_pipeline.ingest.layouts.words import (
    BOOKKEEPING,
    DEVICES,
    ID,
    JOBS,
    PEOPLE,
    PICKUP,
    PLANNED,
    UNITS,
    says,
)
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.mapping import column_flag
from pta_pipeline.ingest.table import Table
from pta_pipeline.ingest.zones import STATES_ZONE

# Each of these may as well be a customer, or for `id` the row's number.
_WEAK_WORKERS = ("id", "userid", "uid", "user", "username", "authorid", "rider", "riderid")
_NO_PEOPLE = (
    "zone|team|group|fleet|depot|hub|store|site|branch|area|region|city|country|market|location|venue|company"
    "|org|tenant|type|status|categor|role|skill|shift|route|order|task|job|manager|supervisor|valid|paid|grid"
)
_VISIT = r"check(?:ed)? ?in\w*|visit\w*"
_EVENT = rf"{_VISIT}|event\w*|occur\w*|happen\w*|arriv\w*|^date$|^date ?time"
_NO_EVENTS = rf"{PLANNED}|(?:receiv|upload|process|expir|creat|publish|offer)\w*|server|sent"
_Columns = Mapping[str, tuple[int, ...]]


def refuse_either(table: Table, field: str, columns: list[int]) -> NoReturn:
    raise UnreadableError(f"{field} could be {either(table, columns)}. Choose with --column {field}=HEADER.")


def either(table: Table, columns: list[int]) -> str:
    return " or ".join(f"{table.headers[column]!r} (column {column + 1})" for column in columns)


def check_rivals(proposer: Proposer, kind: str, columns: _Columns) -> Iterator[str]:
    """Gives a warning for each rival that does no harm in this file."""
    table, used = proposer.table, _used(proposer.table, columns)
    found = {field: each[-1] for field, each in columns.items() if field not in proposer.chosen}

    def others(own: int) -> list[int]:
        return [
            column
            for column in range(len(table.headers))
            if column not in used
            and table.sampled(column) not in ([], table.sampled(own))
            and not {value.lower() for value in table.sampled(column)} <= {"true", "false", "yes", "no"}
        ]

    own = found.get("worker_id")
    if own is not None and (rivals := _other_workers(proposer, own, others(own))):
        refuse_either(table, "worker_id", [own, *rivals])
    if (own := found.get("task_id")) is not None:
        yield from _other_tasks(table, kind, own, others(own))
    start = FILE_SHAPES[kind].start
    if (own := found.get(start)) is not None and len(columns[start]) == 1:
        for rival in others(own):
            if _may_date_the_row(proposer, kind, own, rival) and _is_another_time(table, own, rival):
                refuse_either(table, start, [own, rival])


def left_out(proposer: Proposer, kind: str, columns: _Columns) -> Iterator[str]:
    """A warning for each unused column that looks like a field which is left empty."""
    table, found = proposer.table, proposer.found(kind, BY_WORDS)
    told = _used(table, columns).union(*found.values())
    empty = [field for field in ALIASES[kind] if field not in {*columns, *proposer.chosen, *found}]
    for field in empty:
        is_covered = {"is_cancelled": "cancelled_at", "duration_minutes": "ended_at"}.get(field) in columns
        for column in () if is_covered or kind == "checkins" else proposer.hinting(kind, field, told):
            told.add(column)
            yield (
                f"Column {table.headers[column]!r} is ignored. If it holds {field}"
                f"{', in that unit' * (field in UNITS and field != 'pay')}, "
                f"add {column_flag(field, table, column)}"
            )
    is_bare = kind == "checkins" and "venue_id" not in columns
    if is_bare and not proposer.missing("orders") and proposer.name("orders", "task_id") != "id":
        yield "It also has the columns of orders. If its rows are jobs, remove it and add --kind orders."
    if kind not in ("tasks", "orders", "workers"):
        return
    for column, header in enumerate(table.headers):
        if column in told or says(header, BOOKKEEPING) or not table.sampled(column):
            continue
        is_place = axis_name(header).endswith("lat") or proposer.is_point(column)
        is_time = kind != "workers" and proposer.is_moment(column)
        fields = [
            each for each in empty if (each.endswith("lat") if is_place else is_time and each in TIME_FIELDS)
        ]
        fields = ["lat"] if is_place and says(header, PICKUP) else fields
        if fields := [each for each in fields if each not in ("updated_at", "dropoff_ready_at")]:
            yield (
                f"Column {header!r} is ignored. If it holds {' or '.join(fields)}, say so, as in "
                + column_flag(fields[0], table, column)
            )


def _used(table: Table, columns: _Columns) -> set[int]:
    return {column for each in columns.values() for column in each}.union(table.added_columns)


def _other_workers(proposer: Proposer, own: int, others: list[int]) -> list[int]:
    """Those that name a worker outright, else those that group the rows another way."""
    table = proposer.table
    if (name := plain(unwrapped(table.headers[own]))) not in _WEAK_WORKERS:
        return []
    people = f"{PEOPLE}|person|member|operator|partner|account" if name == "id" else f"{PEOPLE}|taxi|cab"
    named = [
        column
        for column in others
        if says(table.headers[column], rf"^(?:\w+ )?(?:{people}) ?(?:user)? ?(?:{ID})?$")
        and not says(table.headers[column], "rider" if "rider" in name else "")
        and not says(table.headers[column], "^(?:user|is|has|max|num|previous|preferred) ")
    ]
    faint = f"(?:{PEOPLE}) ?(?:name|email|phone)"
    if name == "id":
        faint += (
            f"|^(?:user|person|full)? ?(?:name|email|phone)$|^(?:{DEVICES})$|^(?!.*(?:{_NO_PEOPLE})).+id$"
        )
    return named or [
        column
        for column in others
        if says(table.headers[column], faint) and _is_no_person(table, own, column, name == "id")
    ]


def _other_tasks(table: Table, kind: str, own: int, others: list[int]) -> Iterator[str]:
    """Stops where another id tells apart rows that would be merged."""
    name = plain(unwrapped(table.headers[own]))
    nouns = "task|stop|leg" if kind == "outcomes" else f"{JOBS}|leg|waypoint"
    pattern = f"^(?:{nouns}) ?(?:{ID}|seq|sequence|index)$|^task$"
    if kind == "outcomes" and name == "taskid":
        return
    for rival in others:
        header = table.headers[rival]
        if says(header, pattern) or (
            kind != "outcomes" and name not in ("taskid", "id") and plain(unwrapped(header)) in ("id", "uuid")
        ):
            pairs = _pairs(table, own, rival)
            if pairs[str(own)].n_unique() < pairs.height:
                refuse_either(table, "task_id", [own, rival])
            if name not in ("taskid", "id"):
                yield (
                    f"task_id is {table.headers[own]!r}, so rows that share it are about one task. "
                    f"If it is {header!r}, add {column_flag('task_id', table, rival)}"
                )


def _may_date_the_row(proposer: Proposer, kind: str, own: int, rival: int) -> bool:
    """When a row was created is often when it was loaded, or for an outcome when its task was."""
    name, header = time_name(proposer.table.headers[own]), proposer.table.headers[rival]
    if not name.startswith("created"):
        return kind == "checkins" and name in ("timestamp", "ts") and says(header, _VISIT)
    if kind in ("checkins", "tasks", "orders"):
        return says(header, _EVENT if kind == "checkins" else r"publish\w*|posted|releas\w*")
    if says(header, _EVENT):
        return True
    ours, theirs = (set(proposer.table.sampled(column)) for column in (own, rival))
    if proposer.sort(rival) not in ("time", "date") or says(header, f"{ID}|phone|imei|{_NO_EVENTS}"):
        return False
    if kind == "positions":  # A time that many rows share, such as a shift's start, is not theirs.
        return 2 * len(theirs) > len(ours) and not says(header, BOOKKEEPING)
    tasks = [proposer.table.sampled(each) for each in proposer.found(kind, BY_WORDS).get("task_id", [])]
    is_log = any(len(set(ids)) < len(ids) for ids in tasks)
    if says(header, BOOKKEEPING):
        return not is_log and says(header, "updated|modified|changed")
    return not is_log or 2 * len(theirs) > len(ours)


def _pairs(table: Table, own: int, rival: int) -> pl.DataFrame:
    cells = pl.col(str(own), str(rival)).str.strip_chars().replace("", None)
    return pl.concat(each.select(cells).drop_nulls().unique() for each in table.whole(own, rival)).unique()


def _is_no_person(table: Table, own: int, rival: int, may_number_rows: bool) -> bool:
    """Whether the rival's values mostly come with several ids, or a customer's id with several of them."""
    pairs = _pairs(table, own, rival)
    ids, people = (pairs[str(column)].n_unique() for column in (own, rival))
    return people < 0.8 * ids or (not may_number_rows and ids < 0.8 * people)


def _is_another_time(table: Table, own: int, rival: int) -> bool:
    """The same moment in another zone, or just its date, is no rival."""
    headers = (table.headers[own], table.headers[rival])
    names_zone = any(header_zone(header) or "local" in plain(header) for header in headers)
    for cells in table.sampled_pairs(own, rival):
        ours, theirs = (re.findall(r"(\d\d?):(\d\d)", cell)[:1] for cell in cells)
        gap = days_apart(*cells)
        if abs(gap or 0) > 1:
            return True
        if not (theirs or re.fullmatch(r"1\d{9}(\d{3})?", cells[1])):
            continue
        is_zoned = names_zone or any(re.search(STATES_ZONE, cell) for cell in cells)
        if not (ours and theirs):
            if "local" not in plain(headers[1]):
                return True
        elif int(ours[0][1]) % 30 != int(theirs[0][1]) % 30 if is_zoned else (gap or ours != theirs):
            return True
    return False


def days_apart(one: str, other: str) -> int | None:
    """From one date in numbers to another, by the order of day and month that makes it least."""
    gaps = []
    for form in ("%Y %m %d", "%d %m %Y", "%m %d %Y"):
        with suppress(ValueError):
            start, end = (
                datetime.strptime(" ".join(re.findall(r"\d+", cell)[:3]), form) for cell in (one, other)
            )
            gaps.append((end - start).days)
    return min(gaps, key=abs, default=None)
