"""How far each database source has been read.

The files lie among the inputs, so that a backup of those, or their deletion, takes the cursors along.
"""

import io
import json
import zipfile
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pta_pipeline.store.files import publish
from pta_pipeline.store.folder import Folder

RowHashes = NDArray[np.uint64]


@dataclass
class SourceMapping:
    """What a source's columns have been settled to mean."""

    # By field. A date and a time of day may be two headers.
    columns: dict[str, list[str]] = field(default_factory=dict)
    zone_columns: dict[str, str] = field(default_factory=dict)
    # The headers under which a value has been seen.
    filled: list[str] = field(default_factory=list)
    date_order: str | None = None
    position_order: str | None = None

    @property
    def headers(self) -> set[str]:
        """Those in use."""
        return set(self.zone_columns.values()).union(*self.columns.values())


@dataclass
class SourceCursor:
    """Change it only under the source's lock. It holds no row and no part of a URL."""

    # When the last poll began that succeeded, less a replica's lag; or else the first that failed.
    known_us: int
    # A digest of what was asked, and of which database. Empty until a poll succeeds.
    question: str = ""
    # For recent polls, oldest first: when it ended, and the type and text of the highest value that it saw.
    marks: list[tuple[int, str, str]] = field(default_factory=list)
    # Of the rows of the last poll, sorted.
    seen: RowHashes = field(default_factory=lambda: np.empty(0, np.uint64))
    # None until a row has been kept.
    mapping: SourceMapping | None = None

    @classmethod
    def load(cls, folder: Folder, name: str, *, with_seen: bool = True) -> Self | None:
        """A damaged one counts as none: reading the source again loses nothing."""
        try:
            with _file(folder, name).open("rb") as file, np.load(file) as stored:
                known_us, question, marks = json.loads(stored["facts"].tobytes())
                cursor = cls(known_us, question, [tuple(mark) for mark in marks])
                if "mapping" in stored and (mapping := json.loads(stored["mapping"].tobytes())):
                    cursor.mapping = SourceMapping(**mapping)
                if with_seen:
                    cursor.seen = stored["seen"]
                return cursor
        except (FileNotFoundError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, folder: Folder, name: str) -> None:
        facts = _packed([self.known_us, self.question, self.marks])
        mapping = _packed(self.mapping and asdict(self.mapping))
        np.savez(packed := io.BytesIO(), facts=facts, mapping=mapping, seen=self.seen)
        with folder.scratch() as scratch:
            (scratch / "cursor").write_bytes(packed.getbuffer())
            publish(scratch / "cursor", _file(folder, name))


def _packed(value: object) -> NDArray[np.uint8]:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def _file(folder: Folder, name: str) -> Path:
    return folder.inputs / "cursors" / f"{name}.npz"
