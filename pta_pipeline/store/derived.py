"""What the pipeline made: `derived/<stage>/<variant>/<day>.json` and the files that it names."""

import json
import secrets
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pta_pipeline.store.files import DamagedFileError, checksum, is_intact, parquet_bytes, publish
from pta_pipeline.store.folder import Folder

REBUILD_ADVICE = "It is derived: `pta run` over its day rebuilds it."
_ARRAYS = "arrays"


class Key(NamedTuple):
    stage: str
    # Stands for the settings that the stage depends on.
    variant: str
    day: date


@dataclass(frozen=True)
class Product:
    frames: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    # Small figures for people to read, as JSON can hold them.
    facts: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Record:
    # Stands for all the settings and data that the product was made from.
    fingerprint: str
    # Part → (file name, checksum).
    files: Mapping[str, tuple[str, str]]
    facts: Mapping[str, Any]


class Derived:
    """Callers hold `folder.reading()` while they read or write, and `sweep` after letting go of it."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._written_to: set[Path] = set()

    def _record_file(self, key: Key) -> Path:
        return self._folder.derived / key.stage / key.variant / f"{key.day}.json"

    def stored(self, stage: str = "*", variant: str = "*") -> list[Key]:
        records = self._folder.derived.glob(f"{stage}/{variant}/????-??-??.json")
        return sorted(Key(file.parts[-3], file.parts[-2], date.fromisoformat(file.stem)) for file in records)

    def record(self, key: Key) -> Record | None:
        """None if nothing is stored. Raises `DamagedFileError`."""
        return _read_record(self._record_file(key))

    def file(self, key: Key, record: Record, part: str) -> Path:
        """A part's file, checked. Raises `DamagedFileError`."""
        name, expected = record.files[part]
        path = self._record_file(key).with_name(name)
        if not is_intact(path, expected):
            raise DamagedFileError(path, REBUILD_ADVICE)
        return path

    def verified(self, key: Key) -> Record | None:
        """The record, after checking each of its files."""
        if record := self.record(key):
            for part in record.files:
                self.file(key, record, part)
        return record

    def read(self, key: Key, record: Record) -> Product:
        frames, arrays = {}, {}
        for part in record.files:
            with self.file(key, record, part).open("rb") as file:
                if part == _ARRAYS:
                    arrays = dict(np.load(file, allow_pickle=False))
                else:
                    frames[part] = pl.read_parquet(file)
        return Product(frames, arrays, record.facts)

    def write(self, key: Key, fingerprint: str, product: Product) -> Record:
        record_file, token, files = self._record_file(key), secrets.token_hex(4), {}
        self._written_to.add(record_file.parent)
        with self._folder.scratch() as scratch:
            for part in [*product.frames, *([_ARRAYS] if product.arrays else [])]:
                path = scratch / f"{key.day}.{token}.{part}.{'npz' if part == _ARRAYS else 'parquet'}"
                with path.open("wb") as file:
                    if part == _ARRAYS:
                        np.savez(file, allow_pickle=False, **product.arrays)
                    else:
                        file.write(parquet_bytes(product.frames[part]))
                files[part] = (path.name, checksum(path))
            for name, _ in files.values():
                publish(scratch / name, record_file.with_name(name))
        record = Record(fingerprint, files, product.facts)
        self._folder.write_text(record_file, json.dumps(asdict(record)))
        return record

    def empty(self, key: Key) -> None:
        """Drop a product's content, and leave its record to show that it is stale."""
        self._written_to.add(self._record_file(key).parent)
        self._folder.write_text(self._record_file(key), json.dumps(asdict(Record("", {}, {}))))

    def sweep(self, *, everywhere: bool = False) -> None:
        """Delete the files that no record names. `everywhere` waits for readers to finish."""
        places = list(self._folder.derived.glob("*/*")) if everywhere else self._written_to
        if places:
            unnamed = (file for place in places for file in _unnamed(place, thorough=everywhere))
            self._folder.discard(unnamed, wait=everywhere)


def _read_record(path: Path) -> Record | None:
    try:
        return Record(**json.loads(path.read_bytes()))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError):
        raise DamagedFileError(path, REBUILD_ADVICE) from None


def _unnamed(place: Path, *, thorough: bool) -> Iterator[Path]:
    files_of_day = defaultdict(list)
    for file in place.glob("????-??-??.*.*.*"):
        files_of_day[file.name.split(".")[0]].append(file)
    for day, files in files_of_day.items():
        if thorough or len({file.name.split(".")[1] for file in files}) > 1:
            try:
                record = _read_record(place / f"{day}.json")
            except DamagedFileError:
                record = None
            named = {name for name, _ in record.files.values()} if record else set()
            yield from (file for file in files if file.name not in named)
