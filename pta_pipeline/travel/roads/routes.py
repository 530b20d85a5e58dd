"""The routes between pairs of points: asked for in blocks that the router takes, and remembered."""

import time

import numpy as np

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.travel.fallback import RoutingError
from pta_pipeline.travel.roads.blocks import Block, Side, blocks
from pta_pipeline.travel.roads.router import Router, TooBigError

# A route's columns. Each is infinite where there is no way, and the metres are NaN until they are asked for.
SECONDS, METRES, OFF_ROAD_METRES = range(3)
# The sides of a table to try in turn. OSRM does not tell its limit; 100 is its default.
_SIDES = (1000, 500, 250, 150, 100, 50, 25, 10, 5, 2, 1)
# Past either, all is forgotten. Each stands for about 100 MB.
_MOST_ROUTES, _MOST_POINTS = 3_000_000, 500_000


class Routes:
    def __init__(self, router: Router, max_off_road_km: float, wait_seconds: float) -> None:
        self.router = router
        self._max_off_road_m, self._wait_seconds = max_off_road_km * 1000, wait_seconds
        self._most_points = _SIDES[0]
        self._forget()

    def _forget(self) -> None:
        self._number_of_point: dict[tuple[float, float], int] = {}
        # In order, with a last key that nothing matches, so that a search always lands somewhere.
        self._keys = np.array([np.iinfo(np.int64).max])
        self._routes = np.full((1, 3), np.nan)

    def between(self, origins: Side, targets: Side, with_metres: bool, deadline: float) -> Floats:
        """A row for each pair. The deadline is a time of `time.monotonic`."""
        if len(self._keys) > _MOST_ROUTES or len(self._number_of_point) > _MOST_POINTS:
            self._forget()
        (origins, origin_number), (targets, target_number) = self._distinct(origins), self._distinct(targets)
        keys, example, key_of_pair = np.unique(
            origin_number << 32 | target_number, return_index=True, return_inverse=True
        )
        place = np.searchsorted(self._keys, keys)
        is_new = self._keys[place] != keys
        routes = self._routes[place]
        wanted = np.flatnonzero(is_new | (with_metres & np.isnan(routes[:, METRES])))
        if len(wanted):
            whole = Block(np.arange(len(wanted)), origins.of(example[wanted]), targets.of(example[wanted]))
            routes[wanted] = self._asked(whole, with_metres, deadline)
            self._routes[place[~is_new]] = routes[~is_new]
            self._routes = np.insert(self._routes, place[is_new], routes[is_new], axis=0)
            self._keys = np.insert(self._keys, place[is_new], keys[is_new])
        return routes[key_of_pair]

    def _distinct(self, side: Side) -> tuple[Side, Ints]:
        """The side with each point once, at OSRM's precision, and each pair's point by its lasting number."""
        points, row = np.unique(side.points.round(6), axis=0, return_inverse=True)
        known = self._number_of_point
        numbers = np.array(
            [known.setdefault((lon, lat), len(known)) for lon, lat in points.tolist()], np.int64
        )
        row = row.ravel()[side.row]
        return Side(points, row), numbers[row]

    def _asked(self, whole: Block, with_metres: bool, deadline: float) -> Floats:
        routes, most_points = np.full((len(whole.pairs), 3), np.nan), self._most_points
        while len(left := np.flatnonzero(np.isnan(routes[:, SECONDS]))):
            for block in blocks(whole.of(left), most_points):
                try:
                    routes[block.pairs] = self._table(block, with_metres, deadline)
                except TooBigError as refusal:
                    most_points = next((side for side in _SIDES if side < len(block.longer_side.points)), 0)
                    if not most_points:
                        raise RoutingError(str(refusal)) from None
                    break
        # Only now, since a server that is failing also looks like one with small limits.
        self._most_points = most_points
        return routes

    def _table(self, block: Block, with_metres: bool, deadline: float) -> Floats:
        wait_seconds = min(self._wait_seconds, deadline - time.monotonic())
        if wait_seconds <= 0:
            raise RoutingError("The decision's routes took longer than routing_timeout_seconds.")
        table = self.router.table(block.origins.points, block.targets.points, with_metres, wait_seconds)
        cell = block.origins.row, block.targets.row
        start_m, end_m = table.origin_off_road_m[cell[0]], table.target_off_road_m[cell[1]]
        routes = np.column_stack([table.seconds[cell], table.metres[cell], start_m + end_m])
        has_way = np.isfinite(routes[:, : METRES + with_metres]).all(axis=1)
        routes[~(has_way & (np.maximum(start_m, end_m) <= self._max_off_road_m))] = np.inf
        return routes
