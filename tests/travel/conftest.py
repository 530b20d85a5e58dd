import pytest

from pta_pipeline.travel.roads.network import open_roads
from pta_pipeline.travel.settings import TravelSettings
from tests.travel.mock_osrm import mock_osrm


@pytest.fixture
def server():
    with mock_osrm() as running:
        yield running


@pytest.fixture
def roads_with(tmp_path):
    def opened(**settings):
        return open_roads(TravelSettings(travel="roads", **settings), tmp_path, tmp_path / "graphs")

    return opened
