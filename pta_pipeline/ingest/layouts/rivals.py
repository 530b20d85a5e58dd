"""Stops where a header that may mean several things stands beside one that may be what is wanted."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import NoReturn

import polars as pl

from pta_pipeline.ingest.kinds import SHAPES
from pta_pipeline.ingest.layouts.names import header_zone, plain, time_name, unwrapped
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.table import Table
from pta_pipeline.ingest.zones import STATES_ZONE

PEOPLE = (
    "worker|courier|driver|rider|employee|emp|staff|agent|technician|tech|engineer|shopper|dasher|contractor"
    "|runner|collector|inspector|cleaner|assignee|assignedto|deliveryperson|deliveryman|deliverypartner"
    "|(?:delivered|completed|accepted|handled|collected)by"
)
_ID = "(id|uuid|guid|no|nr|num|number|code|key|ref)"
_NO_PEOPLE = (
    "zone|team|group|fleet|depot|hub|store|site|branch|area|region|city|country|market|location|venue|company"
    "|org|tenant|type|status|categor|role|skill|shift|route|order|task|job|manager|supervisor|valid|paid|grid"
)
# By weak name: rivals that always stop the ingest, and those that do if they group the rows another way.
_CUSTOMER = (f"(assigned)?({PEOPLE})(user)?{_ID}?", f"({PEOPLE})(name|email|phone)")
_ROW_NUMBER = (
    f"(assigned)?({PEOPLE}|person|member|operator|partner|account)(user)?{_ID}?",
    f"({PEOPLE}|user|person|full)?(name|email|phone)|device|vehicle|imei|(?!.*({_NO_PEOPLE})).+id",
)
_WORKER_RIVALS = {
    "id": _ROW_NUMBER,
    **dict.fromkeys(("userid", "uid", "user", "username", "authorid"), _CUSTOMER),
}
_TASK_RIVALS = {
    "tasks": f"id|uuid|task|(task|job|stop|leg|delivery|shipment|parcel|package|visit|ticket){_ID}",
    "outcomes": f"task|(task|stop|leg){_ID}",
}
_VISIT = "checkin|checkedin|visit"
_EVENT = f"{_VISIT}|event|occur|happen|^date$|^datetime"
# When a row was created is often when it was loaded.
_CREATED_RIVALS = {
    "checkins": f"{_EVENT}|arriv",
    "outcomes": f"{_EVENT}|complet|deliver|finish|respon|status|outcome",
    "positions": f"{_EVENT}|gps|fix|device|captur|record|locat|position",
    "tasks": "publish|posted|releas",
}


def refuse_either(table: Table, field: str, columns: list[int]) -> NoReturn:
    raise UnreadableError(f"{field} could be {either(table, columns)}. Choose with --column {field}=HEADER.")


def either(table: Table, columns: list[int]) -> str:
    return " or ".join(f"{table.headers[column]!r} (column {column + 1})" for column in columns)


def check_rivals(
    table: Table, kind: str, columns: Mapping[str, tuple[int, ...]], chosen: Mapping[str, str]
) -> Iterator[str]:
    """Gives a warning for each rival that does no harm in this file."""
    used = {column for each in columns.values() for column in each}.union(table.added_columns)
    names = [plain(unwrapped(header)) for header in table.headers]
    found = {field: each[-1] for field, each in columns.items() if field not in chosen}

    def unused(pattern: str, own: int) -> list[int]:
        return [
            column
            for column, name in enumerate(names)
            if column not in used
            and re.fullmatch(pattern, name)
            and table.sampled(column) not in ([], table.sampled(own))
            and not {value.lower() for value in table.sampled(column)} <= {"true", "false", "yes", "no"}
        ]

    if (own := found.get("worker_id")) is not None and names[own] in _WORKER_RIVALS:
        strong, faint = _WORKER_RIVALS[names[own]]
        rivals = unused(strong, own) or [
            rival for rival in unused(faint, own) if _is_no_person(table, own, rival, names[own] == "id")
        ]
        if rivals:
            refuse_either(table, "worker_id", [own, *rivals])
    if (own := found.get("task_id")) is not None and names[own] not in ("taskid", "id"):
        for rival in unused(_TASK_RIVALS[kind], own):
            pairs = _pairs(table, own, rival)
            if pairs[str(own)].n_unique() < pairs.height:
                refuse_either(table, "task_id", [own, rival])
            yield (
                f"task_id is {table.headers[own]!r}, so rows that share it are about one task. "
                f"If it is {table.headers[rival]!r}, add --column task_id={table.headers[rival]!r}."
            )
    field = SHAPES[kind].start if kind in _CREATED_RIVALS else ""
    if (own := found.get(field)) is not None and len(columns[field]) == 1:
        name = time_name(table.headers[own])
        is_vague = kind == "checkins" and name in ("timestamp", "ts")
        pattern = _CREATED_RIVALS[kind] if name.startswith("created") else _VISIT if is_vague else None
        for rival in unused(f".*?({pattern}).*", own) if pattern else ():
            if _is_another_time(table, own, rival):
                refuse_either(table, field, [own, rival])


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
