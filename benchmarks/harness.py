"""Runs each measurement in a fresh process, so that its peak memory is its own."""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float
    # Whatever else the function returned, such as an optimum to compare with the peer's.
    result: Any = None


@dataclass(frozen=True)
class Row:
    work: str
    ours: Measured
    peer_name: str = ""
    peer: Measured | None = None
    target: str = ""
    met: bool | None = None
    note: str = ""


def measure(function: Callable[..., Any], *arguments: Any) -> Measured:
    """`function` is top-level, times the part that counts, and returns seconds or (seconds, result)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_call, function, arguments).result()


def _call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Measured:
    returned = function(*arguments)
    seconds, result = returned if isinstance(returned, tuple) else (returned, None)
    return Measured(seconds, _peak_mb(), result)


def _peak_mb() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, ru_maxrss starts from the parent's peak.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
