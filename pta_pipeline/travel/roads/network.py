"""Travel on roads."""

import hashlib
import math
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pta_pipeline.base.clock import HOUR_US
from pta_pipeline.base.web_address import without_login
from pta_pipeline.travel.legs import Durations, Legs
from pta_pipeline.travel.parts import Parts
from pta_pipeline.travel.roads.blocks import Side
from pta_pipeline.travel.roads.embedded import EmbeddedOsrm
from pta_pipeline.travel.roads.graph import Progress, graph_key
from pta_pipeline.travel.roads.router import Router
from pta_pipeline.travel.roads.routes import METRES, OFF_ROAD_METRES, SECONDS, Routes
from pta_pipeline.travel.roads.server import OsrmServer
from pta_pipeline.travel.settings import TravelSettings

_WALKING_KMH = 5.0
# Nobody walks out to the road and back, or drives round the block, to get this far.
_NEXT_DOOR_KM = 0.025


@dataclass
class Roads:
    """The router's time, or its route at a worker's stated speed, plus the walks to and from the road."""

    routes: Routes
    seconds_left: float = math.inf

    def within(self, seconds: float) -> "Roads":
        """For one decision: the same roads and remembered routes, with this long for all its questions."""
        return replace(self, seconds_left=seconds)

    def prepare(self) -> None:
        """Build and load the graph now, and not at the first question. Raises `RoutingError`."""
        self.routes.router.prepare()

    def durations(self, legs: Legs) -> Durations:
        """Without overhead, which `TravelModel.travel` adds."""
        moving_us, walking_us = self.parts(legs)
        total_us = moving_us + walking_us
        return Durations(total_us, total_us)

    def parts(self, legs: Legs) -> Parts:
        if not len(legs.origin):
            return Parts(np.empty(0), np.empty(0))
        self.prepare()
        is_stated = legs.origins.is_speed_stated[legs.origin]
        origins = Side(np.column_stack([legs.origins.lon, legs.origins.lat]), legs.origin)
        targets = Side(np.column_stack([legs.target_lon, legs.target_lat]), legs.target)
        deadline = time.monotonic() + self.seconds_left
        try:
            routes = self.routes.between(origins, targets, bool(is_stated.any()), deadline)
        finally:
            self.seconds_left = deadline - time.monotonic()
        stated_hours = routes[:, METRES] / 1000 / legs.origins.speed_kmh[legs.origin]
        moving_us = np.where(is_stated, stated_hours, routes[:, SECONDS] / 3600) * HOUR_US
        walking_us = routes[:, OFF_ROAD_METRES] * (HOUR_US / 1000 / _WALKING_KMH)
        near = np.flatnonzero((legs.distance_km <= _NEXT_DOOR_KM) & np.isfinite(moving_us))
        direct_us = legs.distance_km[near] * (HOUR_US / _WALKING_KMH)
        is_quicker = direct_us < moving_us[near] + walking_us[near]
        moving_us[near[is_quicker]], walking_us[near[is_quicker]] = 0, direct_us[is_quicker]
        return Parts(moving_us, walking_us)


def open_roads(
    settings: TravelSettings, workspace: Path, graphs: Path, progress: Progress = lambda step, share: None
) -> Roads | None:
    """None for the straight line. Nothing is read, built or asked until it is needed."""
    if settings.travel == "straight":
        return None
    router: Router
    if settings.osrm_url:
        router = OsrmServer(settings.osrm_url)
    else:
        router = EmbeddedOsrm(extract_path(settings, workspace), settings.roads_profile, graphs, progress)
    return Roads(Routes(router, settings.max_off_road_km, settings.routing_timeout_seconds))


def extract_path(settings: TravelSettings, workspace: Path) -> Path:
    return workspace / Path(settings.roads_file or "").expanduser()


def roads_identity(settings: TravelSettings, workspace: Path) -> str:
    """For a fingerprint: it changes with the roads, and holds no secret. Raises `RoutingError`."""
    if settings.travel == "straight":
        return ""
    if settings.osrm_url:
        place = without_login(settings.osrm_url)
        return hashlib.sha256(place.encode()).hexdigest()[:16]
    return graph_key(extract_path(settings, workspace), settings.roads_profile)
