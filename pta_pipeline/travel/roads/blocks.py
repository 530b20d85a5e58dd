"""Cuts the wanted pairs into tables that are cheap to ask for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pta_pipeline.base.arrays import Floats, Ints

# What OSRM spends on a request, and on searching from one point, in units of what it spends on a cell.
_REQUEST_CELLS, _POINT_CELLS = 2000, 400


class Side(NamedTuple):
    # Rows of (lon, lat), and which of them each pair has.
    points: Floats
    row: Ints

    def of(self, pairs: Ints) -> "Side":
        row = self.row[pairs]
        is_used = np.bincount(row, minlength=len(self.points)) > 0
        return Side(self.points[is_used], (np.cumsum(is_used) - 1)[row])


class Block(NamedTuple):
    pairs: Ints
    origins: Side
    targets: Side

    def of(self, pairs: Ints) -> "Block":
        return Block(self.pairs[pairs], self.origins.of(pairs), self.targets.of(pairs))

    @property
    def longer_side(self) -> Side:
        return max(self.origins, self.targets, key=lambda side: len(side.points))

    @property
    def cost(self) -> int:
        origins, targets = len(self.origins.points), len(self.targets.points)
        return _REQUEST_CELLS + _POINT_CELLS * (origins + targets) + origins * targets


def blocks(whole: Block, most_points: int) -> Iterator[Block]:
    """Each pair lies in one block, of at most so many origins and so many targets.

    A block is halved across the map for as long as it is too big, or its halves are cheaper. Neighbours want
    the same targets, so the halves leave out most of the cells that nobody wants.
    """
    side = whole.longer_side
    count = len(side.points)
    if count < 2:
        yield whole
        return
    is_too_big = count > most_points
    # A cut at a multiple of the limit leaves full blocks.
    cut = -(-count // most_points) // 2 * most_points if is_too_big else count // 2
    along = side.points[:, np.ptp(side.points, axis=0).argmax()]
    is_first = (along.argsort(kind="stable").argsort() < cut)[side.row]
    halves = [whole.of(np.flatnonzero(flags)) for flags in (is_first, ~is_first)]
    if is_too_big or sum(half.cost for half in halves) < whole.cost:
        for half in halves:
            yield from blocks(half, most_points)
    else:
        yield whole
