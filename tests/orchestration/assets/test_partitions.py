from datetime import UTC, date, datetime, timedelta

import pytest

from pta_pipeline.base.clock import day_instances, days_between, to_us, today_in
from pta_pipeline.orchestration.assets.partitions import Calendar
from pta_pipeline.orchestration.definitions import DefinedFrom
from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files
from tests.operations.city import ZONE, make_city, tasks_csv, workers_csv


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize(
    ("timezone", "day"),
    [
        ("America/New_York", date(2012, 3, 11)),
        ("America/New_York", date(2012, 11, 4)),
        # Here the clocks change at midnight.
        ("America/Sao_Paulo", date(2012, 10, 21)),
        ("America/Sao_Paulo", date(2013, 2, 16)),
        ("Asia/Kathmandu", date(2012, 5, 1)),
    ],
)
def test_keys_and_windows_are_dagsters_own(timezone, day, minutes):
    calendar = Calendar(timezone, minutes, day - timedelta(1), day + timedelta(1))
    days = days_between(calendar.first, calendar.last)
    instances = [instance for each in days for instance in day_instances(each, timezone, minutes)]
    assert calendar.days.get_partition_keys() == list(map(str, days))
    assert calendar.instances.get_partition_keys() == list(map(calendar.key_of, instances))
    for instance in day_instances(day, timezone, minutes):
        window = calendar.instances.time_window_for_partition_key(calendar.key_of(instance))
        assert (to_us(window.start), to_us(window.end)) == (instance.start_us, instance.decision_us)


@pytest.mark.parametrize("timezone", ["Pacific/Kiritimati", "Pacific/Pago_Pago"])
@pytest.mark.parametrize("ahead", [-1, 0, 3])
def test_days_that_have_not_ended_can_be_run(timezone, ahead):
    first, last = (today_in(timezone) + timedelta(days) for days in (-2, ahead))
    assert Calendar(timezone, 10, first, last).days.get_last_partition_key() == str(last)


def test_only_a_workspace_that_is_being_fed_runs_to_the_present(pta, tmp_path):
    folder = Folder(make_city(pta.workspace))
    old = DefinedFrom.of(folder)
    assert (old.calendar.days.get_last_partition_key(), old.live) == ("2024-04-14", False)

    start = datetime.now(UTC) - timedelta(2)
    (tmp_path / "tasks.csv").write_text(tasks_csv("t1", start=start))
    pta("ingest", tmp_path / "tasks.csv")
    fed = DefinedFrom.of(folder)
    assert fed.live
    assert fed.calendar.days.get_first_partition_key() == "2024-04-01"
    assert fed.calendar.days.get_last_partition_key() == str(today_in(ZONE))
    assert fed.calendar.instances.get_num_partitions() < 4 * 150

    folder.settings_file.write_text("live = false")
    assert not DefinedFrom.of(folder).live


@pytest.mark.parametrize("year", [2024, 2099])
@pytest.mark.parametrize("feed", [tasks_csv, workers_csv])
def test_a_row_dated_far_ahead_wakes_no_old_workspace(tmp_path, feed, year):
    folder, start = Folder(tmp_path / "city"), datetime(2024, 4, 14, 12, tzinfo=UTC)
    (tmp_path / "old.csv").write_text(tasks_csv("t1", start=start))
    ahead = feed("x", start=start.replace(year=year)).rpartition(",")[0] + ",2099-04-15T00:00:00Z\n"
    (tmp_path / "ahead.csv").write_text(ahead)
    ingest_files(folder, [tmp_path / "old.csv", tmp_path / "ahead.csv"], IngestOptions(timezone=ZONE))
    basis = DefinedFrom.of(folder)
    assert (basis.live, basis.calendar.days.get_partition_keys()) == (False, ["2024-04-14"])
