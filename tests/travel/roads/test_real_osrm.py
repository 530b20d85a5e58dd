"""The embedded engine and a real `osrm-routed`, in the drawn town."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from pta_pipeline.base.clock import HOUR_US
from pta_pipeline.travel.fallback import RoutingError
from pta_pipeline.travel.roads.extra import from_extra
from pta_pipeline.travel.roads.graph import ensure_graph
from pta_pipeline.travel.roads.network import open_roads
from pta_pipeline.travel.settings import TravelSettings
from tests.command import PTA
from tests.town import DAY, task, worker
from tests.travel.grid import CORNERS, NODES, ONE_WAY, WAYS, legs_between, places, shortest_km, write_extract

pytestmark = pytest.mark.roads

LONDON = (51.5, -0.12)
RESIDENTIAL_KMH = 25


def quietly(step, share):
    pass


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_extract(tmp_path_factory.mktemp("a town's roads") / "town.osm").parent


@pytest.fixture(scope="module", params=[[], ["--default-radius", "500"]], ids=["plain", "radius"])
def osrm_url(request, folder):
    graph = ensure_graph(folder / "town.osm", "car", folder / "graphs", quietly)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    routed = Path(from_extra("osrm").__path__[0], "bin/osrm-routed")
    command = [routed, graph.base.name, "--ip", "127.0.0.1", "--port", str(port), "--verbosity", "ERROR"]
    with subprocess.Popen(
        command + request.param, cwd=graph.base.parent, stdout=subprocess.DEVNULL
    ) as process:
        try:
            for _ in range(600):
                assert process.poll() is None
                with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.05)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


def opened(folder, **settings):
    return open_roads(TravelSettings(travel="roads", **settings), folder, folder / "graphs")


@pytest.fixture(params=["embedded", "server"])
def roads(request, folder, osrm_url):
    return opened(
        folder, **({"osrm_url": osrm_url} if request.param == "server" else {"roads_file": "town.osm"})
    )


def hours(roads, starts, ends, **options):
    times_us = roads.durations(legs_between(starts, ends, **options)).expected_us
    return times_us.reshape(len(starts), len(ends)) / HOUR_US


def test_routes_are_as_long_as_the_shortest_paths(roads):
    km = hours(roads, places(NODES), places(NODES), stated_kmh=1)
    np.testing.assert_allclose(km, shortest_km(), rtol=0.01, atol=0.002)
    west, east, west_bank, east_bank = (NODES.index(node) for node in (*ONE_WAY[1:3], (7, 3), (7, 4)))
    assert km[east, west] > 2.9 * km[west, east]
    assert km[west_bank, east_bank] > 14 * km[west, east]
    assert np.isinf(km[0, -1])


def test_times_are_the_streets_speed_and_a_little_for_turning(roads):
    driving = shortest_km()[: len(CORNERS), : len(CORNERS)] / RESIDENTIAL_KMH
    taken = hours(roads, places(CORNERS), places(CORNERS))
    assert (taken >= 0.99 * driving).all()
    assert (taken <= 1.01 * driving + 30 / 3600).all()


def test_a_point_off_the_road_walks_to_it_and_a_far_one_has_no_time(roads):
    starts = [*places([(0, 0), (0, -0.5), (0, -1.5)]), LONDON]
    on_road, near, far, abroad = hours(roads, starts, places([(0, 3)]))[:, 0]
    assert near - on_road == pytest.approx(0.1095 / 5, rel=0.01)
    assert np.isinf([far, abroad, *hours(roads, places([(0, 3)]), starts[2:])[0]]).all()


def test_the_server_agrees_with_the_engine_past_its_table_and_url_limits(folder, osrm_url):
    points = places(np.random.default_rng(0).uniform(0, 7, (1300, 2)))
    served, embedded = (
        hours(opened(folder, **source), points[:1000], points[1000:])
        for source in ({"osrm_url": osrm_url}, {"roads_file": "town.osm"})
    )
    assert np.isfinite(embedded).all()
    np.testing.assert_allclose(served, embedded, atol=1 / 3600)


@pytest.mark.parametrize(("profile", "kmh"), [("foot", 5), ("bike", 15)])
def test_profiles(folder, profile, kmh):
    roads = opened(folder, roads_file="town.osm", roads_profile=profile)
    there, back = hours(roads, places(ONE_WAY[1:3]), places(ONE_WAY[1:3]))[[0, 1], [1, 0]]
    assert there == pytest.approx(0.219 / kmh, rel=0.02)
    assert (back == pytest.approx(there, rel=0.02)) == (profile == "foot")
    if profile == "foot":
        km = hours(roads, places(NODES), places(NODES), stated_kmh=1)
        np.testing.assert_allclose(km, shortest_km(on_foot=True), rtol=0.01, atol=0.002)


def test_a_graph_is_built_again_only_for_new_content_or_after_damage(tmp_path):
    def built(extract):
        shares = []
        graph = ensure_graph(extract, "car", tmp_path / "graphs", lambda step, share: shares.append(share))
        assert shares == sorted(shares)
        return graph, shares[-1:] == [1]

    graph, was_built = built(write_extract(tmp_path / "town.osm"))
    assert was_built
    assert built(write_extract(tmp_path / "my town.2024.osm")) == (graph, False)
    Path(f"{graph.base}.hsgr").write_bytes(b"")
    assert built(tmp_path / "town.osm") == (graph, True)
    write_extract(tmp_path / "town.osm", [way for way in WAYS if way != [(0, 3), (0, 4)]])
    assert np.isinf(hours(opened(tmp_path, roads_file="town.osm"), places([(0, 0)]), places([(0, 7)])))


BUILDER = """
import os, signal, sys
from pathlib import Path
from pta_pipeline.travel.roads.graph import ensure_graph

def progress(step, share):
    if step.endswith("contract"):
        print("building", flush=True)
        if sys.argv[2] == "die":
            os.kill(os.getpid(), signal.SIGKILL)

ensure_graph(Path(sys.argv[1], "town.osm"), "car", Path(sys.argv[1], "graphs"), progress)
"""


def test_after_a_killed_build_two_processes_build_one_graph(tmp_path):
    def builder(fate):
        environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[3])}
        command = [sys.executable, "-c", BUILDER, tmp_path, fate]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    write_extract(tmp_path / "town.osm")
    with builder("die") as killed:
        assert killed.wait() == -signal.SIGKILL
    assert list(tmp_path.glob("graphs/building-*"))
    with builder("live") as one, builder("live") as other:
        assert sorted([one.stdout.read(), other.stdout.read()]) == ["", "building\n"]
        assert one.wait() == other.wait() == 0
    assert not list(tmp_path.glob("graphs/building-*"))
    assert np.isfinite(hours(opened(tmp_path, roads_file="town.osm"), places([(0, 0)]), places([(7, 7)])))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("gone.osm", None),
        ("junk.osm.pbf", "junk"),
        ("empty.osm", '<osm version="0.6"/>'),
        ("town.txt", "a,b"),
    ],
)
def test_a_file_without_roads_is_named_in_one_line(tmp_path, name, content):
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(RoutingError, match=rf"\Aroads_file [^\n]*{name}[^\n]*\Z") as raised:
        opened(tmp_path, roads_file=name).prepare()
    assert "\x1b" not in str(raised.value)
    assert not list(tmp_path.glob("graphs/*/"))


def test_dispatch_sends_the_worker_on_the_tasks_own_bank_and_ends_quietly(folder, town):
    def at_corner(row, corner):
        return row | dict(zip(("lat", "lon"), places([corner])[0].tolist(), strict=True))

    town.ingest(
        workers=[at_corner(worker("across", 0), (7, 4)), at_corner(worker("same bank", 0), (7, 0))],
        tasks=[at_corner(task("t", 0), (7, 3)), at_corner(task("on the island", 0), NODES[-1])],
    )
    span = "--from", f"{DAY} 09:00", "--to", f"{DAY} 09:10", "--algorithm", "nearest"
    roads = "--set", "travel=roads", "--set", f"roads_file={folder / 'town.osm'}"
    done = subprocess.run([PTA, "dispatch", "-w", town.path, *span, *roads], capture_output=True, text=True)
    assert (done.returncode, "leaked" in done.stderr) == (0, False), done.stderr
    assert town.offers() == [("09:00", "same bank", "t")]
