"""How far each database source has been read.

The files lie among the inputs, so that a backup of those, or their deletion, takes the cursors along.
"""

import io
import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pta_pipeline.store.files import publish
from pta_pipeline.store.folder import Folder

RowHashes = NDArray[np.uint64]


@dataclass
class SourceCursor:
    """Change it only under the source's lock. It holds no row and no part of a URL."""

    # When the last poll began that succeeded, or else the first that failed.
    known_us: int
    # A digest of what was asked, and of which database. Empty until a poll succeeds.
    question: str = ""
    # For recent polls, oldest first: when it ended, and the type and text of the highest value that it saw.
    marks: list[tuple[int, str, str]] = field(default_factory=list)
    # Of the rows of the last poll, sorted.
    seen: RowHashes = field(default_factory=lambda: np.empty(0, np.uint64))

    @classmethod
    def load(cls, folder: Folder, name: str, *, with_seen: bool = True) -> Self | None:
        """A damaged one counts as none: reading the source again loses nothing."""
        try:
            with _file(folder, name).open("rb") as file, np.load(file) as stored:
                known_us, question, marks = json.loads(stored["facts"].tobytes())
                cursor = cls(known_us, question, [tuple(mark) for mark in marks])
                if with_seen:
                    cursor.seen = stored["seen"]
                return cursor
        except (FileNotFoundError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, folder: Folder, name: str) -> None:
        facts = json.dumps([self.known_us, self.question, self.marks]).encode()
        np.savez(packed := io.BytesIO(), facts=np.frombuffer(facts, np.uint8), seen=self.seen)
        with folder.scratch() as scratch:
            (scratch / "cursor").write_bytes(packed.getbuffer())
            publish(scratch / "cursor", _file(folder, name))


def _file(folder: Folder, name: str) -> Path:
    return folder.inputs / "cursors" / f"{name}.npz"
