"""Child processes that end with this one, however it ends."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import IO

import psutil

_GRACE_S = 10
_LONGEST_PAUSE_S = 60


@dataclass
class _Service:
    launch: Callable[[], subprocess.Popen[bytes]]
    process: subprocess.Popen[bytes]
    started_s: float
    # How long after its start it may be started again.
    pause_s: float = 1


class Services:
    def __init__(self, group: int, log: IO[bytes] | None) -> None:
        self._group, self._log = group, log
        self._started: dict[str, _Service] = {}

    def start(self, name: str, module: str, *arguments: str, cwd: os.PathLike[str]) -> None:
        launch = partial(self._launch, module, arguments, cwd)
        self._started[name] = _Service(launch, launch(), time.monotonic())

    def ended(self) -> Mapping[str, int]:
        """The exit status of each that is no longer running."""
        statuses = {name: service.process.poll() for name, service in self._started.items()}
        return {name: status for name, status in statuses.items() if status is not None}

    def restart_ended(self) -> Mapping[str, int]:
        """Returns the exit status of those restarted. One that keeps ending waits longer each time."""
        restarted, now_s = {}, time.monotonic()
        for name, status in self.ended().items():
            service = self._started[name]
            if (lived_s := now_s - service.started_s) >= service.pause_s:
                was_sound = lived_s > 2 * _LONGEST_PAUSE_S
                service.pause_s = 1 if was_sound else min(2 * service.pause_s, _LONGEST_PAUSE_S)
                service.started_s = now_s
                # The machine may be out of memory for now.
                with suppress(OSError):
                    service.process, restarted[name] = service.launch(), status
        return restarted

    def _launch(
        self, module: str, arguments: tuple[str, ...], cwd: os.PathLike[str]
    ) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            # -P, or a `pta_pipeline` folder where the command was typed would be imported instead.
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            cwd=cwd,
            process_group=self._group,
        )


@contextmanager
def services(log: IO[bytes] | None) -> Iterator[Services]:
    """They get a process group of their own, so Ctrl-C reaches only this process, which then stops them."""
    # The group's leader waits for its input to end, which even `kill -9` of this process brings about.
    guard = ["/bin/sh", "-c", "trap '' TERM HUP; read _; kill -KILL 0"]
    members: list[psutil.Process] = []
    try:
        with subprocess.Popen(guard, stdin=subprocess.PIPE, process_group=0) as leader:
            try:
                yield Services(leader.pid, log)
            finally:
                members = [each for each in psutil.process_iter() if _follows(each.pid, leader.pid)]
                os.killpg(leader.pid, signal.SIGTERM)
                _wait_for(members)
    finally:
        _wait_for(members)


def _follows(pid: int, leader: int) -> bool:
    with suppress(OSError):
        return pid != leader and os.getpgid(pid) == leader
    return False


def _wait_for(processes: list[psutil.Process]) -> None:
    for _ in range(10 * _GRACE_S):
        _, processes = psutil.wait_procs(processes, timeout=0.1)
        if not any(map(_is_working, processes)):
            return


def _is_working(process: psutil.Process) -> bool:
    # In a container, there may be nobody to clear away a process that has ended.
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
