from datetime import UTC, datetime

import numpy as np
import pytest
import tzfpy

from pta_pipeline.base.clock import local_time, to_us
from pta_pipeline.base.zones import local_wall_clock, wall_clock, zones_spanned

PLACES = {
    "America/New_York": (40.75, -73.98),
    "America/Detroit": (42.33, -83.05),
    "America/Los_Angeles": (47.61, -122.33),
    "America/Phoenix": (33.45, -112.07),
    "Asia/Kathmandu": (27.71, 85.32),
    "Pacific/Auckland": (-36.85, 174.76),
    "Etc/GMT+2": (30.0, -30.0),
    "Europe/Paris": (np.nan, np.nan),
}


def moments_us(count):
    year = (to_us(datetime(year, 1, 1, tzinfo=UTC)) for year in (2012, 2013))
    return np.random.default_rng(0).integers(*year, count)


def test_each_row_has_the_clock_of_its_place_or_else_the_default():
    zones, at_us = list(PLACES) * 200, moments_us(200 * len(PLACES))
    clock = local_wall_clock(*np.array([PLACES[zone] for zone in zones]).T, at_us, "Europe/Paris")
    expected = [local_time(moment, zone) for moment, zone in zip(at_us.tolist(), zones, strict=True)]
    assert list(zip(*clock, strict=True)) == [(moment.hour, moment.weekday()) for moment in expected]


def test_every_zone_on_the_map_has_a_clock():
    [moment] = at_us = moments_us(1)
    for zone in tzfpy.timezonenames():
        assert wall_clock(at_us, zone).hour[0] == local_time(int(moment), zone).hour


@pytest.mark.parametrize("place", [(90, 0), (-90, 0), (0, 180), (0, -180)])
def test_the_edges_of_the_map_have_a_zone(place):
    assert list(zones_spanned(*np.array([place], float).T, moments_us(1)).values()) == [1]


def test_zones_whose_clocks_agree_count_as_one():
    rows = {
        "America/Los_Angeles": 4,
        "America/New_York": 3,
        "America/Detroit": 2,
        "America/Phoenix": 1,
        "Europe/Paris": 9,
    }
    lat, lon = np.repeat([PLACES[zone] for zone in rows], list(rows.values()), axis=0).T
    spanned = zones_spanned(lat, lon, moments_us(len(lat)))
    assert list(spanned.items()) == [
        ("America/New_York", 5),
        ("America/Los_Angeles", 4),
        ("America/Phoenix", 1),
    ]


def test_no_rows():
    nothing = np.empty(0), np.empty(0), np.empty(0, np.int64)
    assert zones_spanned(*nothing) == {}
    assert len(local_wall_clock(*nothing, "UTC").hour) == 0
