import subprocess
import sys

import polars as pl
import pytest

from tests.town import checkin, small_city, task, worker

DAYS = ("--from", "2024-04-10", "--to", "2024-04-11")


def test_a_second_algorithm_reuses_the_fit_and_a_damaged_file_is_rebuilt(town, pta):
    town.ingest(checkins=small_city())
    first = pta("run", *DAYS, "--model", "hctd")
    assignments, successes = town.sql("SELECT count(*), sum(success::INT)::INT FROM assignments").row(0)
    assert first.out.splitlines()[-1].split()[:4] == ["hctd-pta", "all", str(assignments), str(successes)]
    assert "Warning" not in first.err
    assert "made 4 partitions" in pta("run", *DAYS, "--model", "hctd", "--algorithm", "spta").err
    assert "everything is current" in pta("run", *DAYS, "--model", "hctd").err

    damaged = next(town.folder.derived.glob("hctd_model/*/2024-04-10.*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:-9])
    assert str(damaged) in pta("status", exit_status=1).err
    mended = pta("run", *DAYS, "--model", "hctd")
    assert f"{damaged} is damaged" in mended.err
    assert "made 1 partition." in mended.err
    pta("status")


def test_the_fit_says_what_it_left_out(town, pta):
    town.ingest(checkins=small_city().with_columns(category=pl.lit(None, pl.String)))
    told = pta("run", *DAYS, "--model", "frequency").err
    assert "left out all" in told
    assert "--venues" in told
    assert town.sql("SELECT count(*) > 0, count(success) FROM assignments").row(0) == (True, 0)
    assert town.sql("SELECT sum(successes) FROM metrics").item() is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "--from", "2020-01-01", "--to", "2020-01-02"), "outside the data"),
        (("run", "--from", "2024-04-11", "--to", "2024-04-10"), "is after"),
        (("run", "--from", "10/4/2024", "--to", "2024-04-10"), "YYYY-MM-DD"),
        (("run", *DAYS, "--model", "hcdt"), "Did you mean 'hctd'"),
        (("run", *DAYS, "--algorithm", "best"), "Choose from pta"),
        (("run", *DAYS, "--set", "radius=2"), "Did you mean 'radius_km'"),
        (("run", *DAYS, "--set", "radius_km"), "KEY=VALUE"),
        (("run", *DAYS, "--set", "market=feeds"), "no feeds"),
        (("dispatch", "--from", "2024-04-10", "--to", "2024-04-10"), "does not include its end"),
        (("dispatch", "--from", "2024-04-10 09:01", "--to", "2024-04-10 09:05"), "No instance starts"),
        (("dispatch", "--from", "noon", "--to", "2024-04-10"), "is not a time"),
        (("dispatch", "--from", "0001-01-01", "--to", "2024-04-11"), "too far off"),
        (("explain",), "--worker"),
    ],
)
def test_a_wrong_call_gets_one_line(town, pta, arguments, message):
    town.ingest(checkins=[checkin("a", "x", 0, "09:00")])
    (line,) = pta(*arguments, exit_status=2).err.splitlines()
    assert message in line


def test_no_data_and_a_changed_zone_say_what_to_do(town, pta):
    assert "pta ingest" in pta("run", *DAYS, exit_status=1).err
    town.ingest(checkins=[checkin("a", "x", 0, "09:00")]).folder.settings_file.write_text('timezone = "UTC"')
    assert "Put that zone back" in pta("run", *DAYS, exit_status=2).err


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("from pta_pipeline import Workspace, assign, fit_hctd", {"dagster"}),
        ("import pta_pipeline.cli.main", {"dagster", "polars", "numpy", "duckdb", "pydantic"}),
    ],
)
def test_imports_stay_light(code, heavy):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    assert not heavy & set(subprocess.check_output(command, text=True).split())


def test_a_run_with_no_assignments_says_why(town, pta):
    town.ingest(workers=[worker("a", 0, categories="parcels")], tasks=[task("t", 1)])
    told = pta("run", "--from", "2024-04-10", "--to", "2024-04-10", "--model", "avf").err
    assert "Of 1 task, 1 got nobody for this reason: its category is not allowed" in told
