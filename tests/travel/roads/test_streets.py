import json

import numpy as np
import pytest

from pta_pipeline.travel.fallback import RoutingError
from pta_pipeline.travel.roads.streets import Box, streets_within
from tests.travel.grid import BLOCK_DEGREES, WAYS, places, write_extract

pytestmark = pytest.mark.roads


def box(south_west, north_east):
    return Box(*places([south_west, north_east])[:, ::-1].ravel())


def blocks_long(lines):
    return sum(abs(np.diff(line, axis=0)).sum() for line in lines) / BLOCK_DEGREES


def test_streets_are_whole_within_the_box_and_cut_at_its_edge(tmp_path):
    extract = write_extract(tmp_path / "town.osm")
    everything = streets_within(extract, box((-1, -1), (9, 16)), 100_000)
    assert blocks_long(everything.lines) == pytest.approx(sum(len(way) - 1 for way in WAYS))
    assert sum(map(len, everything.lines)) < sum(map(len, WAYS)) / 2
    assert "OpenStreetMap contributors" in everything.credit
    crossing = streets_within(extract, box((0.5, 1.5), (1.5, 2.5)), 100_000).lines
    assert sorted(map(sorted, crossing)) == [
        [[20.003, 10.002], [20.005, 10.002]],
        [[20.004, 10.001], [20.004, 10.003]],
    ]
    assert streets_within(extract, box((50, 50), (60, 60)), 100_000).lines == []


def test_main_roads_are_the_last_to_be_left_out(tmp_path):
    extract = write_extract(tmp_path / "town.osm")
    extract.write_text('"primary"'.join(extract.read_text().rsplit('"residential"', 1)))
    for budget_bytes in (50, 200, 400):
        lines = streets_within(extract, box((-1, -1), (9, 16)), budget_bytes).lines
        assert budget_bytes / 2 < len(json.dumps(lines)) <= budget_bytes
        assert lines[0] == [[20.028, 10.0], [20.03, 10.0]]


def test_a_file_that_is_no_extract_is_named(tmp_path):
    (tmp_path / "junk.osm.pbf").write_text("no streets here")
    with pytest.raises(RoutingError, match=r"junk\.osm\.pbf cannot be read"):
        streets_within(tmp_path / "junk.osm.pbf", box((0, 0), (1, 1)), 1000)
