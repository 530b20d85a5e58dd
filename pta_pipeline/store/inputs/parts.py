"""A table's parts by name. They are stored by month, and a month is parsed only when it is looked into."""

import json
from collections.abc import Callable, Iterator, MutableMapping
from datetime import date
from typing import Any, NamedTuple

from pta_pipeline.store.files import DamagedFileError


class Part(NamedTuple):
    file: str
    checksum: str
    rows: int  # Those that count (see `versions.counts`), as are those behind `digest` and `last_day`.
    digest: str = ""
    last_day: str = ""
    lost: tuple[int, ...] = ()  # Sources whose rows went with a damaged file and are not back yet.


class Summary(NamedTuple):
    """What is known of a month without parsing it."""

    rows: int
    days: int  # A bit for each day of the month that has rows.
    last_day: str
    reach: str  # As `last_day`, but counting rows that are lost.


def parts_in(stored: dict[str, list[Any]]) -> dict[str, Part]:
    return {name: Part._make([*part[:-1], tuple(part[-1])]) for name, part in stored.items()}


class Parts(MutableMapping[str, Part]):
    """Names begin with their month. Different ones may be set from several threads."""

    def __init__(
        self, damage: Callable[[], DamagedFileError], stored: dict[str, tuple[Summary, bytes]] | None = None
    ) -> None:
        self._damage, self._stored = damage, stored or {}
        self._opened: dict[str, dict[str, Part]] = {}
        self._changed: set[str] = set()

    def copy(self) -> "Parts":
        return Parts(self._damage, self.by_month())

    def by_month(self) -> dict[str, tuple[Summary, bytes]]:
        """Each month's summary, and its parts as one line of JSON."""
        changed = {
            month: (_summary(parts), json.dumps(parts, sort_keys=True, separators=(",", ":")).encode())
            for month in self._changed
            if (parts := self._opened[month])
        }
        kept = {month: stored for month, stored in self._stored.items() if month not in self._changed}
        return dict(sorted((kept | changed).items()))

    def of_month(self, month: str) -> dict[str, Part]:
        if month not in self._opened:
            try:
                parts = parts_in(json.loads(self._stored[month][1])) if month in self._stored else {}
            except (ValueError, TypeError, AttributeError, IndexError):
                raise self._damage() from None
            self._opened.setdefault(month, parts)
        return self._opened[month]

    def not_in(self, other: "Parts") -> list[Part]:
        theirs = other.by_month()
        return [
            part
            for month, stored in self.by_month().items()
            if theirs.get(month) != stored
            for name, part in self.of_month(month).items()
            if other.get(name) != part
        ]

    def row_count(self) -> int:
        return sum(summary.rows for summary, _ in self.by_month().values())

    def days(self) -> list[date]:
        """Those that have rows, in order."""
        return [
            date(int(month[:4]), int(month[5:]), day)
            for month, (summary, _) in self.by_month().items()
            for day in range(1, 32)
            if summary.days >> day & 1
        ]

    def last_day(self) -> str:
        return max((summary.last_day for summary, _ in self.by_month().values()), default="")

    def months_reaching(self, since: str, until: str) -> list[str]:
        stored = self.by_month().items()
        return [month for month, (summary, _) in stored if month <= until and summary.reach >= since]

    def __getitem__(self, name: str) -> Part:
        return self.of_month(name[:7])[name]

    def __setitem__(self, name: str, part: Part) -> None:
        self.of_month(name[:7])[name] = part
        self._changed.add(name[:7])

    def __delitem__(self, name: str) -> None:
        del self.of_month(name[:7])[name]
        self._changed.add(name[:7])

    def __iter__(self) -> Iterator[str]:
        return (name for month in self.by_month() for name in sorted(self.of_month(month)))

    def __len__(self) -> int:
        return sum(len(self.of_month(month)) for month in self.by_month())


def _summary(parts: dict[str, Part]) -> Summary:
    filled = {name: part for name, part in parts.items() if part.rows}
    return Summary(
        sum(part.rows for part in filled.values()),
        sum({1 << int(name[8:10] or 1) for name in filled}),
        max((part.last_day for part in filled.values()), default=""),
        max(part.last_day for part in parts.values()),
    )
