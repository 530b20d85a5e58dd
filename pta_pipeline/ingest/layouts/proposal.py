"""Proposes a column for each field of a kind, and the kind that a table fits best."""

from collections.abc import Mapping
from functools import cache

from pta_pipeline.ingest.kinds import FILE_SHAPES, SHAPES, TIME_FIELDS, needed_fields
from pta_pipeline.ingest.layouts.aliases import ALIASES
from pta_pipeline.ingest.layouts.names import (
    TIERS,
    UNMARKED,
    axis_name,
    name_and_zone,
    plain,
    point_name,
    time_name,
    unwrapped,
)
from pta_pipeline.ingest.layouts.points import may_hold_points
from pta_pipeline.ingest.layouts.priorities import rank_of
from pta_pipeline.ingest.layouts.statuses import meaning
from pta_pipeline.ingest.layouts.words import CUSTOMERS, DEVICES, EVENTS, ID, RULES, Columns, says
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.table import Table

# How far recognition goes: by a header as it stands, without what wraps or qualifies it, or by its words.
EXACTLY, LOOSELY, BY_WORDS = range(3)
# Headers that fit one of these are never taken for trips or positions without a reason.
_FIRST_KINDS = ("checkins", "workers", "tasks", "outcomes")
_DROPOFF = ("dropoff_lat", "dropoff_lon")
Found = dict[str, list[int]]  # By field. Several columns fit equally well.


class Proposer(Columns):
    def __init__(
        self, table: Table, chosen: Mapping[str, tuple[int, ...]], *, has_worker: bool = False
    ) -> None:
        """`chosen` has no columns for a field that is not to be read."""
        super().__init__(table)
        self.chosen, self._has_worker = chosen, has_worker
        self.found = cache(self._found)

    def differ(self, columns: list[int]) -> bool:
        return any(self.table.sampled(other) != self.table.sampled(columns[0]) for other in columns[1:])

    def name(self, kind: str, field: str) -> str:
        """Of the proposed column. Empty for a chosen one."""
        found = self.found(kind, BY_WORDS).get(field)
        return name_and_zone(unwrapped(self.table.headers[found[0]]))[0] if found else ""

    def has(self, kind: str, field: str, reach: int = BY_WORDS) -> bool:
        return bool(self.chosen.get(field) or self.found(kind, reach).get(field))

    def missing(self, kind: str, reach: int = BY_WORDS) -> list[str]:
        known = {field for field in ALIASES[kind] if self.has(kind, field, reach)}
        known |= {"worker_id"} if self._has_worker and reach == BY_WORDS else set()
        known |= {"category"} if "category_id" in known else set()
        known |= {"ended_at"} if "duration_minutes" in known else set()
        if kind in ("checkins", "venues") and "venue_id" in known and known.isdisjoint({"lat", "lon"}):
            known |= {"lat", "lon"}  # The id joins it to a file that has the position.
        # Tasks without a category or a deadline say less about their kind, so other kinds go first.
        needed = SHAPES[kind].required if kind == "tasks" and reach < BY_WORDS else needed_fields(kind)
        return [field for field in needed if field not in known]

    def unused(self, kind: str) -> list[int]:
        taken = {
            column
            for each in (*self.chosen.values(), *self.found(kind, BY_WORDS).values())
            for column in each
        }
        return [column for column in range(len(self.table.headers)) if column not in taken]

    def possible_workers(self, kind: str) -> list[int]:
        """Columns of ids that name nothing else known."""
        others = f"{CUSTOMERS}|user|store|merchant|restaurant|item|product|zone|region|city|phone|zip|postal"
        headers = self.table.headers
        return [
            column
            for column in self.unused(kind)
            if says(headers[column], f"\\w+ (?:{ID})") and not says(headers[column], others)
        ]

    def kind(self) -> str | None:
        """None if no kind has all that it needs."""
        kinds = self._allowed_kinds()
        fitting: list[str] = []
        for reach in (EXACTLY, LOOSELY, BY_WORDS):
            complete = [kind for kind in kinds if not self.missing(kind, reach)]
            doubts = {kind: level for kind in complete if (level := self._doubt(kind, complete)) is not None}
            if fitting := [kind for kind, level in doubts.items() if level == min(doubts.values())]:
                break
        if "orders" in kinds and not self.missing("orders") and (job := self._kind_of_jobs(fitting, kinds)):
            return job
        if fitting == ["checkins"] and "positions" in kinds and self._is_tracked():
            return "positions"
        if len(fitting) > 1:
            raise UnreadableError(f"its headers fit {' and '.join(fitting)}. Say which with --kind.")
        is_timeless = not any(self.has(kind, SHAPES[kind].start, LOOSELY) for kind in _FIRST_KINDS)
        is_venues = all(self.has("venues", field) for field in ("venue_id", "category", "lat", "lon"))
        if not fitting and is_timeless and is_venues and "worker_id" in self.missing("checkins"):
            return "venues"
        return fitting[0] if fitting else None

    def nearest_kind(self) -> tuple[str, int]:
        """With how many of its fields are there."""

        def present(kind: str) -> int:
            return sum(self.has(kind, field) for field in ALIASES[kind])

        def is_likely(kind: str) -> bool:
            if kind == "orders":
                return any(self.has(kind, event) for event in EVENTS)
            return kind != "positions" or self._is_tracked()

        kinds = list(filter(is_likely, self._allowed_kinds())) or self._allowed_kinds()
        nearest = max(kinds, key=lambda kind: present(kind) - len(self.missing(kind)))
        return nearest, present(nearest)

    def _allowed_kinds(self) -> list[str]:
        return [kind for kind in FILE_SHAPES if self.chosen.keys() <= ALIASES[kind].keys()] or list(
            FILE_SHAPES
        )

    def _doubt(self, kind: str, complete: list[str]) -> int | None:
        """None rules the kind out, unless it is asked for."""
        has_end = "workers" in complete and self.has("workers", "online_until", LOOSELY)
        if kind == "workers" and not has_end:
            is_vague = self.name(kind, "online_from") in ("start", "starttime", "startsat", "from")
            is_named = self.has(kind, "online_from", LOOSELY) and not is_vague
            return 1 if is_named or (self.has(kind, "online_until") and not is_vague) else None
        if kind == "tasks" and (self.name(kind, "lat").startswith("pickup") or self.missing(kind, LOOSELY)):
            return 1
        if kind == "checkins" and has_end and self.name(kind, "checked_in_at") == "date":
            return 1  # A roster's day.
        if kind == "positions":  # Bare ones look like check-ins.
            return 2 if self.has(kind, "status") or self._is_tracked() else None
        return None if kind == "orders" else 0 if kind in _FIRST_KINDS else 1

    def _kind_of_jobs(self, fitting: list[str], kinds: list[str]) -> str | None:
        """A table with a row for each job has the columns of most kinds, and is none of the others."""

        def has(*fields: str) -> bool:
            return any(self.has("orders", field) for field in fields)

        if "tasks" not in kinds:
            return "orders"
        if "outcomes" in fitting and not self.name("outcomes", "at").startswith("created"):
            return None  # A log of events, with their task's columns beside them.
        has_row_id = self.name("orders", "task_id") == "id"
        if has_row_id and fitting in (["workers"], ["trips"]):
            return None
        if fitting == ["checkins"] and not has("dropoff_lat", "expires_at", "due_at", "ready_at"):
            is_visit = has_row_id or self.has("checkins", "venue_id")
            if is_visit and not (has("worker_id") and has(*EVENTS)):
                return None
        is_timed = has("updated_at", "expires_at", "due_at", "cancelled_at")
        if has("worker_id") and (has(*EVENTS) or (has("status") and is_timed and not self._is_log(fitting))):
            return "orders"
        if has(*EVENTS) and self.missing("tasks", LOOSELY):
            return "orders"
        is_job = has("dropoff_lat", "expires_at", "due_at", "ready_at") and "tasks" not in fitting
        return "tasks" if is_job and fitting == ["checkins"] else None

    def _is_log(self, fitting: list[str]) -> bool:
        """Whether a task's rows have different times of creation, which are then those of its events."""
        found = self.found("outcomes", BY_WORDS)
        if "outcomes" not in fitting or not {"task_id", "at"} <= found.keys():
            return False
        pairs = set(self.table.sampled_pairs(found["task_id"][0], found["at"][0]))
        return len(pairs) > len(dict(pairs))

    def _is_tracked(self) -> bool:
        """Whether rows with a worker, a time and a place are a tracker's, and not check-ins."""
        if self.missing("positions") or any(self.has("checkins", each) for each in ("venue_id", "category")):
            return False
        headers, statuses = self.table.headers, self.found("positions", BY_WORDS).get("status", [])
        for column in statuses:
            meanings = {meaning(value, "positions", headers[column]) for value in self.values(column)}
            if meanings & {"online", "offline"}:
                return True
        is_moving = any(says(header, "speed|heading|bearing|course") for header in headers)
        is_moving = is_moving or any(map(self.values, statuses)) or bool(self.missing("checkins"))
        return is_moving and not self.name("positions", "worker_id").startswith(("user", "uid", "author"))

    def _found(self, kind: str, reach: int) -> Found:
        taken = {column for each in self.chosen.values() for column in each}
        found: Found = {}
        for field in (each for each in ALIASES[kind] if each not in self.chosen):
            columns = self._named(kind, field, taken, reach)
            if field == "expires_at":
                # due_at stands in for it where nothing else does, and then means nothing more.
                if self.differ(columns):
                    columns = [each for each in columns if not self._is_due_at(each)] or columns
                taken |= set(columns)
            found |= {field: columns} if columns else {}
        if reach == BY_WORDS:
            self._add_by_words(kind, found)
        expiry = self.chosen.get("expires_at") or found.get("expires_at", ())
        if "due_at" in found and any(map(self._is_due_at, expiry)):
            del found["due_at"]
        return found

    def _is_due_at(self, column: int) -> bool:
        return name_and_zone(self.table.header(column))[0] == "dueat"

    def _add_by_words(self, kind: str, found: Found) -> None:
        def free() -> set[int]:
            used = {column for each in (*self.chosen.values(), *found.values()) for column in each}
            return set(range(len(self.table.headers))) - used

        def fitting(field: str, also: set[int]) -> list[int]:
            return self.fitting(kind, field, set(range(len(self.table.headers))) - free() - also)

        shared: set[int] = set()  # A point or a span in one cell holds two fields.
        for field in RULES[kind]:
            if field not in found and field not in self.chosen and (columns := fitting(field, shared)):
                found[field] = columns
                is_double = self.sort(columns[0]) == "span" or self.is_point(columns[0])
                shared = set(columns) - shared if is_double else set()
        if self._numbers_rows(found.get("worker_id", [])) and len(better := fitting("worker_id", set())) == 1:
            values = self.values(better[0])
            if len(set(values)) < len(values) or says(self.table.headers[better[0]], DEVICES):
                found["worker_id"] = better if kind == "positions" else found["worker_id"]
        if kind in ("tasks", "orders"):
            self._settle_job(found, free(), fitting("priority", set()))
        if kind in ("positions", "outcomes") and "at" not in {*found, *self.chosen}:
            times = [column for column in free() if self.sort(column) == "time"]
            found |= {"at": times} if len(times) == 1 else {}
        if "ended_at" in found or self.chosen.get("ended_at"):
            found.pop("duration_minutes", None)

    def _numbers_rows(self, columns: list[int]) -> bool:
        if len(columns) != 1 or plain(self.table.headers[columns[0]]) != "id":
            return False
        return 1 < len(set(self.values(columns[0]))) == len(self.values(columns[0]))

    def _settle_job(self, found: Found, free: set[int], priorities: list[int]) -> None:
        """What a column means for a job depends on which others there are."""
        has_place = "lat" in found or "lat" in self.chosen
        if not has_place and not any(self.sort(each) == "degrees" or self.is_point(each) for each in free):
            found |= {field[-3:]: found.pop(field) for field in _DROPOFF if field in found}
        has_dropoff = "dropoff_lat" in found or bool(self.chosen.get("dropoff_lat"))
        if not has_dropoff and "ready_at" not in {*found, *self.chosen}:
            early = found.get("dropoff_ready_at", [])
            if early and plain(self.table.headers[early[0]]) != "dropoffreadyat":
                found["ready_at"] = found.pop("dropoff_ready_at")
        if has_dropoff and any(
            says(self.table.headers[each], "duration")
            and not says(self.table.headers[each], "service|stop|site")
            for each in found.get("service_minutes", [])
        ):
            del found["service_minutes"]  # It may be the ride's.
        # Words say which way a priority runs, and numbers do not.
        for column in [*found.get("priority", []), *priorities] if "priority" in found else ():
            if (values := self.values(column)) and all(rank_of(each) is not None for each in values):
                found["priority"] = [column]
                break
        if "published_at" not in {*found, *self.chosen} and not found.keys().isdisjoint(EVENTS):
            begun = [
                each for each in free if says(self.table.headers[each], "started") and self.is_moment(each)
            ]
            found |= {"published_at": begun} if begun else {}

    def _named(self, kind: str, field: str, taken: set[int], reach: int) -> list[int]:
        table, tiers, ranks = self.table, TIERS[kind][field], {}
        for column, header in enumerate(table.headers if tiers else ()):
            name, zone = name_and_zone(header) if field in TIME_FIELDS else (plain(header), UNMARKED)
            looseness = 0
            if name not in tiers and reach > EXACTLY:
                name, looseness = self._loose_name(column, field, tiers)
            if name in tiers and column not in taken:
                is_empty = field in TIME_FIELDS and not table.sampled(column)
                # The `id` of a GeoJSON feature says less than any name among its properties.
                is_outer_id = plain(header) == "id" and any(unwrapped(each) != each for each in table.headers)
                last_resorts = (column in table.added_columns, is_empty, name.endswith("date"), is_outer_id)
                ranks[column] = (last_resorts, looseness, zone, tiers[name])
        return [column for column, rank in ranks.items() if rank == min(ranks.values())]

    def _loose_name(self, column: int, field: str, known: Mapping[str, int]) -> tuple[str, int]:
        """A header without what wraps or qualifies it, and how far that is from the header itself."""
        header = self.table.headers[column]
        if field in TIME_FIELDS:
            return time_name(header), 1
        if not field.endswith(("lat", "lon")):
            return plain(unwrapped(header)), 1
        if axis_name(header) in known:
            return axis_name(header), 1
        name = point_name(header) + field[-3:]
        return name if name in known and may_hold_points(self.table, column) else "", 2
