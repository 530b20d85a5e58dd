"""Everything goes by our zone rules, in a city for which Polars and DuckDB have others."""

import json
import re
from pathlib import Path

import pytest

import pta_pipeline
from tests.changed_clocks import CHANGED, LIKE, changed_clocks
from tests.town import Town, at, outcome, position, small_city, task, worker

# A column's own local date or hour, or its times in another zone.
BY_POLARS = re.compile(
    r"""(\[['"]\w+['"]\]|col\([^()]*\)|convert_time_zone\([^()]*\))\s*\.dt\.(date|time|hour|weekday|truncate)\("""
    r"|\.replace_time_zone\("
)


def test_no_code_asks_polars_what_the_clocks_show():
    """Use `base/wall_time.py`."""
    files = Path(pta_pipeline.__file__).parent.rglob("*.py")
    assert [file.name for file in files if BY_POLARS.search(file.read_text())] == ["zoned_frames.py"]


def test_a_late_order_is_offered_and_filed_on_its_own_day(tmp_path):
    """By the libraries' rules it is already tomorrow."""
    with changed_clocks(tmp_path):
        town = Town(tmp_path, CHANGED).ingest(
            workers=[worker("a", 0, "23:00", "23:59")],
            tasks=[task("t", 1, "23:02", "23:50") | {"published_at": "2024-04-10 23:02"}],
            positions=[position("a", 0.5, "23:05")],
        )
        town.dispatch("23:00", "23:10")
        town.ingest(outcomes=[outcome("a", "t", "23:11", "accepted")])
        assert town.offers() == [("23:00", "a", "t")]
        status, km = town.sql("SELECT status, distance_km FROM dispatches").row(0)
        assert (status, km) == ("accepted", pytest.approx(0.5))
        published = town.sql("FROM tasks")["published_at"][0]
        assert (published, f"{published:%H:%M}") == (at("23:02"), "23:02")


@pytest.mark.slow
def test_a_city_fares_the_same_as_one_with_the_same_clocks(pta, tmp_path):
    small_city().write_csv(file := tmp_path / "checkins.csv", datetime_format="%F %T")
    day = "2024-04-10"

    def shown(zone):
        root = tmp_path / zone.replace("/", "-") / "city"
        pta("ingest", file, "--timezone", zone, "-w", root)
        pta("run", "--from", day, "--to", day, "-w", root)
        pta("dispatch", "--from", f"{day} 18:00", "--to", f"{day} 23:59", "-w", root)
        pta("report", "-w", root)
        queries = [
            f"FROM {view} ORDER BY ALL" for view in ("assignments", "dispatches", "prediction_quality")
        ]
        views = [pta("sql", query, "--format", "csv", "-w", root).out for query in queries]
        drawn = re.search(r'id="data">(.*?)</script>', (root / "reports/report.html").read_text(), re.DOTALL)
        return views, json.loads(drawn[1])

    with changed_clocks(tmp_path):
        views, drawn = shown(LIKE)
        assert min(each.count("\n") for each in views[:2]) > 5
        assert drawn["charts"]
        assert shown(CHANGED) == (views, drawn)
