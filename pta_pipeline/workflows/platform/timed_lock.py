"""A lock that is not waited for without end."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from pta_pipeline.store.folder import Folder

_RETRY_S = 0.05


@contextmanager
def lock_within(folder: Folder, name: str, wait_s: float) -> Iterator[bool]:
    """Yields whether it was had."""
    deadline_s = time.monotonic() + wait_s
    while True:
        with folder.lock(name, wait=False) as alone:
            if alone or time.monotonic() > deadline_s:
                yield alone
                return
        time.sleep(_RETRY_S)
