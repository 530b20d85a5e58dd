import subprocess
import sys

import numpy as np
import pytest

from pta_pipeline.assignment import memory
from pta_pipeline.assignment.problem import Problem
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.solve import solve
from pta_pipeline.errors import PtaError
from tests.assignment.cases import NOW_US, from_table, tasks_at, workers_at


def solve_on_a_meridian(lat, **worker_fields):
    problem = Problem(workers_at(lat, 0, **worker_fields), tasks_at(lat, 0), NOW_US)
    return solve(problem, from_table(np.ones((len(lat), 1))), AssignmentSettings())


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 100_000_000)


@pytest.mark.usefixtures("little_memory")
def test_too_many_pairs_are_refused_with_advice():
    with pytest.raises(PtaError, match=r"about 1,000,000 eligible pairs.* 0\.1 GB is free\. Lower radius_km"):
        solve_on_a_meridian(np.zeros(1000))


@pytest.mark.usefixtures("little_memory")
def test_only_eligible_pairs_count():
    assert len(solve_on_a_meridian(np.linspace(-60, 60, 1000)).worker) == 1000
    unqualified = {row: np.array([1]) for row in range(3, 1000)}
    assert solve_on_a_meridian(np.zeros(1000), allowed=unqualified).worker.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "files",
    [
        {
            "own": "0::/pod/app\n",
            "pod/app/memory.max": "max\n",
            "pod/memory.max": "5000\n",
            "pod/memory.stat": "anon 2000\nfile 2900\n",
        },
        {
            "own": "5:cpu:/\n4:memory:/outside/the/container\n",
            "memory/memory.limit_in_bytes": "5000\n",
            "memory/memory.stat": "total_cache 2900\ntotal_rss 2000\n",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_a_container_s_cap_counts(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    assert memory.free_bytes() == 3000


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_limit_on_address_space_counts():
    script = (
        "import psutil, resource\n"
        "from pta_pipeline.assignment.memory import free_bytes\n"
        "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8,) * 2)\n"
        "print(free_bytes())"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(1e8, rel=0.1)
