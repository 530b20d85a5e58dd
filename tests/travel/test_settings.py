import pytest

from pta_pipeline.errors import UsageError
from pta_pipeline.travel.roads.network import open_roads, roads_identity
from pta_pipeline.travel.settings import TravelSettings


def test_roads_need_a_source_and_the_straight_line_opens_none(tmp_path):
    with pytest.raises(UsageError, match="needs osrm_url or roads_file"):
        TravelSettings.checked({"travel": "roads"})
    assert open_roads(TravelSettings(roads_file="town.osm"), tmp_path, tmp_path) is None


@pytest.mark.parametrize(
    "url",
    [
        "me:hunter2@localhost:5000",
        "ftp://me:hunter2@localhost",
        "http://me:hunter2@localhost:port",
        "http://me:1/hunter2@localhost",
        "http://me:hunter2@",
        "http://me:hunter2@localhost/a b",
    ],
)
def test_a_wrong_url_is_refused_without_its_password(url):
    with pytest.raises(UsageError, match="osrm_url must look like") as refusal:
        TravelSettings.checked({"osrm_url": url})
    assert "hunter2" not in str(refusal.value)


def test_a_new_password_leaves_the_roads_the_same(tmp_path):
    urls = ["http://me:old@localhost/car", "http://me:new@localhost/car/", "http://me:old@localhost/bike"]
    old, new, other = (roads_identity(TravelSettings(travel="roads", osrm_url=url), tmp_path) for url in urls)
    assert old == new != other
