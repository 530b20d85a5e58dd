"""A drawn town: a grid of streets, a river with one bridge, a one-way street, and an island without a bridge.

row 7  +--+--+--+ ~ +--+--+--+
       |  |  |  | ~ |  |  |  |
  ...  +->+->+->+ ~ +--+--+--+      the one-way street is row 4, west of the river
       |  |  |  | ~ |  |  |  |
row 0  +--+--+--+===+--+--+--+      +--+  the island
"""

from itertools import pairwise, product

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pta_pipeline.base.geo import haversine_km
from pta_pipeline.travel.legs import Legs, Origins

SIDE, BLOCK_DEGREES, ONE_WAY_ROW = 8, 0.002, 4
CORNERS = list(product(range(SIDE), repeat=2))
ISLAND = [(0, 14), (0, 15)]
NODES = CORNERS + ISLAND
ONE_WAY = [(ONE_WAY_ROW, column) for column in range(4)]
WAYS = [
    *([(row, column) for row in range(SIDE)] for column in range(SIDE)),
    *([(row, column) for column in bank] for row in range(SIDE) for bank in (range(4), range(4, SIDE))),
    [(0, 3), (0, 4)],
    ISLAND,
]


def places(corners):
    """Rows of (lat, lon)."""
    return np.array([10.0, 20.0]) + BLOCK_DEGREES * np.array(corners, float).reshape(-1, 2)


def write_extract(path, ways=WAYS):
    lines = ['<osm version="0.6">']
    lines += [
        f'<node id="{n}" lat="{lat:.6f}" lon="{lon:.6f}"/>' for n, (lat, lon) in enumerate(places(NODES), 1)
    ]
    for number, way in enumerate(ways, 1):
        lines += [f'<way id="{number}">', *(f'<nd ref="{NODES.index(node) + 1}"/>' for node in way)]
        lines += ['<tag k="oneway" v="yes"/>'] * (way == ONE_WAY)
        lines += [f'<tag k="highway" v="residential"/><tag k="name" v="Street {number}"/></way>']
    path.write_text("\n".join([*lines, "</osm>"]))
    return path


def shortest_km(*, on_foot=False):
    """Between all of NODES."""
    lengths = np.zeros((len(NODES), len(NODES)))
    for way in WAYS:
        for start, end in pairwise(way):
            lengths[NODES.index(start), NODES.index(end)] = km = haversine_km(*places([start, end]).ravel())
            if on_foot or way != ONE_WAY:
                lengths[NODES.index(end), NODES.index(start)] = km
    return dijkstra(lengths)


def legs_between(starts, ends, pairs=None, *, stated_kmh=np.nan, departs_us=0):
    """Points are rows of (lat, lon). Unless `pairs` says which, every start is paired with every end."""
    starts, ends = np.array(starts, float), np.array(ends, float)
    origin, target = np.divmod(np.arange(len(starts) * len(ends)), len(ends)) if pairs is None else pairs
    speeds = np.broadcast_to(stated_kmh, len(starts))
    origins = Origins(
        *starts.T, np.full(len(starts), departs_us), np.nan_to_num(speeds, nan=30), ~np.isnan(speeds)
    )
    return Legs(origins, *ends.T, origin, target, haversine_km(*starts[origin].T, *ends[target].T))
