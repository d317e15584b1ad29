"""Keep linear algebra to one thread while ours runs.

Our matrices are small, and dask supplies the parallelism. On a busy machine, BLAS threads that wait
for each other can make a fit a hundred times slower.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()


@cache
def _controller(with_scipy: bool) -> Any:
    """Finding the libraries is slow, and need be done again only once SciPy has added its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """The setting is the whole process's, and only the thread that changed it can restore it."""
    if not _lock.acquire(blocking=False):
        yield
        return
    try:
        with _controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"):
            yield
    finally:
        _lock.release()
