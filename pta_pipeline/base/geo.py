"""Distances on the globe."""

import numpy as np

from pta_pipeline.base.arrays import Floats

EARTH_RADIUS_KM = 6371.0088
# In a degree. Multiplying gives the same bits as `np.radians`, in a tenth of the time.
_RADIANS = np.pi / 180


def haversine_km(
    lat1: Floats, lon1: Floats, lat2: Floats, lon2: Floats, cosines: Floats | None = None
) -> Floats:
    """`cosines` is the product of both latitudes' cosines, for a caller who has it more cheaply."""
    phi1, phi2 = lat1 * _RADIANS, lat2 * _RADIANS
    if cosines is None:
        cosines = np.cos(phi1) * np.cos(phi2)
    across = cosines * np.sin((lon2 - lon1) * _RADIANS / 2) ** 2
    half_chord = np.sqrt(np.minimum(np.sin((phi2 - phi1) / 2) ** 2 + across, 1.0))
    distance_km: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(half_chord)
    return distance_km


def points_km(lat: Floats, lon: Floats) -> Floats:
    """Positions in 3-D, shape (n, 3): a spatial index over them has no seam at the date line or the poles."""
    phi, lam = np.radians(lat), np.radians(lon)
    directions: Floats = np.column_stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    return EARTH_RADIUS_KM * directions
