import sys
import threading
import time
from base64 import b64encode

import numpy as np
import pytest

from pta_pipeline.base.clock import HOUR_US, MINUTE_US
from pta_pipeline.travel.fallback import RoutingError, WithFallback
from pta_pipeline.travel.legs import Straight
from pta_pipeline.travel.roads import routes
from tests.travel.grid import legs_between
from tests.travel.mock_osrm import METRES_PER_SECOND, mock_osrm, route_metres

ONE_LEG = legs_between([(10, 20)], [(10.01, 20)])


def scattered(count, seed):
    return (np.random.default_rng(seed).uniform(0, 0.5, (count, 2)) + np.array([10, 20])).round(6)


def assert_routed(roads, starts, ends, pairs=None):
    legs = legs_between(starts, ends, pairs)
    seconds = route_metres(starts[legs.origin], ends[legs.target]) / METRES_PER_SECOND
    np.testing.assert_allclose(roads.durations(legs).expected_us / 1e6, seconds, atol=0.01)


@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"most_side": 30},
        {"most_url_bytes": 2500},
        {"most_url_bytes": 2500, "long_url_status": 414},
    ],
    ids=str,
)
def test_tables_shrink_to_the_servers_limits_and_stay_so(server, roads_with, limits):
    vars(server).update(limits)
    roads = roads_with(osrm_url=server.url)
    assert_routed(roads, scattered(130, 0), scattered(110, 1))
    refused = len(server.requests) - len(server.tables)
    assert_routed(roads, scattered(130, 2), scattered(110, 3))
    assert 0 < refused == len(server.requests) - len(server.tables)


def test_one_to_one_legs_cost_no_full_table(server, roads_with):
    assert_routed(
        roads_with(osrm_url=server.url), scattered(1500, 0), scattered(1500, 1), [np.arange(1500)] * 2
    )
    assert sum(rows * columns for rows, columns in server.tables) < 1500 * 70
    assert len(server.requests) < 40


def test_neighbours_share_a_table(server, roads_with):
    towns = np.arange(200)[:, None] % 4 * np.array([2, 0])
    starts, ends = scattered(200, 0) + towns, scattered(200, 1) + towns
    assert_routed(roads_with(osrm_url=server.url), starts, ends, np.nonzero(towns[:, :1] == towns[:, 0]))
    assert server.tables == [(50, 50)] * 4


def test_only_new_pairs_are_asked_for(server, roads_with):
    roads, starts, ends = roads_with(osrm_url=server.url), scattered(21, 0), scattered(10, 1)
    assert_routed(roads, starts[:20], ends)
    assert_routed(roads.within(60), starts[::-1], np.repeat(ends, 2, axis=0))
    assert_routed(roads, starts, ends[::-1])
    assert server.tables == [(20, 10), (1, 10)]


def test_any_run_of_questions_is_answered_alike_as_routes_are_forgotten(server, roads_with, monkeypatch):
    monkeypatch.setattr(routes, "_MOST_ROUTES", 60)
    server.most_side = 3
    roads, random, points = roads_with(osrm_url=server.url), np.random.default_rng(0), scattered(12, 0)
    for count in [0, *random.integers(1, 30, 12)]:
        starts, ends = random.permutation(points), random.permutation(points)
        assert_routed(roads, starts, ends, random.integers(12, size=(2, count)))


def test_a_stated_speed_is_kept_along_the_route(server, roads_with):
    roads = roads_with(osrm_url=server.url)
    roads.durations(ONE_LEG)
    both = roads.durations(legs_between([(10, 20)] * 2, [(10.01, 20)], stated_kmh=np.array([np.nan, 5])))
    assert both.expected_us / MINUTE_US == pytest.approx([1665 / 8 / 60, 1.665 / 5 * 60], rel=1e-4)


@pytest.mark.parametrize("stated_kmh", [np.nan, 12])
def test_no_time_is_given_far_from_a_road_or_without_a_way(server, roads_with, stated_kmh):
    points = [(10, 20), (10, 21.002), (10, 21.003), (-10, 20)]
    times_us = roads_with(osrm_url=server.url).durations(legs_between(points, points, stated_kmh=stated_kmh))
    assert not np.isnan(times_us).any()
    has_way = np.isfinite(times_us.safe_us).reshape(4, 4)
    assert has_way.tolist() == [[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1]]


def test_the_way_to_the_road_is_walked_unless_the_target_is_next_door(server, roads_with):
    parts = roads_with(osrm_url=server.url).parts(legs_between([(10, 21.001)], [(10, 20), (10, 21.001)]))
    assert parts.walking_us / HOUR_US == pytest.approx([0.111 / 5, 0])
    assert parts.moving_us[1] == 0


FAILURES = {
    "answered 500": lambda request: request.reply(500, request.path),
    "answered 400 InvalidUrl": lambda request: request.reply(
        400, {"code": "InvalidUrl", "message": request.path}
    ),
    "answered 400 TooBig": lambda request: request.reply(400, {"code": "TooBig"}),
    "other than a table": lambda request: request.reply(200, "<html>Welcome</html>"),
    "something other": lambda request: request.reply(200, {"code": "Ok", "durations": [[1, 2]]}),
    "with something": lambda request: request.reply(200, [1]),
    "broke off": lambda request: None,
}


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failure_is_one_line_without_secrets(server, roads_with, failure):
    server.behaviour = FAILURES[failure]
    url = server.url.replace("//", "//me:hunter%402@") + "/hunter/?key=hunter"
    with pytest.raises(RoutingError, match=failure) as raised:
        roads_with(osrm_url=url).durations(ONE_LEG)
    assert server.url in str(raised.value)
    assert "hunter" not in str(raised.value)
    [request] = server.requests
    assert request.headers["Authorization"] == f"Basic {b64encode(b'me:hunter@2').decode()}"
    assert request.path.startswith("/hunter/table/v1/")
    assert request.path.endswith("&key=hunter")


def test_a_failing_server_is_not_remembered_as_a_small_one(server, roads_with):
    roads, starts, ends = roads_with(osrm_url=server.url), scattered(60, 0), scattered(60, 1)
    server.behaviour = FAILURES["broke off"]
    with pytest.raises(RoutingError):
        assert_routed(roads, starts, ends)
    server.behaviour = None
    assert_routed(roads, starts, ends)
    assert server.tables == [(60, 60)]


def test_positions_go_to_no_proxy_and_follow_no_redirect(server, roads_with, monkeypatch):
    with mock_osrm() as other:
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, other.url)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        server.behaviour = lambda request: request.reply(307, "", Location=other.url + request.path)
        with pytest.raises(RoutingError, match="Redirects are not followed"):
            roads_with(osrm_url=server.url).durations(ONE_LEG)
        assert (len(server.requests), len(other.requests)) == (1, 0)


def test_an_answer_that_trickles_is_cut_off(server, roads_with):
    hung_up = threading.Event()

    def trickle(request):
        try:
            request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
            for _ in range(1000):
                request.wfile.write(b" ")
                time.sleep(0.02)
        except OSError:
            hung_up.set()

    server.behaviour = trickle
    with pytest.raises(RoutingError, match="did not answer within"):
        roads_with(osrm_url=server.url, routing_timeout_seconds=0.3).durations(ONE_LEG)
    assert hung_up.wait(10)


def test_a_decisions_questions_share_one_time_limit(server, roads_with):
    server.behaviour = lambda request: (time.sleep(0.1), request.table())
    roads = roads_with(osrm_url=server.url)
    live = WithFallback(roads.within(0.25), Straight(1))
    for seed in range(6):
        legs = legs_between(scattered(2, seed), scattered(2, 9))
        last = live.durations(legs)
    assert len(server.requests) <= 3
    assert "routing_timeout_seconds" in live.warning
    assert np.array_equal(last, Straight(1).durations(legs))
    assert_routed(roads, scattered(2, 7), scattered(2, 8))


def test_the_fallback_is_used_only_once_the_server_is_gone(roads_with):
    with mock_osrm() as server:
        live = WithFallback(roads_with(osrm_url=server.url), Straight())
        assert_routed(live, scattered(2, 0), scattered(2, 1))
        assert live.warning is None
    assert np.array_equal(live.durations(ONE_LEG), Straight().durations(ONE_LEG))
    assert "cannot be reached: Connection refused" in live.warning


@pytest.mark.parametrize(
    ("python", "needed"), [((3, 11), "Python 3.12 or later"), ((3, 12), "the roads extra")]
)
def test_a_missing_engine_is_told_in_one_line(roads_with, monkeypatch, python, needed):
    monkeypatch.setitem(sys.modules, "osrm", None)
    monkeypatch.setattr(sys, "version_info", python)
    with pytest.raises(RoutingError, match=rf"\A[^\n]*roads_file needs {needed}[^\n]*\Z"):
        roads_with(roads_file="town.osm").prepare()
