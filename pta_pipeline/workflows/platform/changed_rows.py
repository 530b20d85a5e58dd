"""Where in a rising column a poll must start, and which of its rows are new.

A row takes its value some time before its commit lets anyone see it. One that the last poll could not see
took its value at most `late_commit_s` before that poll, so it is no lower than the highest value that had
been seen by then. Each poll starts there, and knows the rows that it meets again by their hashes.
"""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from hashlib import blake2b
from itertools import compress
from math import isfinite

import numpy as np

from pta_pipeline.store.source_cursors import RowHashes, SourceCursor
from pta_pipeline.workflows.platform.session import Batch

# A first poll has no earlier one to go by, so this many of its last rows are read again.
_FIRST_OVERLAP_ROWS = 50_000
_HOUR = timedelta(hours=1)
_READERS: dict[str, Callable[[str], object]] = {
    "int": int,
    "float": float,
    "Decimal": Decimal,
    "str": str,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
}


class Changes:
    """One poll."""

    def __init__(self, cursor: SourceCursor, column: str, late_commit_s: float) -> None:
        self._seen, self._column = cursor.seen, column
        settled = [mark for mark in cursor.marks if mark[0] <= cursor.known_us - late_commit_s * 1e6]
        self._marks = cursor.marks[max(len(settled) - 1, 0) :]
        self.since = _start(*settled[-1][1:]) if settled else None
        self._hashes: list[RowHashes] = [cursor.seen[:0]]
        self._last_values: deque[object] = deque(maxlen=_FIRST_OVERLAP_ROWS)

    def among(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for names, rows in batches:
            place = [name.lower() for name in names].index(self._column.lower())
            self._last_values.extend(row[place] for row in rows)
            digests = (blake2b(repr(tuple(row)).encode(), digest_size=8).digest() for row in rows)
            self._hashes.append(hashes := np.frombuffer(b"".join(digests), np.uint64))
            is_new = np.searchsorted(self._seen, hashes) == np.searchsorted(self._seen, hashes, "right")
            if is_new.any():
                yield Batch(names, list(compress(rows, is_new)))

    def cursor(self, question: str, known_us: int, ended_us: int) -> SourceCursor:
        """For the next poll, once all the batches have been read. They held every commit up to `known_us`."""
        marks, values = list(self._marks), self._last_values
        if not marks and len(values) == _FIRST_OVERLAP_ROWS and _can_mark(values[0]):
            marks.append((0, type(values[0]).__name__, str(values[0])))
        if (highest := next(filter(_can_mark, reversed(values)), None)) is not None:
            marks.append((ended_us, type(highest).__name__, str(highest)))
        return SourceCursor(known_us, question, marks, np.sort(np.concatenate(self._hashes)))

    @property
    def has_rows(self) -> bool:
        return bool(self._last_values)


def _start(kind: str, text: str) -> object:
    value = _READERS[kind](text)
    # A local time falls back by an hour once a year. As text, it does so with an offset too.
    if isinstance(value, str) and (hour := re.match(r"\d{4}-\d\d-\d\d([ T])\d\d(?!.*(Z|\+00:?00)$)", value)):
        return (datetime.fromisoformat(hour[0]) - _HOUR).isoformat(hour[1], "hours") + value[hour.end() :]
    return value - _HOUR if isinstance(value, datetime) and not value.tzinfo else value


def _can_mark(value: object) -> bool:
    """A stray value, such as a time in the future, would hide every row that came after it."""
    if isinstance(value, int | float | Decimal):
        return not isinstance(value, bool) and isfinite(value)
    try:
        moment = datetime.fromisoformat(str(value))
    except ValueError:
        return False
    if moment.tzinfo:
        return moment <= datetime.now(UTC)
    # No zone is further ahead.
    return moment.year > 1 and moment.replace(tzinfo=UTC) <= datetime.now(UTC) + timedelta(hours=14)
