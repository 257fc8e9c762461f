"""Who gets the cores: BLAS, geoxr's own kernels, or dask's tasks. Never two at once."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Below this many sites, waking BLAS's threads costs more than they give.
LARGE_MATRIX = 700

_lock = threading.Lock()
_holders = 0
_limit: Any = None
_task = threading.local()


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
    return nullcontext() if neighbors is None and sites > LARGE_MATRIX else serial_blas()


class Stopped(Exception):
    """The computation that a task belongs to was interrupted."""


@contextmanager
def one_core() -> Iterator[None]:
    """Run as one of many tasks."""
    before, _task.serial = getattr(_task, "serial", False), True
    try:
        with serial_blas():
            yield
    finally:
        _task.serial = before


@contextmanager
def pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """Threads whose tasks end at their next `checkpoint` when the block is left."""
    stop = threading.Event()
    executor = ThreadPoolExecutor(workers, initializer=setattr, initargs=(_task, "stop", stop))
    try:
        with serial_blas():
            yield executor
    finally:
        stop.set()
        executor.shutdown(cancel_futures=True)


def checkpoint() -> None:
    """A place where a long task may end. Ctrl-C itself reaches only the main thread."""
    stop = getattr(_task, "stop", None)
    if stop is not None and stop.is_set():
        raise Stopped


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def each(
    function: Callable[[Item], Result], items: Sequence[Item], *, threaded: bool = True
) -> list[Result]:
    """`function` of each item, on all cores unless this is already one of many tasks."""
    if len(items) < 2 or not threaded or getattr(_task, "serial", False):
        results = []
        for item in items:
            checkpoint()
            results.append(function(item))
        return results

    def task(item: Item) -> Result:
        with one_core():
            return function(item)

    with pool(cores()) as executor:
        return list(executor.map(task, items))
