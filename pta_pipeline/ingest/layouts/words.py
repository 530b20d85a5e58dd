"""What a column may mean, by the words and the unit in its header and by the sort of its values."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

from pta_pipeline.ingest.layouts.names import unwrapped
from pta_pipeline.ingest.layouts.points import may_hold_points
from pta_pipeline.ingest.table import NULLS, SAMPLE_ROWS, Table

PEOPLE = (
    "worker|courier|driver|rider|employee|emp|staff|agent|technician|tech|engineer|shopper|dasher|contractor"
    "|runner|collector|inspector|cleaner|assignee|assigned ?to|delivery ?(?:person|man|partner)"
    "|(?:delivered|completed|accepted|handled|collected) ?by"
)
JOBS = "task|job|order|delivery|shipment|parcel|package|ticket|booking|request|appointment|visit|stop|ride"
DEVICES = "device|vehicle|tracker|imei|unit|asset|truck|van|taxi|cab"
CUSTOMERS = "customer|client|passenger|recipient|receiver|consignee|buyer"
ID = "id|uuid|guid|no|nr|num|number|code|key|ref|reference"
BOOKKEEPING = r"(?:updat|modif|chang|sync|export|extract|import|ingest|insert|invoic|load|etl)\w*|paid"
PLANNED = (
    r"(?:estim|expect|predict|plan|sched|promis|request|prefer)\w*|est|eta|target|quoted|desired|window|slot"
    "|earliest|latest|due|deadline|by|before|after|until|from|sla|ready"
)
PICKUP = r"pickup|pick|origin\w*|from|start|source|src|store|restaurant|merchant|vendor|shop|sender"
_DROPOFF = r"drop\w*|dest|destination|deliver\w*"
_FAR_END = f"{_DROPOFF}|to|end|{CUSTOMERS}"
_OPENS, _CLOSES = r"start\w*|begin\w*|from|opens?|earliest", r"end|ends|ended|until|till|to|closes?|finish\w*"
WINDOW = "windows?|slot|tw|timeslot"
_BOOKED = rf"{WINDOW}|appointment|sched\w*"
_FILLERS = f"the|when|at|on|of|is|was|time|date|datetime|timestamp|ts|dt|utc|local|actual|{ID}"
_AXES = {"lat": "lat|latitude", "lon": "lon|lng|long|longitude"}
_TIME_WORDS = "at|on|by|when|time|date|datetime|timestamp|ts|start|end|from|until|deadline"

_MINUTES = {"ms|millis": 1 / 60_000, "s|secs?|seconds?": 1 / 60, "mins?|minutes?": 1, "h|hrs?|hours?": 60}
_KM = {r"km|kms|kilomet\w+": 1, "mi|miles?": 1.609344, "m|meters?|metres?": 0.001, "ft|feet": 0.0003048}
_KMH = {
    "km ?h|km hr|kmph|kph|km per hour": 1,
    "mph|mi h|miles per hour": 1.609344,
    "m ?s|mps|met(?:er|re)s per second": 3.6,
    "kn|kts?|knots?": 1.852,
}
# By field, what each unit is worth in the field's own.
UNITS: Mapping[str, Mapping[str, float]] = {
    **dict.fromkeys(("service_minutes", "dropoff_minutes", "duration_minutes"), _MINUTES),
    "radius_km": _KM,
    "speed_kmh": _KMH,
    "pay": {"cents?|pence|centavos|paise": 0.01},
}
YES, NO = ("true", "t", "yes", "y", "1", "1.0"), ("false", "f", "no", "n", "0", "0.0")
_BOUND = r"""["']?(\d\d?:\d\d(?::\d\d)?(?: ?[apAP][mM])?|\d{10,13}|\d[^,"']{5,}?\d:\d\d[^,"']*?)["']?"""
SPAN = rf"^[\[(]{{0,2}}\s*{_BOUND}(?:\s*[,–/]\s*| - | to |-){_BOUND}\s*[\])]{{0,2}}$"
# The first that most of a column's values fit is its sort.
_SORTS = {
    "flag": "|".join(map(re.escape, (*YES, *NO))),
    "span": r"(?!.*\d[T ][\d:.]+-\d\d:\d\d$)" + SPAN,
    "time": r"[^{\[]{0,30}\d:\d\d.{0,45}|1\d{9}(\d{3}){0,3}([.,]\d+)?|4\d{4}[.,]\d+|\d\d? ?[ap]m",
    "date": r"\d{1,4}([-/. ])\w{1,9}\1\d{2,4}",
    "degrees": r"[-+−]?\d{1,3}[.,]\d{3,}",
    "number": r"\D{0,4}\d[\d.,'’\s]*\D{0,12}|[\d.,hms ]+|PT[\d.HMS]+",
}
_ACCEPTED_SORTS = {
    "id": ("flag", "number", "text", "time"),  # Ten digits may be an id, and so may a lone 1.
    "time": ("time", "date"),
    "bound": ("time", "date", "span"),
    "amount": ("number", "degrees", "flag", "time", "text"),
    "count": ("number", "degrees", "flag"),
    "word": ("text", "number", "flag"),
}


class Rule(NamedTuple):
    """Each is a pattern of whole words."""

    sort: str
    needs: tuple[str, ...]
    never: str = ""
    only: str = ""  # If given, the header has no words but these, the needed ones and fillers.


def _rule(sort: str, *needs: str, never: str = "", only: str = "") -> Rule:
    return Rule(sort, needs, never, only)


def _place(prefix: str, *needs: str, never: str) -> dict[str, list[Rule]]:
    return {prefix + axis: [_rule(axis, *needs, never=never)] for axis in _AXES}


_ELSEWHERE = rf"{PEOPLE}|accept\w*|cancel\w*|billing|depot|hub|warehouse|city"
_NOT_THE_JOBS = f"{PEOPLE}|{CUSTOMERS}|{BOOKKEEPING}|user|account|store|merchant|payment|card|license|offer"
_NO_EVENT = rf"{PLANNED}|{BOOKKEEPING}|cancel\w*|duration|mins?|minutes|took|wait\w*|payment|attempt\w*"
_WORKER = [_rule("id", f"(?:{PEOPLE})(?:id)?", only="assigned|active|current|delivery|field|user|name")]
_TASK = [_rule("id", f"(?:{JOBS})(?:id)?", only="work|service")]
_STATUS = [_rule("word", "status|state|outcome|result|event", only=f"{JOBS}|current|final|name|type")]
_ANYWHERE = _place("", never=f"{PICKUP}|{_FAR_END}|home")
_SHIFT_SPAN = _rule("span", f"{WINDOW}|shift|hours|availability", never="break|lunch")
_OFF_SHIFT = rf"break|lunch|contract|employ\w*|hired?|licen[cs]e|{BOOKKEEPING}"
_ON_SITE = r"service|dwell|on ?site|handling|unload\w*"
_NOT_ON_SITE = r"travel|trip|driv\w+|transit|actual|wait\w*|total|prep\w*|sla|level|response"
EVENTS = {
    "accepted_at": [_rule("time", r"accept\w*|assign\w*|claim\w*", never=_NO_EVENT)],
    "arrived_at": [_rule("time", r"arriv\w*|reached", never=f"{_NO_EVENT}|{_FAR_END}")],
    "picked_up_at": [
        _rule("time", r"pickedup|picked|collected|left|depart\w*", never=f"{_NO_EVENT}|{_FAR_END}"),
        _rule("time", "pickup", never=rf"{_NO_EVENT}|arriv\w*|{_OPENS}|{_CLOSES}"),
    ],
    "completed_at": [
        _rule(
            "time", r"delivered|complet\w*|finished|fulfilled|done|dropped\w*", never=f"{_NO_EVENT}|pickup"
        ),
        _rule("time", f"{_DROPOFF}|closed|resolved", never=f"{_NO_EVENT}|pickup|{_OPENS}|end|to|created"),
        _rule("time", r"arriv\w*", CUSTOMERS, never=_NO_EVENT),
    ],
}
_JOB = {
    "task_id": _TASK,
    "category": [_rule("word", "category|type|skill", only=f"{JOBS}|place|store|service|work|name|required")],
    **_place("", never=f"{_FAR_END}|{_ELSEWHERE}"),
    **_place("dropoff_", _FAR_END, never=f"{PICKUP}|{_ELSEWHERE}"),
    "published_at": [
        _rule(
            "time",
            r"publish\w*|creat\w*|place(?:d|ment)|ordered|booked|submitted|opened",
            never=_NOT_THE_JOBS,
        ),
        _rule("time", "order|request|requested|booking|received|reported", only=JOBS),
    ],
    "cancelled_at": [_rule("time", r"cancel\w*|voided|withdrawn|deleted", never=f"{PLANNED}|free|cutoff")],
    "is_cancelled": [_rule("flag", "cancell?ed|cancel|void|voided|deleted", only=f"{JOBS}|flag|has|been")],
    "dropoff_ready_at": [
        _rule(
            "bound", _DROPOFF, f"ready|earliest|after|not before|(?:{_BOOKED}) (?:{_OPENS})", never="pickup"
        )
    ],
    "ready_at": [
        _rule("time", "ready|earliest|after|not before|available (?:from|at)", never=f"{_DROPOFF}|actual"),
        _rule("time", _BOOKED, _OPENS, never=_DROPOFF),
        _rule("span", _BOOKED),
        _rule("time", "scheduled|appointment", only="for|pickup"),
    ],
    "expires_at": [
        _rule("time", r"expir\w*|valid (?:until|to)", never=_NOT_THE_JOBS),
        _rule(
            "time",
            r"deadline|latest|(?:pickup|start) by",
            never=rf"{_DROPOFF}|{_CLOSES}|complet\w*|cancel\w*",
        ),
        _rule("time", WINDOW, _CLOSES, never=_DROPOFF),
        _rule("span", _BOOKED),
    ],
    "due_at": [
        _rule("time", r"due|promis\w*|sla", never=f"pickup|start|ready|{_NOT_THE_JOBS}"),
        _rule("time", rf"{_DROPOFF}|finish|complet\w*", "by|deadline|latest|(?<!not )before|target"),
        _rule("time", _BOOKED, _CLOSES, never="pickup"),
        _rule("span", _BOOKED, never="pickup"),
    ],
    "max_workers": [_rule("count", "workers|people|crew|staff|technicians", "needed|required|size|max|num")],
    "dropoff_minutes": [_rule("amount", r"drop\w*", only=f"{_ON_SITE}|duration|in")],
    "service_minutes": [
        _rule("amount", _ON_SITE, never=rf"{_NOT_ON_SITE}|drop\w*|type|fee|charge|date|name|area|{ID}"),
        _rule("amount", "duration", only="job|task|visit|stop|work|est|estimated|expected|planned|in"),
    ],
    "priority": [_rule("word", r"priority|prio|urgency|urgent", never="fee|reason|by|customer")],
    "pay": [
        _rule("count", "pay|payout|earnings?|reward", only=f"{PEOPLE}|{JOBS}|amount|total|in|usd|eur|gbp"),
        _rule("count", PEOPLE, "fee", only="amount|in|usd|eur|gbp"),
    ],
    "load": [_rule("count", "load|demand", only="kg|units?|size")],
    "status": _STATUS,
    "updated_at": [_rule("time", r"updated?|modified|changed|status", only=f"{JOBS}|last")],
}
_TRIP = "trip|ride|journey|tpep|lpep"
# By kind and field. Earlier fields choose first, and a field's earlier rules go before its later ones.
RULES: Mapping[str, Mapping[str, list[Rule]]] = {
    "checkins": {"worker_id": _WORKER, **_ANYWHERE},
    "workers": {
        "worker_id": _WORKER,
        **_place("", never="end|finish|return"),
        **_place("end_", "end|finish|return", never="start"),
        "online_from": [
            _rule("time", f"{_OPENS}|(?:log|clock|sign)(?:ged|ed)? ?(?:in|on)", never=_OFF_SHIFT),
            _SHIFT_SPAN,
        ],
        "online_until": [
            _rule("time", f"{_CLOSES}|(?:log|clock|sign)(?:ged|ed)? ?(?:out|off)", never=_OFF_SHIFT),
            _SHIFT_SPAN,
        ],
        "radius_km": [
            _rule("amount", r"radius|range|max\w* (?:travel|distance|dist)", never="battery|daily|day|total")
        ],
        "speed_kmh": [_rule("amount", "speed", never="max|top|limit|current")],
        "categories": [
            _rule(
                "word",
                "skills?|skillset|categories|(?:job|task|service) types",
                only="allowed|list|names?|set|tags|worker",
            )
        ],
        "max_jobs": [_rule("count", "max", "concurrent|simultaneous|active|open", "jobs|orders|tasks")],
        "capacity": [_rule("count", "capacity", only="vehicle|max|load|kg|units?")],
    },
    "tasks": _JOB,
    "orders": {**_JOB, "worker_id": _WORKER, **EVENTS},
    "outcomes": {
        "worker_id": _WORKER,
        "task_id": _TASK,
        "at": [_rule("time", r"event|status|outcome|respon\w*|occurred", never=PLANNED)],
        "status": _STATUS,
    },
    "positions": {
        "worker_id": [*_WORKER, _rule("id", f"(?:{DEVICES})(?:id)?", only="name")],
        "at": [_rule("time", r"fix|gps|position|location|captured|seen|ping"), _rule("time", "device|event")],
        **_ANYWHERE,
        "status": [
            _rule("flag", "online|offline|duty|shift|logged in|available|active", only=f"{PEOPLE}|off|flag"),
            _rule("word", "status|state|availability", only=f"{PEOPLE}|duty|shift|online"),
        ],
    },
    "trips": {
        **_place("from_", PICKUP, never=_FAR_END),
        **_place("to_", _FAR_END, never=PICKUP),
        "started_at": [_rule("time", r"start\w*|begin|pickup|pickedup|depart\w*", never=_NO_EVENT)],
        "ended_at": [
            _rule(
                "time",
                rf"end|ended|stop|finish\w*|arriv\w*|complet\w*|{_DROPOFF}",
                never=f"{_NO_EVENT}|pickup",
            )
        ],
        "duration_minutes": [_rule("amount", f"duration|travel|{_TRIP}", only="total|in")],
        "worker_id": _WORKER,
    },
    "venues": {},
}
# Words that hint at a field without settling it.
_HINTS = {
    "radius_km": "radius|range",
    "speed_kmh": "speed",
    "max_workers": "workers|places|crew|headcount",
    "categories": r"categor\w*|skill\w*|qualif\w*|certif\w*|trades?",
    "service_minutes": "service (?:time|sec|hour)|duration",
    "is_cancelled": r"cancel\w*",
    "priority": r"priorit\w*|severity",
    "pay": "pay|payout",
    "load": "weight|volume",
    "capacity": "capacity|payload",
}


@lru_cache(maxsize=10_000)
def words(header: str) -> str:
    """`pickup lat` for `properties.PickUp_Lat`."""
    text = unicodedata.normalize("NFKD", unwrapped(header)[:200]).replace("#", " no")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text).casefold()
    text = re.sub(r"(?<=[a-z]{3})(?=(?:latitude|longitude|timestamp|(?<!date)time|date)(?![a-z]))", " ", text)
    text = " ".join(re.findall(r"[^\W_]+", text))
    return re.sub(r"\b(pick|picked|drop|dropped) (up|off)\b", r"\1\2", text)


@cache
def _whole(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


def says(header: str, pattern: str) -> bool:
    return bool(pattern and _whole(pattern).search(words(header)))


def unit_of(field: str, text: str) -> float | None:
    """What the unit that a header or a cell names is worth in the field's own."""
    return next((worth for unit, worth in UNITS.get(field, {}).items() if says(text, unit)), None)


class Columns:
    """Judges the columns of one table."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.values, self.sort = cache(self._values), cache(self._sort)

    def _values(self, column: int) -> list[str]:
        """The first ones, however far down they are."""
        found = [value for value in self.table.sampled(column) if value not in NULLS]
        if found or len(self.table.sample) < SAMPLE_ROWS / 2:
            return found
        cells = (each[str(column)].str.strip_chars().drop_nulls() for each in self.table.whole(column))
        filled = (each.filter(~each.is_in(["", *NULLS])) for each in cells)
        return next((each.head(SAMPLE_ROWS).to_list() for each in filled if len(each)), [])

    def _sort(self, column: int) -> str:
        values = [value[:120] for value in self.values(column)[:40]]
        for sort, pattern in _SORTS.items():
            share = 0.99 if sort == "flag" else 0.5
            if sum(bool(re.fullmatch(pattern, value, re.IGNORECASE)) for value in values) > share * len(
                values
            ):
                return sort
        return "text" if values else "empty"

    def is_moment(self, column: int) -> bool:
        """A time with its date. One without may as well be a duration."""
        values = self.values(column)
        return self.sort(column) == "time" and 2 * sum(
            bool(re.match(r"-?\d+:", each)) for each in values
        ) < len(values)

    def is_point(self, column: int) -> bool:
        may_be = any(re.search(r"\d[.,]\d+\D+\d+[.,]\d|^01\w{40}", each) for each in self.values(column)[:20])
        return may_be and may_hold_points(self.table, column)

    def fitting(self, kind: str, field: str, taken: set[int], *, needs_unit: bool = True) -> list[int]:
        """The columns that fit a field equally well and better than all others."""
        ranks = {}
        for column, header in enumerate(self.table.headers):
            for place, rule in enumerate(() if column in taken else RULES[kind].get(field, ())):
                if (rest := _rest(header, rule, field)) is None or not self._is_of(rule.sort, column):
                    continue
                if rule.sort != "amount" or not needs_unit or self.has_unit(field, column):
                    is_vague = not self.is_moment(column) if rule.sort == "time" else says(header, "name")
                    ranks[column] = (
                        self.sort(column) in ("date", "empty"),
                        is_vague,
                        place,
                        rule.sort in _AXES and not says(header, _AXES[rule.sort]),
                        rest,
                    )
                    break
        return [column for column, rank in ranks.items() if rank == min(ranks.values())]

    def hinting(self, kind: str, field: str, taken: set[int]) -> list[int]:
        return self.fitting(kind, field, taken, needs_unit=False) or [
            column
            for column, header in enumerate(self.table.headers)
            if column not in taken and says(header, _HINTS.get(field, "")) and self.values(column)
        ]

    def has_unit(self, field: str, column: int) -> bool:
        stated = r"^\d+:\d\d(:\d\d)?$|^PT\d|\d ?[hms]" if field.endswith("minutes") else r"\d ?[kmf]"
        return unit_of(field, self.table.headers[column]) is not None or any(
            re.search(stated, value) for value in self.values(column)
        )

    def _is_of(self, wanted: str, column: int) -> bool:
        header = self.table.headers[column]
        if wanted in _AXES:
            named = [axis for axis, names in _AXES.items() if says(header, names)]
            return named == [wanted] if len(named) == 1 else self.is_point(column)
        sort, first = self.sort(column), "".join(self.values(column)[:1])
        if sort == "empty":
            return says(header, _TIME_WORDS) == (wanted in ("time", "bound")) and wanted != "span"
        if wanted == "id":
            return (
                sort in _ACCEPTED_SORTS["id"]
                and (sort in ("number", "text") or first.isdecimal())
                and not (
                    says(header, "at|on|time|date|datetime|timestamp|ts|is")
                    or (sort == "flag" and not says(header, ID))
                )
            )
        if wanted == "amount" and sort in ("time", "text"):
            return bool(re.match(r"\d+:\d\d(:\d\d)?$|\d+ ?[a-z]", first))
        return sort in _ACCEPTED_SORTS.get(wanted, (wanted,))


def _rest(header: str, rule: Rule, field: str) -> int | None:
    """How many of a header's words the rule does not account for. None if it does not apply."""
    if not all(says(header, each) for each in rule.needs) or says(header, rule.never):
        return None
    rest = _whole("|".join([*rule.needs, *UNITS.get(field, ()), _FILLERS])).sub("", words(header))
    if rule.only and _whole(rule.only).sub("", rest).strip():
        return None
    # Two positions of which neither is known to be the job's are not ranked by the length of their names.
    return int(not says(header, PICKUP)) if field in _AXES else len(rest.split())
