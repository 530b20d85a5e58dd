from datetime import datetime

import polars as pl
import pytest

from pta_pipeline.errors import UsageError
from pta_pipeline.travel.learned.model import TravelModel, learn
from pta_pipeline.travel.roads.network import open_roads
from pta_pipeline.travel.settings import TravelSettings
from pta_pipeline.workflows.travel_estimates import TravelEstimator
from tests.travel.cities import DAY, ZONE, city_trips
from tests.travel.mock_osrm import mock_osrm

UNTAUGHT = TravelModel(ZONE, 30, overhead_minutes=2)
TRIPS = pl.DataFrame(
    {
        "from_lat": 10,
        "from_lon": 20,
        "to_lat": [10.1, -10],
        "to_lon": 20,
        "started_at": datetime(2024, 5, 20, 8, 30),
    }
)


def test_without_trips_it_is_the_straight_line_and_the_overhead():
    estimate = TravelEstimator(UNTAUGHT).estimate
    assert estimate(TRIPS).row(0) == pytest.approx([2 + 11.12 * 2] * 2, rel=1e-3)
    assert estimate(TRIPS.with_columns(speed_kmh=6))["minutes"][0] == pytest.approx(2 + 111.2, rel=1e-3)
    for nothing in (TRIPS.clear(), pl.DataFrame()):
        assert estimate(nothing).shape == (0, 2)


def test_a_time_without_a_zone_is_the_workspaces():
    estimate = TravelEstimator(learn(UNTAUGHT, city_trips(500, None), DAY, 0.9)).estimate
    here, utc = (
        TRIPS.with_columns(pl.col("started_at").dt.replace_time_zone(zone)) for zone in (ZONE, "UTC")
    )
    assert estimate(TRIPS).equals(estimate(here))
    assert estimate(here)["minutes"][0] > 1.2 * estimate(utc)["minutes"][0]


def test_no_way_is_null(tmp_path):
    with mock_osrm() as server:
        roads = open_roads(TravelSettings(travel="roads", osrm_url=server.url), tmp_path, tmp_path)
        estimates = TravelEstimator(UNTAUGHT, roads).estimate(TRIPS)
    assert estimates.to_dicts() == [
        pytest.approx({"minutes": 36.6875, "safe_minutes": 36.6875}),
        {"minutes": None, "safe_minutes": None},
    ]


@pytest.mark.parametrize(
    ("trips", "message"),
    [
        (TRIPS.to_dicts(), "must be a polars.DataFrame"),
        (TRIPS.drop("to_lon"), "no column to_lon"),
        (TRIPS.with_columns(to_lat=pl.Series([1, 91])), "row 1: to_lat is '91.0'"),
        (TRIPS.with_columns(from_lon=float("nan")), "row 0: from_lon is 'nan'"),
        (TRIPS.with_columns(started_at=None), "row 0: started_at is null"),
        (TRIPS.with_columns(started_at=pl.lit("noon")), "started_at holds String"),
        (TRIPS.with_columns(started_at=datetime(2024, 3, 10, 2, 30)), "skip that time"),
        (TRIPS.with_columns(speed_kmh=0), "speed_kmh is '0.0'"),
    ],
)
def test_a_wrong_frame_is_explained(trips, message):
    with pytest.raises(UsageError, match=message):
        TravelEstimator(UNTAUGHT).estimate(trips)
