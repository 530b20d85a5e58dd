"""A lock for each run under way. One that nobody holds shows a run that died, on whichever machine."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from pta_pipeline.store.files import is_held, locked
from pta_pipeline.store.folder import Folder

# Both the folder of these locks, and the lock under which they come and go.
_RUNNING = "running"


@contextmanager
def running(folder: Folder, run_id: str) -> Iterator[None]:
    lock = folder.dagster_home / _RUNNING / run_id
    with ExitStack() as stack:
        with folder.lock(_RUNNING):
            lock.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(lock))
        try:
            yield
        finally:
            with folder.lock(_RUNNING):
                # NFS would keep an open file under a hidden name.
                stack.close()
                lock.unlink(missing_ok=True)


def dead_runs(folder: Folder) -> Iterator[str]:
    """Each is forgotten once the caller has dealt with it."""
    with folder.lock(_RUNNING):
        for lock in (folder.dagster_home / _RUNNING).glob("[!.]*"):
            if not is_held(lock):
                yield lock.name
                lock.unlink()
