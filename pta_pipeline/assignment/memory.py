"""Refuses an instance that would not fit in memory, before its pairs are built."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from pta_pipeline.assignment.eligibility import Rules
from pta_pipeline.assignment.problem import Problem
from pta_pipeline.errors import PtaError

# The measured peak of the hungriest solver, with the pairs and their costs, and a margin.
_BYTES_PER_PAIR = 280
# A cost and a duration, in our matrices and in the routing engine's copies; and what asking for a leg takes.
_BYTES_PER_LEG_AND_SHIFT, _BYTES_PER_LEG = 40, 150
_ALWAYS_FITS_BYTES = 150e6
_SAMPLED_PAIRS = 500_000
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def check_fits(problem: Problem, rules: Rules) -> None:
    workers, tasks = len(problem.workers.ids), len(problem.tasks.ids)
    at_most_bytes = workers * tasks * _BYTES_PER_PAIR
    if at_most_bytes <= _ALWAYS_FITS_BYTES or at_most_bytes <= (free := free_bytes()):
        return
    sample = np.random.default_rng(0).permutation(workers)[: max(50, _SAMPLED_PAIRS // tasks)]
    pairs = sum(map(len, rules.eligible(sample))) * workers // len(sample)
    if pairs * _BYTES_PER_PAIR > free:
        raise PtaError(
            f"{workers:,} workers and {tasks:,} tasks make about {pairs:,} eligible pairs, which need "
            f"{pairs * _BYTES_PER_PAIR / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            "Lower radius_km (half the radius leaves about a quarter of the pairs), "
            "assign one region at a time, or decide more often."
        )


def check_plan_fits(shifts: int, places: int) -> None:
    """One district of `routes`, at worst: when no two of its shifts are alike."""
    needed_bytes = places**2 * (shifts * _BYTES_PER_LEG_AND_SHIFT + _BYTES_PER_LEG)
    if needed_bytes > _ALWAYS_FITS_BYTES and needed_bytes > (free := free_bytes()):
        raise PtaError(
            f"Planning {places - 2 * shifts:,} stops for {shifts:,} of the shifts needs "
            f"{needed_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            "Free some memory, plan fewer tasks at a time, or use the algorithm soonest."
        )


def free_bytes() -> int:
    """What this process can still take: the least that the machine, its container and its limits leave."""
    return max(0, min([psutil.virtual_memory().available, *_left_by_rlimits(), *_left_by_cgroups()]))


def _left_by_rlimits() -> Iterator[int]:
    if sys.platform == "linux":  # No other system enforces them.
        process = psutil.Process()
        used = process.memory_info()
        for limit, used_bytes in [(psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)]:
            if (cap := process.rlimit(limit)[0]) != psutil.RLIM_INFINITY:
                yield cap - used_bytes


def _left_by_cgroups() -> Iterator[int]:
    """A cap on any enclosing group binds too. Files in cache give way, so they do not count as used."""
    for line in _read(_OWN_CGROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            root, names = _CGROUP_ROOT, ("memory.max", "anon")
        elif "memory" in controllers.split(","):
            root, names = _CGROUP_ROOT / "memory", ("memory.limit_in_bytes", "total_rss")
        else:
            continue
        own = Path(path.lstrip("/"))
        for group in [own, *own.parents]:
            if (cap := _read(root / group / names[0]).strip()).isdigit():
                usage = dict(map(str.split, _read(root / group / "memory.stat").splitlines()))
                yield int(cap) - int(usage.get(names[1], 0))


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
