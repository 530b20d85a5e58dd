"""Ticks at chosen moments, with the clock set to match."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from pta_pipeline import Workspace
from pta_pipeline.base.clock import to_us
from pta_pipeline.errors import PtaError
from pta_pipeline.orchestration.assets import dispatches as dispatch_asset
from pta_pipeline.stages import models as model_stages
from tests.operations.city import ZONE, make_city, stored_days, tasks_csv, workers_csv
from tests.orchestration.deployment import deployed

DAY = date.today() - timedelta(2)
EVE = DAY - timedelta(1)
NOON = datetime.combine(DAY, time(12), ZoneInfo(ZONE))
NIGHT = NOON.replace(hour=0, minute=2)
_DISPATCH = "dispatch_each_instance"


@pytest.fixture
def platform(pta, tmp_path):
    root, start = (
        make_city(pta.workspace, "inbox_quiet_s = 0.3", first_day=DAY - timedelta(13)),
        NOON - timedelta(hours=1),
    )
    (tmp_path / "workers.csv").write_text(workers_csv("ann", "bo", start=start))
    (tmp_path / "tasks.csv").write_text(tasks_csv("t1", start=start))
    pta("ingest", tmp_path / "workers.csv", tmp_path / "tasks.csv")
    with deployed(root) as deployment:
        yield deployment


@pytest.fixture
def set_clock(monkeypatch):
    def after_noon(seconds):
        monkeypatch.setattr(dispatch_asset, "now_us", lambda: to_us(NOON + timedelta(seconds=seconds)))

    after_noon(5)
    return after_noon


def dispatched(platform):
    query = "SELECT strftime(instance_start, '%H:%M'), task_id FROM dispatches ORDER BY ALL"
    return Workspace(platform.root).sql(query).rows()


def test_a_tick_decides_its_own_instance_with_a_file_that_came_just_before(platform, set_clock):
    (request,) = platform.tick(_DISPATCH, NOON).run_requests
    assert int(platform.definitions.resolve_job_def("dispatch").run_tags["dagster/priority"]) > 0
    (platform.root / "inbox").mkdir()
    (platform.root / "inbox/more.csv").write_text(tasks_csv("t2", start=NOON - timedelta(seconds=1)))
    assert platform.run("dispatch", request).success
    assert dispatched(platform) == [("11:50", "t1"), ("11:50", "t2")]
    assert platform.metadata("dispatches", f"{DAY}-11:50")["dagster/partition_row_count"] == 2


def test_no_stale_offers_after_downtime_or_a_wait_in_the_queue(platform, set_clock):
    (request,) = platform.tick(_DISPATCH, NOON).run_requests
    set_clock(8 * 60)
    assert "stale" in platform.tick(_DISPATCH, NOON).skip_message
    late = platform.run("dispatch", request)
    assert "stale" in late.failure_data_for_node("dispatches").error.message
    assert dispatched(platform) == []

    set_clock(10 * 60 + 5)
    (request,) = platform.tick(_DISPATCH, NOON + timedelta(minutes=10)).run_requests
    assert platform.run("dispatch", request).success
    assert dispatched(platform) == [("12:00", "t1")]


def test_after_a_failed_fit_dispatch_uses_the_last_good_model_and_says_so(
    platform, set_clock, monkeypatch, pta
):
    (yesterday,) = platform.tick("nightly_fit", NIGHT - timedelta(1)).run_requests
    assert platform.run("fit", yesterday).success
    assert stored_days(platform.root) == [str(EVE)]
    assert "is current" in platform.tick("nightly_fit", NIGHT - timedelta(1)).skip_message

    def diverge(*_, **__):
        raise PtaError("The fit is not finite.")

    monkeypatch.setattr(model_stages, "_model_product", diverge)
    assert not platform.run("fit", platform.tick("nightly_fit", NIGHT).run_requests[0]).success
    assert platform.run("dispatch", platform.tick(_DISPATCH, NOON).run_requests[0]).success
    assert dispatched(platform) == [("11:50", "t1")]
    assert f"uses the model of {EVE}" in platform.metadata("dispatches", f"{DAY}-11:50")["warning"]
    assert f"used {EVE}" in pta("status").out


def test_schedules_switched_on_over_old_data_do_nothing(tmp_path):
    with deployed(make_city(tmp_path / "city")) as deployment:
        for schedule in (_DISPATCH, "nightly_fit"):
            assert "ends on 2024-04-14" in deployment.tick(schedule, datetime.now(NOON.tzinfo)).skip_message


def test_the_sensor_starts_one_ingest_which_fails_for_a_bad_file(platform):
    (platform.root / "pta.toml").write_text("inbox_quiet_s = 0")
    assert not platform.sense("inbox").run_requests
    (platform.root / "inbox").mkdir()
    (platform.root / "inbox/bad.csv").write_text("colour,shape\nred,round\n")
    (request,) = platform.sense("inbox").run_requests
    failure = platform.run("ingest", request).failure_data_for_node("ingest_ready_files")
    assert "Set aside" in failure.error.message

    (platform.root / "inbox/good.csv").write_text(tasks_csv("t2", start=NOON))
    assert platform.sense("inbox").run_requests
    platform.instance.create_run_for_job(platform.definitions.resolve_job_def("ingest"))
    assert "Waiting" in platform.sense("inbox").skip_message


def test_a_typo_fails_a_run_and_stops_no_dispatch_even_after_a_restart(platform, set_clock):
    sound = platform.sense("wrong_settings")
    assert not sound.run_requests
    (platform.root / "pta.toml").write_text("radius_km = 0.001\nradius_kms = 2")
    (platform.root / "inbox").mkdir()
    (platform.root / "inbox/more.csv").write_text(tasks_csv("t2", start=NOON - timedelta(seconds=1)))
    with deployed(platform.root) as restarted:
        assert restarted.run("dispatch", restarted.tick(_DISPATCH, NOON).run_requests[0]).success
        alarm = restarted.sense("wrong_settings", sound.cursor)
        failure = restarted.run("check_settings", *alarm.run_requests).failure_data_for_node("read_settings")
        assert "radius_kms" in failure.error.message
        assert not restarted.sense("wrong_settings", alarm.cursor).run_requests
    (platform.root / "pta.toml").write_text("")
    assert dispatched(platform) == [("11:50", "t1"), ("11:50", "t2")]
