"""Keeping BLAS to one thread while geoxr runs small problems, or threads of its own."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

# Below this many sites, waking BLAS's threads costs more than they give.
_THREADED_SITES = 700

_lock = threading.Lock()
_holders = 0
_limit: Any = None


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 (loads scipy's BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """One BLAS thread. The setting is process-wide, so the last thread to leave restores it."""
    global _holders, _limit
    with _lock:
        if _holders == 0:
            _limit = _controller().limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.restore_original_limits()


def blas_for(sites: int, neighbors: int | None) -> AbstractContextManager[None]:
    """The BLAS setting that suits a field. Only large dense matrices gain from threads."""
    return nullcontext() if neighbors is None and sites > _THREADED_SITES else serial_blas()
