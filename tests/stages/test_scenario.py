import pytest

from pta_pipeline.errors import UsageError
from pta_pipeline.stages.scenario import parse_overrides, resolve_scenario
from tests.town import DAY, small_city


def test_values_are_read_as_toml_or_else_as_text():
    given = ["a=2", "b = 0.5", "c=false", "d=observed", "e=2024-04-10", "f=1,2", 'g="007"', "h=x=y"]
    assert list(parse_overrides(given).values()) == [
        2,
        0.5,
        False,
        "observed",
        "2024-04-10",
        [1, 2],
        "007",
        "x=y",
    ]


def test_a_name_never_mixes_rows_of_different_settings(town):
    town.ingest(checkins=small_city()).replay(DAY, DAY.replace(day=11), name="mine")
    town.replay(DAY, name="mine", radius_km=1)
    assert town.sql("SELECT count(DISTINCT day), max(distance_km) <= 1 FROM assignments").rows() == [
        (1, True)
    ]


def test_a_name_alone_brings_its_settings_back(town):
    town.ingest(checkins=small_city()).replay(name="near", radius_km=1)
    assert resolve_scenario(town.folder, name="near").settings.radius_km == 1
    assert resolve_scenario(town.folder, {"algorithm": "spta"}, "near").settings.radius_km == 5


def test_a_name_stays_text(town):
    name = '../it\'s {a} "name"; --'
    town.ingest(checkins=small_city()).replay(name=name)
    assert town.sql("SELECT DISTINCT scenario FROM metrics").item() == name
    assert [path.name for path in town.path.parent.iterdir() if path.is_dir()] == ["workspace"]


def test_the_zone_is_not_a_scenarios_to_change(town):
    with pytest.raises(UsageError, match=r"pta\.toml"):
        resolve_scenario(town.folder, {"timezone": "UTC"})
