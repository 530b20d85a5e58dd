"""Which parts may hold some ids, so that a look-up among years of rows reads hardly any of them.

Each month has a file of sorted hashes, which names the parts' files that it was made from. Other parts are
always among the candidates, so an index that is out of date, damaged or deleted costs only time.
"""

import json
import mmap
import zlib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import numpy.typing as npt
import polars as pl

from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.parts import Part

_Entries = npt.NDArray[np.uint64]
# An entry's low bits tell its part. The highest value there marks the padding at the end.
_PART_BITS = np.uint64(63)
# Entries to a check sum. Reading a whole file to check it would cost what the index saves.
_BLOCK = 64
# Today's part and yesterday's keep changing, so it does not pay to index them.
_MAX_UNINDEXED = 2


class IdIndex:
    def __init__(self, catalog: Catalog, table: str, ids_of: Callable[[Part], pl.Series]) -> None:
        """Of a table that is cut by day. `ids_of` reads an intact part's ids, as text."""
        self._catalog, self._table, self._ids_of = catalog, table, ids_of

    def candidates(self, ids: pl.Series, skipped: Collection[str] = (), *, renews: bool) -> dict[str, Part]:
        """By name, in order. With `renews`, it brings the files up to date once they lack several parts."""
        hashes, table = _hashes(ids), self._catalog.parts(self._table)
        place = self._catalog.folder.index / self._table
        months = {
            month: {name: part for name, part in sorted(table.of_month(month).items()) if name not in skipped}
            for month in table.by_month()
        }
        holds = {file: found for month in months for file, found in _look_up(place / month, hashes).items()}
        parts = {name: part for each in months.values() for name, part in each.items()}
        lacking = [name for name, part in parts.items() if part.file not in holds]
        if renews and len(lacking) > _MAX_UNINDEXED:
            lacking = [name for name in lacking if self._catalog.is_intact(parts[name])]
            for month in {name[:7] for name in lacking} if len(lacking) > _MAX_UNINDEXED else ():
                with suppress(OSError):
                    self._catalog.folder.write_bytes(place / month, self._made_from(months[month]))
                holds |= _look_up(place / month, hashes)
        return {name: part for name, part in parts.items() if holds.get(part.file, True)}

    def _made_from(self, parts: Mapping[str, Part]) -> bytes:
        intact = list(filter(self._catalog.is_intact, parts.values()))
        pieces = [_hashes(self._ids_of(part)) | np.uint64(place) for place, part in enumerate(intact)]
        padding = np.full(_BLOCK - sum(map(len, pieces)) % _BLOCK, np.iinfo(np.uint64).max, np.uint64)
        entries = np.sort(np.concatenate([*pieces, padding]))
        sums = _sums(entries, np.arange(len(entries) // _BLOCK))
        head = json.dumps([_hashing(), len(entries), [part.file for part in intact]]).encode()
        head += b" " * (-(len(head) + 9) % 8)
        return b"".join([b"%08x" % zlib.crc32(head), head, b"\n", entries.tobytes(), sums.tobytes()])


def _hashes(ids: pl.Series) -> _Entries:
    return np.sort(ids.drop_nulls().unique().hash().to_numpy() & ~_PART_BITS)


def _hashing() -> str:
    """Polars may hash otherwise in another release, or on another machine."""
    return f"{pl.__version__} {pl.Series(['id']).hash().item()}"


def _sums(entries: _Entries, blocks: npt.NDArray[np.intp]) -> _Entries:
    sums: _Entries = entries.reshape(-1, _BLOCK)[blocks].sum(axis=1) + blocks.astype(np.uint64) + np.uint64(1)
    return sums


def _look_up(path: Path, hashes: _Entries) -> dict[str, bool]:
    """For each file that it was made from, whether that has one of the hashes. Empty if it is of no use."""
    try:
        with path.open("rb") as file:
            line, data = file.readline(), mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        hashing, count, files = json.loads(head := line[8:-1])
        if int(line[:8], 16) != zlib.crc32(head) or hashing != _hashing():
            return {}
        entries = np.frombuffer(data, np.uint64, count, len(line))
        sums = np.frombuffer(data, np.uint64, count // _BLOCK, len(line) + entries.nbytes)
    except (OSError, ValueError, TypeError):
        return {}
    firsts, ends = np.searchsorted(entries, hashes), np.searchsorted(entries, hashes | _PART_BITS)
    is_found = ends > firsts
    counts = (ends - firsts)[is_found]
    hits = np.repeat(ends[is_found] - counts.cumsum(), counts) + np.arange(counts.sum())
    # A search is right if the entries at which it ended are, whatever has happened to the others.
    blocks = np.unique(np.concatenate([firsts - 1, firsts, hits, ends]).clip(0, count - 1) // _BLOCK)
    if (_sums(entries, blocks) != sums[blocks]).any():
        return {}
    places = set(np.unique(entries[hits] & _PART_BITS).tolist())
    return {file: place in places for place, file in enumerate(files)}
