"""The check-in market, rule by rule."""

from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest

from pta_pipeline.base.clock import HOUR_US, to_us
from pta_pipeline.market.checkins import checkin_tables
from pta_pipeline.market.settings import MarketSettings
from tests.town import DAY, ZONE, Town, at, checkin, place


def tables_of(*rows):
    return checkin_tables(pl.DataFrame(list(rows)), DAY, ZONE, MarketSettings())


def test_a_task_takes_after_the_first_checkin_and_has_a_place_for_each():
    tables = tables_of(
        checkin("b", "v", 2, "09:00", "Lunch"),
        checkin("a", "v", 1, "09:00", "Coffee"),
        checkin("a", "v", 3, "20:00", "Dinner"),
        checkin("a", "v", 4, "24:00"),
    )
    row = tables.tasks.row(0, named=True)
    assert (row["category"], row["lat"], row["max_workers"]) == ("Coffee", place(1)["lat"], 3)
    assert row["expires_us"] == to_us(at("09:00")) + HOUR_US


def test_a_worker_stands_at_the_last_checkin_of_the_instance():
    tables = tables_of(
        checkin("a", "z", 1, "09:01"),
        checkin("a", "y", 3, "09:05"),
        checkin("a", "x", 2, "09:05"),
        checkin("a", "w", 4, "09:10"),
    )
    expected = [(place(3)["lat"], to_us(at("09:10"))), (place(4)["lat"], to_us(at("09:20")))]
    assert tables.workers.select("lat", "until_us").rows() == expected


@pytest.mark.parametrize(("exclude_visited", "venues"), [(True, ["y", "x"]), (False, ["x", "y"])])
def test_the_own_venue_rule(town, exclude_visited, venues):
    town.ingest(checkins=[checkin("a", "x", 0, "09:01"), checkin("b", "y", 1, "09:02")])
    town.replay(algorithm="nearest", exclude_visited=exclude_visited)
    assert town.sql("SELECT venue_id FROM assignments ORDER BY worker_id")["venue_id"].to_list() == venues


def test_success_needs_a_checkin_of_that_category_in_the_same_hour(town):
    town.ingest(
        checkins=[
            checkin("a", "x", 0, "09:01", "Coffee"),
            checkin("b", "y", 1, "09:02", "Lunch"),
            checkin("a", "far", 50, "09:59", "Lunch"),
            checkin("b", "further", 90, "10:00", "Coffee"),
        ]
    )
    town.replay()
    assert town.sql("SELECT worker_id, success FROM assignments ORDER BY 1").rows() == [
        ("a", True),
        ("b", False),
    ]
    first = town.sql(
        "SELECT workers, tasks, assignments, successes, asr, distance_km FROM metrics WHERE assignments > 0"
    )
    assert first.rows() == [(2, 2, 2, 1, 0.5, pytest.approx(2))]


@pytest.mark.parametrize(("day", "instances"), [(date(2024, 3, 10), 138), (date(2024, 11, 3), 150)])
def test_every_instance_of_a_day_on_which_clocks_change(town, day, instances):
    midnight = at("00:00", day).astimezone(UTC)
    moments = [midnight + timedelta(minutes=10 * n + 5) for n in range(instances)]
    town.ingest(checkins=[checkin(w, f"{w}{n}", 0, t) for n, t in enumerate(moments) for w in "ab"])
    town.replay(day)
    metrics = town.sql("SELECT instance_start, assignments FROM metrics ORDER BY 1")
    assert metrics["instance_start"].dt.convert_time_zone("UTC").to_list() == [
        t - timedelta(minutes=5) for t in moments
    ]
    assert set(metrics["assignments"]) == {2}


def test_across_the_date_line(tmp_path):
    town, moment = Town(tmp_path, "Pacific/Fiji"), datetime(2024, 4, 9, 21, tzinfo=UTC)
    rows = [
        checkin(w, w, 0, moment) | {"lat": -16.8, "lon": lon} for w, lon in (("a", 179.99), ("b", -179.99))
    ]
    town.ingest(checkins=rows).replay()
    assert (
        town.sql("SELECT day, distance_km FROM assignments").rows()
        == [(DAY, pytest.approx(2.129, abs=1e-3))] * 2
    )


def test_an_offer_is_foreseen_by_a_checkin_in_the_hour_after_its_decision(town):
    tonight = [checkin(name, name, 0, "23:41") for name in "abc"]
    later = [
        checkin("a", "far", 50, "24:49"),
        checkin("b", "far", 50, "24:50"),
        checkin("c", "x", 90, "23:55", "Gym"),
    ]
    town.ingest(checkins=tonight + later).replay()
    rows = town.sql("SELECT success, foreseen FROM assignments ORDER BY worker_id").rows()
    assert rows == [(True, True), (True, False), (True, False)]
    assert town.sql("SELECT sum(successes), sum(foreseen) FROM metrics").row(0) == (3, 1)
