"""What the user says about the files of one ingest."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple, Self

from pta_pipeline.base.clock import zone
from pta_pipeline.base.ids import stored_id
from pta_pipeline.errors import UsageError, unknown_name
from pta_pipeline.ingest.kinds import FILE_SHAPES, STATUSES
from pta_pipeline.ingest.table import NULLS


class Box(NamedTuple):
    """In degrees. Where west is greater than east, the box crosses the date line."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            box = cls._make(map(float, text.split(",")))
            if -90 <= box.south < box.north <= 90 and abs(box.west) <= 180 and abs(box.east) <= 180:
                return box
        except (ValueError, TypeError):
            pass
        raise UsageError(
            f"--bbox {text!r} is not WEST,SOUTH,EAST,NORTH in degrees, such as -74.3,40.5,-73.7,41."
        )


@dataclass(frozen=True)
class IngestOptions:
    """Each field is an option of `pta ingest`. None means: from the settings, or from the file itself."""

    kind: str | None = None
    timezone: str | None = None
    source_timezone: str | None = None
    ignore_offsets: bool = False
    date_order: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    worker: str | None = None
    venues: Path | None = None
    category_tree: Path | None = None
    category_level: int = 1
    bbox: Box | None = None
    first_day: date | None = None
    last_day: date | None = None
    max_reject_share: float | None = None
    dry_run: bool = False
    year: int | None = None
    position_order: str | None = None
    # By the file's word. Empty leaves its rows out.
    statuses: Mapping[str, str] = field(default_factory=dict)
    query: str | None = None
    sheet: str | None = None
    save: bool = False

    def __post_init__(self) -> None:
        """Refuses what no file could make right, and spells each value one way."""
        known_statuses = sorted({status for each in STATUSES.values() for status in each})
        choices = [
            ("kind", self.kind, list(FILE_SHAPES)),
            ("date order", self.date_order, ["dmy", "mdy", "ymd"]),
            ("position order", self.position_order, ["latlon", "lonlat"]),
            *(("status", status or None, known_statuses) for status in self.statuses.values()),
        ]
        for what, value, known in choices:
            if value is not None and value not in known:
                raise unknown_name(what, value, known)
        if self.first_day and self.last_day and self.first_day > self.last_day:
            raise UsageError(f"--from {self.first_day} is after --to {self.last_day}.")
        if self.year is not None and not 1990 <= self.year < 2100:
            raise UsageError(f"--year {self.year} is not from 1990 to 2099.")
        for name, spelled in (("encoding", _encoding), ("source_timezone", _zone), ("worker", _worker)):
            if value := getattr(self, name):
                object.__setattr__(self, name, spelled(value))


def _zone(name: str) -> str:
    return zone(name).key


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        raise UsageError(f"Unknown encoding {name!r}. Use a name such as cp1251 or shift_jis.") from None
    return codecs.lookup(name).name


def _worker(given: str) -> str:
    worker = stored_id(given)
    if not worker or worker in NULLS or re.search("[\ud800-\udfff]", worker):
        raise UsageError(f"--worker {given!r} is not an id.")
    return worker
