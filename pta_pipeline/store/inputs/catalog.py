"""The one file that says which input files count. Swapping it is what commits a change to the inputs.

The inputs are tables cut into parts, a Parquet file each: `positions` by local hour, the other kinds by local
day, `rejects` by the day of the ingest and `sources` by its month.
"""

import json
import os
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

from pta_pipeline.store.files import DamagedFileError, is_intact
from pta_pipeline.store.folder import Folder


class Part(NamedTuple):
    file: str
    checksum: str
    rows: int  # Those that count (see `versions.counts`), as are those behind `digest` and `last_day`.
    digest: str = ""
    last_day: str = ""
    lost: tuple[int, ...] = ()  # Sources whose rows went with a damaged file and are not back yet.


@lru_cache(1)
def _parsed(text: bytes) -> dict[str, Any]:
    """After some years a catalog is megabytes long, and one decision opens it several times."""
    stored: dict[str, Any] = json.loads(text)
    for parts in stored["tables"].values():
        for name, part in parts.items():
            part[-1] = tuple(part[-1])
            parts[name] = Part._make(part)
    return stored


@dataclass
class Catalog:
    folder: Folder
    timezone: str | None = None
    last_source: int = 0
    forgotten: list[str] = field(default_factory=list)
    tables: dict[str, dict[str, Part]] = field(default_factory=dict)

    @classmethod
    def load(cls, folder: Folder) -> Self:
        path = cls(folder).file
        try:
            stored = _parsed(path.read_bytes())
            tables = {table: dict(parts) for table, parts in stored["tables"].items()}
            return cls(folder, stored["timezone"], stored["last_source"], list(stored["forgotten"]), tables)
        except FileNotFoundError:
            # A first ingest writes a catalog before any rows, so rows without one mean that it was lost.
            if not any(folder.inputs.glob("*/*.parquet")):
                return cls(folder)
            if path.exists():
                return cls.load(folder)
        except (ValueError, KeyError, TypeError, AttributeError, IndexError):
            pass
        raise DamagedFileError(
            path, f"Restore it from a backup, or delete {folder.inputs} and ingest your files again."
        )

    @property
    def file(self) -> Path:
        return self.folder.inputs / "catalog.json"

    def save(self) -> None:
        stored = {name: value for name, value in vars(self).items() if name != "folder"}
        self.folder.write_text(self.file, json.dumps(stored, sort_keys=True, separators=(",", ":")) + "\n")

    def parts(self, table: str) -> dict[str, Part]:
        return self.tables.get(table, {})

    def row_count(self, table: str) -> int:
        return sum(part.rows for part in self.parts(table).values())

    def path(self, part: Part) -> Path:
        return self.folder.inputs / part.file

    def every_part(self) -> list[Part]:
        return [part for parts in self.tables.values() for part in parts.values()]

    def is_intact(self, part: Part) -> bool:
        return is_intact(self.path(part), part.checksum)

    def unnamed_files(self) -> list[Path]:
        named = {part.file for part in self.every_part()}
        # As text, since there may be tens of thousands.
        tables = [table.name for table in self.folder.inputs.glob("*/")]
        on_disk = (
            f"{table}/{each.name}" for table in tables for each in os.scandir(self.folder.inputs / table)
        )
        return [
            self.folder.inputs / file for file in on_disk if file.endswith(".parquet") and file not in named
        ]
