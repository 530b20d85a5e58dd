from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from pta_pipeline import Workspace
from pta_pipeline.errors import UsageError
from pta_pipeline.stages.scenario import scenario_as_run
from tests.operations.servers import free_port
from tests.town import DAY, Town, at, checkin, small_city, task, trip, worker

# Six minutes a kilometre, give or take a third, where the settings say two.
TRIPS = [
    trip(0, km, f"-15:{n % 50}", 6 * km * noise)
    for n, (km, noise) in enumerate(np.random.default_rng(0).uniform((0.5, 0.67), (5, 1.33), (300, 2)))
]


def test_trips_teach_the_next_days_arrivals_and_deadlines(town, pta):
    town.ingest(trips=[*TRIPS, *(trip(0, 3, "08:00", minutes) for minutes in (17, 19, 30))])
    town.ingest(
        workers=[worker("a", 0), worker("b", 20)], tasks=[task("t", 3), task("tight", 23, expires="09:30")]
    )
    asked, travel = pl.DataFrame([trip(0, 3, "09:10", 0)]), Workspace(town.path).travel
    minutes, safe_minutes = travel(DAY).estimate(asked).row(0)
    assert (minutes, safe_minutes) == pytest.approx((18, 22.8), rel=0.06)
    assert travel(DAY - timedelta(1)).estimate(asked).row(0) == pytest.approx((6, 6))

    town.dispatch("09:00", "09:10")
    town.replay()
    for view in ("dispatches", "assignments"):
        task_id, arrives_at = town.sql(f"SELECT task_id, arrives_at FROM {view}").row(0)
        assert (task_id, (arrives_at - at("09:10")) / timedelta(minutes=1)) == ("t", pytest.approx(minutes))
    assert "too late to arrive" in pta("explain", "--task", "tight").out
    pta("report")
    assert "3 real trips took 22.0 minutes" in (town.folder.reports / "report.html").read_text(
        encoding="utf-8"
    )


def test_trips_leave_the_check_in_market_alone(town):
    town.ingest(checkins=small_city()).replay()
    with town.ingest(trips=TRIPS).pipeline(travel_overhead_minutes=5, service_minutes=9) as pipeline:
        assert pipeline.state("metrics", DAY) == "current"


@pytest.mark.parametrize("trips", [TRIPS, TRIPS[:0]], ids=["learned", "unlearned"])
def test_a_dead_router_does_not_stop_dispatch_and_its_password_is_not_kept(town, trips):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 3)], **({"trips": trips} if trips else {}))
    url = f"http://me:hunter2@127.0.0.1:{free_port()}"
    with pytest.raises(UsageError, match="osrm_url with a login"):
        town.dispatch("09:00", "09:30", osrm_url=url)
    with town.folder.settings_file.open("a") as file:
        file.write(f'osrm_url = "{url}"\n')
    town.replay()
    assert "hunter2" not in town.folder.scenarios_file.read_text()
    assert scenario_as_run(town.folder).settings.osrm_url == url
    result = town.dispatch("09:00", "09:30", travel="roads")
    (offer,), (warning,) = result.offers, result.warnings
    assert (offer.terms.arrives_us - offer.decision_us) / 6e7 == pytest.approx(18 if trips else 6, rel=0.06)
    assert "straight line instead" in warning
    assert b"hunter2" not in warning.encode() + town.folder.ledger_file.read_bytes()


@pytest.mark.parametrize("model", ["hctd", "blend", "acceptance"])
def test_a_habit_is_learned_alike_in_two_cities_three_hours_apart(tmp_path, model):
    cities = {"east": (40.75, -73.99, 0), "west": (47.61, -122.33, 3)}
    rows = [
        checkin(
            f"{city}{n}", f"{city}/{category}{n}", 0, at(f"{24 * day + hour + lag - 1}:{10 + n}"), category
        )
        | {"lat": lat, "lon": lon}
        for city, (lat, lon, lag) in cities.items()
        for day in range(-9, 1)
        for n in range(3)
        for hour, category in ((12, "Lunch"), (15, "Gym"))
    ]
    town = Town(tmp_path, "America/New_York").ingest(checkins=rows)
    town.folder.settings_file.write_text('hours = "local"')
    fitted = Workspace(town.path).model(DAY, model)
    lunch, gym = (fitted.predict(["east0", "west0"], [name] * 2, [12, 12]) for name in ("Lunch", "Gym"))
    assert lunch[0] == pytest.approx(lunch[1], abs=0.01)
    assert (lunch > 2 * gym).all()
    noons = [
        {"worker_id": f"{city}0", "category": "Lunch", "lat": lat, "lon": lon, "at": at(f"{11 + lag}:30")}
        for city, (lat, lon, lag) in cities.items()
    ]
    east, west = fitted.predict_offers(pl.DataFrame(noons))
    assert east == pytest.approx(west, abs=0.01)

    town.replay(model=model)
    by_city = town.sql(
        "SELECT count(*), avg(success::INT), round(avg(preference), 2) FROM assignments GROUP BY "
        "worker_id[:4]"
    )
    assert by_city.row(0) == by_city.row(1)
    assert by_city.row(0)[:2] == (6, 1)
    assert town.sql("SELECT sum(hits_at_1) / sum(checkins) FROM prediction_quality").item() == 1


@pytest.mark.parametrize(
    ("lon", "hours", "is_told"),
    [(-122.3, "workspace", True), (-122.3, "local", False), (-83.0, "workspace", False)],
)
def test_ingest_suggests_local_hours_where_clocks_differ(pta, tmp_path, lon, hours, is_told):
    (tmp_path / "workspace").mkdir()
    (tmp_path / "workspace/pta.toml").write_text(f'hours = "{hours}"\n')
    (file := tmp_path / "checkins.csv").write_text(
        "worker_id,venue_id,category,lat,lon,checked_in_at\n"
        f"a,v,Bar,40.7,-74.0,2024-06-03 12:00\nb,w,Bar,42.4,{lon},2024-06-03 15:00\n"
    )
    done = pta("ingest", file, "--timezone", "America/New_York")
    assert ("span time zones" in " ".join((done.out + done.err).split())) == is_told
