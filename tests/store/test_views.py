from datetime import timedelta

import pytest

from pta_pipeline import PtaError, Workspace
from pta_pipeline.store.views import VIEWS
from tests.town import ZONE, Town, checkin, outcome, task, worker


def test_an_empty_view_has_the_columns_of_a_full_one(tmp_path):
    awkward = tmp_path / "it's [a] day=1 {b} *?"
    awkward.mkdir()
    town = Town(awkward)
    town.path.mkdir()
    town.folder.settings_file.write_text(f'timezone = "{ZONE}"')
    empty = {view: town.sql(f"FROM {view}") for view in VIEWS}
    rows = [
        checkin("007", "x", 0, "-9:00"),
        checkin("007", "x", 0, "09:00"),
        checkin("bad", "x", 1e5, "09:00"),
    ]
    town.ingest(checkins=rows, workers=[worker("007", 0)], tasks=[task("t", 1)])
    town.ingest(outcomes=[outcome("007", "t", "09:30", "completed")]).replay()
    moment = "2012-04-10 09:00"
    town.ingest(positions=[{"worker_id": "p", "at": moment, "lat": 40.7, "lon": -74}])
    route = {"from_lat": 40.7, "from_lon": -74, "to_lat": 40.8, "to_lon": -74}
    town.ingest(trips=[route | {"started_at": moment, "ended_at": moment}])
    town.ingest(workers=[worker("silent", 50)], tasks=[task("u", 51)]).dispatch("09:00", "09:10")
    town.dispatch("09:00", "09:10", redo=True)
    for view in VIEWS:
        full = town.sql(f"FROM {view}")
        assert (empty[view].height, empty[view].schema) == (0, full.schema), view
        assert full.height, view
    assert town.offers() == [("09:00", "007", "t"), ("09:00", "silent", "u")]


def test_intervals_sums_and_repeated_names_come_out_plain(town):
    rows = town.sql("SELECT INTERVAL 90 MINUTE AS a, NULL::INTERVAL AS a, INTERVAL 0 DAY AS b, sum(2) AS c")
    assert rows.to_dicts() == [{"a": timedelta(minutes=90), "a_1": None, "b": timedelta(0), "c": 2}]
    assert rows["c"].dtype.is_integer()


def test_looking_at_a_workspace_does_not_create_it(tmp_path):
    assert set(Workspace(tmp_path / "new").sql("SHOW TABLES")["name"]) == set(VIEWS)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("FROM checkin", "The views are checkins"),
        ("SELEC 1", "syntax error"),
        ("SELECT nope FROM tasks", "nope"),
    ],
)
def test_a_wrong_query_gets_one_line(town, query, message):
    with pytest.raises(PtaError, match=message) as raised:
        town.sql(query)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_times_off_the_calendar_are_shown_as_text(pta, form):
    query = (
        "SELECT 'infinity'::TIMESTAMPTZ a, '-infinity'::DATE b, [{'x': TIMESTAMP '12345-01-01'}] c, now() d"
    )
    told = pta("sql", query, "--format", form).out
    assert (told.count("infinity"), "12345-01-01" in told) == (2, True)
