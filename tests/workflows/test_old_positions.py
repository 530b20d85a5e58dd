from datetime import timedelta

import pytest

from pta_pipeline.base.clock import to_us
from pta_pipeline.settings import Settings
from pta_pipeline.workflows import old_positions
from pta_pipeline.workflows.old_positions import delete_old_positions
from tests.ingest.samples import WORKERS, Desk, table, utc

NOW = utc("2012-04-20 16:30")


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.setattr(old_positions, "now_us", lambda: to_us(NOW))
    desk, hours = Desk(tmp_path), {900: "offline", 72: "offline", 71: "online", 49: "online", 47: "online"}
    rows = [("ann", NOW - timedelta(hours=ago), 40.7, -74, status) for ago, status in hours.items()]
    desk.ingest(table(rows, "worker_id,at,lat,lon,status"), name="pings", kind="positions")
    return desk


def hours_and_lats(desk):
    return [((NOW - at) / timedelta(hours=1), lat) for at, lat in desk.rows("positions", "at", "lat")]


@pytest.mark.parametrize("days", [None, 38, 1e12])
def test_nothing_goes_unless_it_is_set_and_passed(desk, days):
    stored = desk.stored()
    assert delete_old_positions(desk.folder, Settings(keep_positions_days=days)) == 0
    assert desk.stored() == stored


def test_old_positions_leave_the_disk_and_their_file_does_not_bring_them_back(desk):
    assert delete_old_positions(desk.folder, Settings(keep_positions_days=2)) == 4
    assert desk.ingest_paths(desk.root / "pings", kind="positions")[0].is_skipped
    assert hours_and_lats(desk) == [(47, 40.7)]
    assert (len(list(desk.folder.inputs.glob("positions/*"))), desk.inputs.damaged()) == (1, [])


def test_a_log_off_from_a_shift_that_is_still_on_loses_only_its_place(desk):
    desk.ingest(table([("ann", 40.7, -74, NOW - timedelta(5), NOW + timedelta(1))], WORKERS))
    assert delete_old_positions(desk.folder, Settings(keep_positions_days=2)) == 3
    stored = desk.stored()
    assert delete_old_positions(desk.folder, Settings(keep_positions_days=2)) == 0
    assert (hours_and_lats(desk), desk.stored()) == ([(72, None), (47, 40.7)], stored)
