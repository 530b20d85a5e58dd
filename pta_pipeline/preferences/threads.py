"""Keeps BLAS to one thread during a fit."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[object]:
    """On matrices this small, threads only wait for each other, and ten times longer on a busy machine."""
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit
