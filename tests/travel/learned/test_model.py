import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from threadpoolctl import threadpool_limits

from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.travel.learned.model import TravelModel, learn, learning_days, trip_minutes
from pta_pipeline.travel.learned.quality import promised_against_real
from pta_pipeline.travel.legs import Straight
from pta_pipeline.travel.trips import trip_legs
from tests.travel.cities import DAY, NOISES, OVERHEAD_MINUTES, ZONE, city_trips, lasting
from tests.travel.mock_osrm import METRES_PER_SECOND, route_metres

UNTAUGHT = TravelModel(ZONE, 30, overhead_minutes=1.5)
HELD = city_trips(3000, seed=99)


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):
        yield


def taught(trips, *, model=UNTAUGHT, share=0.9, roads=None):
    return learn(model, trips, DAY, share, roads)


def times(model, trips=HELD, roads=None):
    return np.array(model.travel(roads).durations(trip_legs(trips, 30))) / MINUTE_US


def off_by(model, trips=HELD, roads=None):
    """The mean share by which the estimates miss the planted times."""
    return abs(times(model, trips, roads)[0] / trips["true_minutes"].to_numpy() - 1).mean()


def against_a_line(trips, held, model):
    """Our mean error as a share of a least-squares line's, and the share of trips on time."""
    line = np.polyfit(trip_legs(trips, 30).distance_km, trip_minutes(trips), 1)
    real, (minutes, safe) = trip_minutes(held), times(model, held)
    lines_error = abs(real - np.polyval(line, trip_legs(held, 30).distance_km)).mean()
    return abs(real - minutes).mean() / lines_error, (real <= safe).mean()


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(("rush", "most_error"), [(1, 1.005), (1.6, 0.97)])
def test_held_back_trips_are_told_as_well_as_by_a_line_and_on_time(noise, rush, most_error):
    trips = city_trips(6000, noise, rush=rush)
    error, on_time = against_a_line(trips[:2000], trips[2000:], taught(trips[:2000]))
    assert error <= most_error
    assert 0.87 <= on_time <= 0.93


def test_midtowns_taxis(real_data):
    trips = pl.read_csv(real_data / "taxi_midtown.csv", try_parse_dates=True)
    trips = trips.with_columns(pl.col("started_at", "ended_at").dt.replace_time_zone(ZONE))
    halves = trips[::2], trips[1::2]
    error, on_time = np.mean(
        [against_a_line(one, other, taught(one)) for one, other in (halves, halves[::-1])], 0
    )
    assert error <= 1
    assert 0.87 <= on_time <= 0.93


@pytest.mark.parametrize("noise", ["additive", "lognormal"])
def test_another_share_holds_for_short_and_for_long_trips(noise):
    trips = city_trips(9000, noise)
    model, held = taught(trips[:3000], share=0.75), trips[3000:].sort("true_minutes")
    on_time = trip_minutes(held) <= times(model, held)[1]
    assert on_time.reshape(3, -1).mean(axis=1) == pytest.approx([0.75] * 3, abs=0.04)


def test_exact_trips_give_back_the_planted_overhead_and_hours():
    model = taught(city_trips(3000, None))
    assert model.paces["straight"].overhead_minutes == pytest.approx(OVERHEAD_MINUTES, rel=0.01)
    assert off_by(model) < 0.002


def test_long_trips_may_be_quicker():
    trips = city_trips(4000, None, rush=1)
    trips = trips.with_columns(true_minutes=2 + 6 * pl.Series(trip_legs(trips, 30).distance_km) ** 0.6)
    trips = lasting(trips, NOISES["additive"](np.random.default_rng(0), trips["true_minutes"].to_numpy()))
    assert against_a_line(trips[:2000], trips[2000:], taught(trips[:2000]))[0] < 0.97


def test_mistapped_trips_change_little():
    trips = city_trips(2000)
    minutes = trip_minutes(trips).copy()
    minutes[:400] = np.repeat([-5, 0, 0.2, 1.5, 90, 240, 600, 5000], 50)
    clean, spoilt = times(taught(trips[400:])), times(taught(lasting(trips, minutes)))
    assert abs(spoilt / clean - 1).mean() < 0.015


def test_few_trips_lead_smoothly_from_the_default_to_the_truth():
    trips, held = city_trips(40, rush=1), city_trips(500, rush=1, seed=1)
    misses = [off_by(taught(trips[:count]), held) for count in (0, 1, 3, 8, 40)]
    assert misses[:4] == sorted(misses[:4], reverse=True)
    assert misses[-1] < 0.08
    one_mistap = taught(lasting(trips[:1], [300]))
    assert np.median(times(one_mistap)[0] / times(UNTAUGHT)[0]) < 1.6


@pytest.mark.parametrize("count", [2, 50])
def test_trips_that_are_all_alike_or_go_nowhere_give_sane_times(count):
    same = city_trips(1)[[0] * count]
    for trips in (same, same.with_columns(to_lat="from_lat", to_lon="from_lon")):
        minutes, safe = times(taught(trips))
        assert ((minutes > 0) & (minutes <= safe) & (safe < 300)).all()


def test_hours_and_days_never_seen_take_a_usual_pace():
    local = pl.col("started_at").dt.convert_time_zone(ZONE).dt
    model = taught(city_trips(3000).filter(local.weekday() < 6))
    weekday, saturday, _ = model.paces["straight"].factor.reshape(3, 24)
    assert weekday[8] / weekday[12] == pytest.approx(1.6, rel=0.12)
    assert 0.85 * weekday[12] < weekday[2] < weekday[8]
    assert 0.85 * weekday[12] < saturday.min() <= saturday.max() < 1.1 * weekday[8]


def test_it_never_sees_its_own_day_and_without_trips_is_the_straight_line():
    trips = city_trips(300)
    later = trips.with_columns(pl.col("started_at", "ended_at") + timedelta(14))
    past_midnight = lasting(
        later.sort("started_at")[:1].with_columns(pl.col("started_at") - timedelta(hours=8)), [180]
    )
    assert (
        taught(pl.concat([later, past_midnight])).travel() == taught(trips.clear()).travel() == Straight(1.5)
    )
    assert np.array_equal(times(taught(pl.concat([later, trips.reverse()]))), times(taught(trips)))


def test_the_latest_days_with_trips_teach_however_old():
    days = [date(2020, 1, 1) + timedelta(n) for n in range(40)]
    assert learning_days([DAY, *days], DAY) == days[-28:]


def test_a_stated_speed_is_believed_until_stated_trips_say_otherwise():
    cars, walkers = city_trips(1500), city_trips(500, rush=1, seed=1, speed_kmh=5)
    assert off_by(taught(cars), walkers) < 0.02
    assert np.array_equal(times(taught(pl.concat([cars, walkers]))), times(taught(cars)))

    def boasting(trips):
        return trips.with_columns(pl.col("speed_kmh") * 2)

    cyclists = city_trips(500, rush=1, seed=2, speed_kmh=15)
    assert off_by(taught(pl.concat([cars, boasting(walkers)])), boasting(cyclists)) < 0.06


def test_where_everyone_states_a_speed_a_trip_without_one_is_learned_too():
    assert off_by(taught(city_trips(2000, speed_kmh=20))) < 0.05


def test_with_local_hours_two_cities_share_their_rush_hour():
    seattle = {"centre": (47.6, -122.3), "zone": "America/Los_Angeles"}
    trips = pl.concat([city_trips(1500), city_trips(1500, seed=1, **seattle)])
    local, workspace = (taught(trips, model=TravelModel(ZONE, 30, local_hours=on)) for on in (True, False))
    for held in (HELD, city_trips(1000, seed=2, **seattle)):
        assert off_by(local, held) < min(0.04, off_by(workspace, held) / 2)


def test_roads_and_the_straight_line_are_both_learned_and_stored(server, roads_with):
    roads, trips = roads_with(osrm_url=server.url), city_trips(400, None)
    trips = trips.with_columns(to_lat=pl.when(pl.int_range(400) % 100 > 0).then("to_lat").otherwise(-0.01))
    metres = route_metres(*(trips.select(f"{end}_lat", f"{end}_lon").to_numpy() for end in ("from", "to")))
    routed = metres / METRES_PER_SECOND / 60
    assert times(UNTAUGHT, trips, roads)[1] == pytest.approx(
        np.nan_to_num(routed + 1.5, nan=np.inf), rel=1e-3
    )

    true_minutes = np.nan_to_num(3 + 2 * routed, nan=20)
    trips = lasting(trips.with_columns(true_minutes=true_minutes), true_minutes)
    arrays, facts = taught(trips, roads=roads).stored()
    model, has_way = TravelModel.restored(arrays, json.loads(json.dumps(facts))), np.isfinite(metres)
    assert off_by(model, trips.filter(has_way), roads) < 0.002 < off_by(model, trips.filter(has_way)) < 0.15
    assert np.isposinf(times(model, trips.filter(~has_way), roads)).all()
    assert promised_against_real(model, trips, roads)["unroutable"].sum() == 4


def test_promised_against_real_adds_up_and_leaves_mistaps_out():
    model, real = taught(city_trips(1000)), trip_minutes(HELD)
    mistaps = lasting(HELD[:3], [0, 400, 2000])
    days = [
        promised_against_real(model, trips)
        for trips in (HELD[:900], HELD.clear(), pl.concat([HELD[900:], mistaps]))
    ]
    minutes, safe = times(model)
    assert pl.concat(days).drop("hour").sum().row(0, named=True) == pytest.approx(
        {
            "mistapped": 3,
            "unroutable": 0,
            "trips": 3000,
            "on_time": (real <= safe).sum(),
            "promised_minutes": minutes.sum(),
            "safe_minutes": safe.sum(),
            "real_minutes": real.sum(),
            "error_minutes": abs(real - minutes).sum(),
        }
    )
    assert days[0]["hour"].to_list() == list(range(6, 22))
