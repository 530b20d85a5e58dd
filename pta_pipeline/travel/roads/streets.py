"""The streets of an extract, small enough to draw on a page."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pta_pipeline.travel.fallback import RoutingError
from pta_pipeline.travel.roads.extra import from_extra, require_extract

CREDIT = "© OpenStreetMap contributors"
CREDIT_URL = "https://www.openstreetmap.org/copyright"

# The kinds of `highway` that are drawn, in the order in which they get their share of the budget.
_RANKS = (
    ("motorway", "trunk", "primary"),
    ("secondary",),
    ("tertiary",),
    ("residential", "unclassified", "living_street", "pedestrian"),
    ("motorway_link", "trunk_link", "primary_link", "secondary_link", "tertiary_link"),
)
_RANK_OF_KIND = {kind: rank for rank, kinds in enumerate(_RANKS) for kind in kinds}
# Bends are kept down to one part in so many of the box: the first of these at which every street fits.
_FINENESS = (4000, 2000, 1000, 500)

Line = list[list[float]]


class Box(NamedTuple):
    west: float
    south: float
    east: float
    north: float


class Streets(NamedTuple):
    # Each is a list of [lon, lat], as in a GeoJSON MultiLineString.
    lines: list[Line]
    # The licence asks that this be shown with them.
    credit: str = CREDIT
    credit_url: str = CREDIT_URL


def streets_within(extract: Path, box: Box, budget_bytes: int) -> Streets:
    """`json.dumps(lines)` fits the budget. Bends go first, then the shortest of the least streets.

    Raises `RoutingError`.
    """
    shapely = from_extra("shapely")
    ways = _ways_by_rank(extract, box)
    if box.west >= box.east or box.south >= box.north:
        return Streets([])
    streets: list[Any] = []
    for rank in sorted(ways):
        # A street is mapped block by block. Joined up, a straight one needs two points.
        joined = shapely.line_merge(shapely.MultiLineString(ways[rank]))
        parts = shapely.get_parts(shapely.clip_by_rect(joined, *box))
        streets.extend(parts[np.argsort(-shapely.length(parts), kind="stable")])
    for fineness in _FINENESS:
        tolerance = max(box.east - box.west, box.north - box.south) / fineness
        decimals = int(np.clip(np.ceil(-np.log10(tolerance)), 2, 6))
        rounded = (
            shapely.get_coordinates(line).round(decimals) for line in shapely.simplify(streets, tolerance)
        )
        lines = [points.tolist() for points in rounded if (points != points[0]).any()]
        ends_bytes = np.cumsum([len(json.dumps(line)) + len(", ") for line in lines])
        kept = int(np.searchsorted(ends_bytes, budget_bytes, side="right"))
        if kept == len(lines):
            break
    return Streets(lines[:kept])


def _ways_by_rank(extract: Path, box: Box) -> dict[int, list[Line]]:
    osmium = from_extra("osmium")
    require_extract(extract)
    ways = defaultdict(list)
    try:
        drawn = osmium.filter.TagFilter(*(("highway", kind) for kind in _RANK_OF_KIND))
        reader = osmium.FileProcessor(extract.absolute(), osmium.osm.NODE | osmium.osm.WAY).with_locations()
        for way in reader.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY)).with_filter(drawn):
            # An extract lacks the nodes beyond its edge.
            line = [[node.lon, node.lat] for node in way.nodes if node.location.valid()]
            if len(line) > 1 and _may_cross(line, box):
                ways[_RANK_OF_KIND[way.tags["highway"]]].append(line)
    except RuntimeError as error:
        raise RoutingError(f"roads_file {extract} cannot be read: {str(error).rstrip('.')}.") from None
    return ways


def _may_cross(line: Line, box: Box) -> bool:
    lon, lat = zip(*line, strict=True)
    return bool(
        min(lon) <= box.east and max(lon) >= box.west and min(lat) <= box.north and max(lat) >= box.south
    )
