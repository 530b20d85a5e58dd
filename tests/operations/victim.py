"""Runs `pta` in a process of its own, forked ready from a server, and has something go wrong for it."""

import multiprocessing
import os
import resource
import signal
import sys

from pta_pipeline.cli.main import main

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["pta_pipeline.cli.main", "pta_pipeline.orchestration.launch"])
# Python announces each of these just before it happens, and between them they commit every change.
_STEPS = ("os.rename", "os.remove", "sqlite3.connect")
KILLED = -signal.SIGKILL


class Victim:
    """`kill_at` counts steps. `max_file_bytes` stands in for a full disk: a write past it fails."""

    def __init__(self, *arguments, kill_at=None, max_file_bytes=None):
        self._received, sent = _FORKS.Pipe(duplex=False)
        self.process = _FORKS.Process(
            target=_run, args=(list(map(str, arguments)), kill_at, max_file_bytes, sent), daemon=True
        )
        self.process.start()
        sent.close()

    def wait(self):
        """Returns the exit status, and notes what was printed and how many steps were taken."""
        with self._received, open(self._received.fileno(), "rb", closefd=False) as pipe:
            self.output, _, steps = pipe.read().decode().partition("\0")
        self.steps = int(steps or 0)
        self.process.join()
        return self.process.exitcode


def _run(arguments, kill_at, max_file_bytes, pipe):
    steps = 0

    def count(event, _):
        nonlocal steps
        if event in _STEPS:
            steps += 1
            if steps == kill_at:
                os.kill(os.getpid(), signal.SIGKILL)

    for stream in (1, 2):
        os.dup2(pipe.fileno(), stream)
    if max_file_bytes is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (max_file_bytes, max_file_bytes))
    sys.argv = ["pta", *arguments]
    sys.addaudithook(count)
    try:
        main()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os.write(1, f"\0{steps}".encode())
