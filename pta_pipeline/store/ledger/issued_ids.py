"""Which ids a workspace has given out, so that a restored ledger gives none out again.

A backup cannot know what came after it. So the record lies among the locks, which are not backed up, and it
names the lock file beside it, which no copy can reproduce. Where it is missing or was copied, ids go on from
the clock in microseconds: above all that an earlier life gave out, and below JavaScript's 2**53 until 2255.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from pta_pipeline.base.clock import now_us
from pta_pipeline.store.folder import Folder


class IssuedIds(NamedTuple):
    """Read and change it only under the lock `ledger`."""

    last_event_id: int = 0
    # Instances that were due by then may have had offers which the ledger has lost.
    restored_us: int = 0

    @classmethod
    def load(cls, folder: Folder) -> Self | None:
        """None unless it was written in this very folder."""
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            stored = json.loads(_file(folder).read_bytes())
            if stored["lock_made_ns"] == _lock_made_ns(folder):
                return cls(*(int(stored[name]) for name in cls._fields))
        return None

    @classmethod
    def of_a_copy(cls) -> Self:
        return cls(last_event_id=now_us())

    def save(self, folder: Folder) -> None:
        stored = self._asdict() | {"lock_made_ns": _lock_made_ns(folder)}
        folder.write_text(_file(folder), json.dumps(stored) + "\n")

    def beside(self, last_in_ledger: int) -> Self:
        """A ledger that lacks the last id has been restored, or started anew."""
        if last_in_ledger < self.last_event_id:
            return self._replace(restored_us=now_us())
        return self._replace(last_event_id=last_in_ledger)


def was_written_here(folder: Folder) -> bool:
    """For a ledger of an earlier format, which had no such record: a writer makes the lock first."""
    return _lock_made_ns(folder) <= folder.ledger_file.stat().st_mtime_ns


def _file(folder: Folder) -> Path:
    return folder.root / ".locks" / "issued-ids.json"


def _lock_made_ns(folder: Folder) -> int:
    """Nothing writes to a lock, and no program can set this time."""
    return _file(folder).with_name("ledger").stat().st_ctime_ns
