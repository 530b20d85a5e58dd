"""Acts as an account that permissions bind, which root is not."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

SERVICE, FEEDER, STRANGER, FEEDS_GROUP = 61001, 61002, 61003, 61010


@contextmanager
def acting_as(uid, *groups):
    """Import what the block needs beforehand: the account may be unable to read Python's own files."""
    if os.getuid():
        yield
        return
    before = os.getgroups()
    os.setgroups(groups)
    os.setresgid(uid, uid, 0)
    os.setresuid(uid, uid, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)
        os.setresgid(0, 0, 0)
        os.setgroups(before)


@contextmanager
def home_of(uid):
    """Pytest's own folders are closed to other accounts."""
    with tempfile.TemporaryDirectory() as place:
        Path(place).chmod(0o755)
        if not os.getuid():
            os.chown(place, uid, uid)
        yield Path(place)
