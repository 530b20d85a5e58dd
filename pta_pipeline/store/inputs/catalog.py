"""The one file that says which input files count. Swapping it is what commits a change to the inputs.

The inputs are tables cut into parts, a Parquet file each: `positions` by local hour, the other kinds by local
day, and `rejects` and `sources` by the day of the ingest. Earlier formats cut `sources` by month.

A year has ten thousand parts, and a decision needs a few. So the file's JSON has a line for each month of
each table, after a first that sums them up, and the lines that nobody looks into are only copied.
"""

import json
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from pta_pipeline.store.files import DamagedFileError, is_intact
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.parts import Part, Parts, Summary, parts_in

_OPENING, _BETWEEN, _CLOSING = b',"parts":[\n', b",\n", b"\n]}\n"


@dataclass
class Catalog:
    folder: Folder
    timezone: str | None = None
    last_source: int = 0
    forgotten: list[str] = field(default_factory=list)
    tables: dict[str, Parts] = field(default_factory=dict)

    @classmethod
    def load(cls, folder: Folder) -> Self:
        catalog = cls(folder)
        try:
            catalog._read(catalog.file.read_bytes())
            return catalog
        except FileNotFoundError:
            # A first ingest writes a catalog before any rows, so rows without one mean that it was lost.
            if not any(folder.inputs.glob("*/*.parquet")):
                return catalog
            if catalog.file.exists():
                return cls.load(folder)
        except (ValueError, KeyError, TypeError, AttributeError, IndexError):
            pass
        raise catalog.damage()

    def _read(self, text: bytes) -> None:
        head, is_by_month, body = text.partition(_OPENING)
        stored = json.loads(head + b"}" if is_by_month else head)
        self.timezone, self.last_source = stored["timezone"], stored["last_source"]
        self.forgotten = list(stored["forgotten"])
        if not is_by_month:
            for table, parts in stored["tables"].items():
                self.parts(table).update(parts_in(parts))
            self.tables = self.copy().tables
            return
        *lines, closing, _ = body.split(b"\n")
        if closing != _CLOSING.strip():
            raise ValueError
        months: dict[str, dict[str, tuple[Summary, bytes]]] = {}
        for (table, month, *summary), line in zip(stored["months"], filter(None, lines), strict=True):
            months.setdefault(table, {})[month] = Summary(*summary), line.removesuffix(b",")
        self.tables = {table: Parts(self.damage, each) for table, each in months.items()}

    @property
    def file(self) -> Path:
        return self.folder.inputs / "catalog.json"

    def damage(self, file: Path | None = None) -> DamagedFileError:
        """Of the catalog, or of another file that nothing can make again."""
        advice = f"Restore it from a backup, or delete {self.folder.inputs} and ingest your files again."
        return DamagedFileError(file or self.file, advice)

    def save(self) -> None:
        months, lines = [], []
        for table, parts in sorted(self.tables.items()):
            for month, (summary, line) in parts.by_month().items():
                months.append([table, month, *summary])
                lines.append(line)
        stored = {"timezone": self.timezone, "last_source": self.last_source, "forgotten": self.forgotten}
        head = json.dumps(stored | {"months": months}, separators=(",", ":")).encode().removesuffix(b"}")
        self.folder.write_bytes(self.file, b"".join([head, _OPENING, _BETWEEN.join(lines), _CLOSING]))

    def copy(self) -> Self:
        tables = {table: parts.copy() for table, parts in self.tables.items()}
        return replace(self, tables=tables, forgotten=list(self.forgotten))

    def parts(self, table: str) -> Parts:
        return self.tables.setdefault(table, Parts(self.damage))

    def row_count(self, table: str) -> int:
        return self.parts(table).row_count()

    def path(self, part: Part) -> Path:
        return self.folder.inputs / part.file

    def every_part(self) -> list[Part]:
        return [part for parts in self.tables.values() for part in parts.values()]

    def not_in(self, other: "Catalog") -> list[Part]:
        return [part for table, parts in self.tables.items() for part in parts.not_in(other.parts(table))]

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
