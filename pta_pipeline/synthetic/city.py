"""A seeded synthetic city whose workers have planted habits."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.clock import HOUR_US, midnight_us

_CENTRE_LAT, _CENTRE_LON = 41.88, -87.75
_KM_PER_DEGREE = 111.2
_VENUES_PER_AREA = 150
_HABITS = 4
_LIFESTYLES = 8
_SHARE_EXPLORING = 0.2
_SHARE_NEW_WORKERS = 0.1
_NEW_WORKER_DAYS = 3
# The commonest categories have a name and a usual hour; the rest are numbered.
_USUAL_HOUR = {
    "Coffee": 8.0,
    "Lunch": 12.5,
    "Groceries": 17.5,
    "Parcels": 10.5,
    "Dinner": 19.5,
    "Pharmacy": 15.0,
    "Shelf audit": 11.0,
    "Bakery": 7.5,
    "Repairs": 14.0,
    "Late snacks": 22.0,
    "Flowers": 16.0,
    "Laundry": 18.5,
}


def synthetic_checkins(
    *,
    workers: int = 600,
    venues: int = 1500,
    categories: int = 24,
    checkins: int = 30_000,
    days: int = 36,
    first_day: date = date(2024, 4, 1),
    timezone: str = "America/Chicago",
    seed: int = 0,
) -> pl.DataFrame:
    """A frame like the `checkins` view, in time order.

    Each worker has a home area and a few habits (a category at an hour), partly shared with a lifestyle.
    Activity is heavy-tailed, so many workers are sparse, and a tenth appear only in the last days.
    """
    random = np.random.default_rng(seed)
    popularity = _shares(1 / np.arange(2, categories + 2))
    usual_hour = np.concatenate([list(_USUAL_HOUR.values()), random.uniform(8, 21, categories)])[:categories]
    areas = max(3, venues // _VENUES_PER_AREA)
    venue_category = _each_then_random(random, popularity, venues)
    venue_area = random.integers(areas, size=venues)
    lat, lon = _positions(random, venue_area, areas)

    lifestyles = random.choice(categories, (_LIFESTYLES, _HABITS), p=popularity)
    habit_category = lifestyles[random.integers(_LIFESTYLES, size=workers)]
    habit_category[:, _HABITS // 2 :] = random.choice(categories, (workers, _HABITS // 2), p=popularity)
    habit_hour = usual_hour[habit_category] + random.normal(0, 1.2, habit_category.shape)
    home_area = random.integers(areas, size=workers)
    first_active_day = np.where(
        random.random(workers) < _SHARE_NEW_WORKERS, max(0, days - _NEW_WORKER_DAYS), 0
    )

    activity = random.lognormal(0, 1.1, workers) * (days - first_active_day)
    worker = _each_then_random(random, _shares(activity), checkins)
    habit = random.integers(_HABITS, size=checkins)
    venue = _nearby_venue(
        random, habit_category[worker, habit], home_area[worker], venue_category, venue_area
    )
    hour = habit_hour[worker, habit] + random.normal(0, 0.5, checkins)
    exploring = np.flatnonzero(random.random(checkins) < _SHARE_EXPLORING)
    venue[exploring] = _each_then_random(random, _shares(np.ones(venues)), len(exploring))
    hour[exploring] = usual_hour[venue_category[venue[exploring]]] + random.normal(0, 2, len(exploring))

    midnights_us = np.array([midnight_us(first_day + timedelta(n), timezone) for n in range(days + 1)])
    day = random.integers(first_active_day[worker], days)
    at_us = np.minimum(midnights_us[day] + (hour % 24 * HOUR_US).astype(np.int64), midnights_us[day + 1] - 1)
    frame = pl.DataFrame(
        {
            "worker_id": pl.Series([f"w{n:05d}" for n in range(workers)]).gather(worker),
            "venue_id": pl.Series([f"v{n:05d}" for n in range(venues)]).gather(venue),
            "category": pl.Series(category_names(categories)).gather(venue_category[venue]),
            "lat": lat[venue],
            "lon": lon[venue],
            "checked_in_at": pl.Series(at_us // 1_000_000 * 1_000_000).cast(pl.Datetime("us", timezone)),
        }
    )
    key = ["checked_in_at", "worker_id", "venue_id"]
    return frame.unique(key).sort(key)


def category_names(count: int) -> list[str]:
    return [*_USUAL_HOUR, *(f"Errand {n + 1}" for n in range(len(_USUAL_HOUR), count))][:count]


def near_centre(place_km: Floats) -> tuple[Floats, Floats]:
    """The lat and lon of points given in km north and east of the city's centre."""
    lat = _CENTRE_LAT + place_km[:, 0] / _KM_PER_DEGREE
    lon = _CENTRE_LON + place_km[:, 1] / (_KM_PER_DEGREE * np.cos(np.radians(_CENTRE_LAT)))
    return lat.round(6), lon.round(6)


def _shares(weights: Floats) -> Floats:
    return weights / float(weights.sum())


def _each_then_random(random: np.random.Generator, shares: Floats, size: int) -> Ints:
    """Draw by shares, but every choice at least once where there is room."""
    drawn = random.choice(len(shares), size, p=shares)
    drawn[: len(shares)] = np.arange(min(len(shares), size))
    return drawn


def _positions(random: np.random.Generator, venue_area: Ints, areas: int) -> tuple[Floats, Floats]:
    """A larger city grows both wider and denser."""
    spread_km = 4 * (len(venue_area) / 1000) ** 0.25
    place_km = random.normal(0, spread_km, (areas, 2))[venue_area] + random.normal(0, 1, (len(venue_area), 2))
    return near_centre(place_km)


def _nearby_venue(
    random: np.random.Generator, category: Ints, area: Ints, venue_category: Ints, venue_area: Ints
) -> Ints:
    """A venue of that category in that area, or the next best where the area has none."""
    areas = max(venue_area.max(), area.max(initial=0)) + 1
    venue_key = venue_category * areas + venue_area
    order = np.argsort(venue_key, kind="stable")
    sorted_keys, wanted = venue_key[order], category * areas + area
    low, high = np.searchsorted(sorted_keys, wanted), np.searchsorted(sorted_keys, wanted, side="right")
    last_of_category = np.searchsorted(sorted_keys, (category + 1) * areas) - 1
    picked = low + (random.random(len(low)) * (high - low)).astype(np.int64)
    venue: Ints = order[np.minimum(picked, last_of_category)]
    return venue
