"""What the user says about the files of one ingest."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple, Self

from pta_pipeline.errors import UsageError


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
