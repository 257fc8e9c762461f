"""Who gets the cores: BLAS, geoxr's own kernels, or dask's tasks. Never two at once."""

import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import copy_context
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
            _hand_over()
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.restore_original_limits()
                _hand_over()


def _hand_over() -> None:
    """From threadpoolctl 3.8 on, OpenBLAS obeys only the thread that set it, until that lets go."""
    for library in _controller().lib_controllers:
        getattr(library, "clear_controlling_thread", lambda: None)()


def blas_for(sites: int, neighbors: int | None) -> AbstractContextManager[None]:
    """The BLAS setting that suits a field. Only large dense matrices gain from threads."""
    large = neighbors is None and sites > LARGE_MATRIX
    return nullcontext() if large and not in_task() else serial_blas()


def in_task() -> bool:
    """Whether this thread is running one of many tasks: geoxr's own, or any of dask's."""
    if getattr(_task, "serial", False):
        return True
    if get_worker := getattr(sys.modules.get("distributed"), "get_worker", None):
        with suppress(ValueError):
            return get_worker() is not None
    # dask's local schedulers leave no mark on their threads, but this call on the stack.
    runner = getattr(sys.modules.get("dask.local"), "execute_task", None)
    stack = traceback.walk_stack(sys._getframe())
    return runner is not None and any(frame.f_code is runner.__code__ for frame, _ in stack)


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
    if len(items) < 2 or not threaded or in_task():
        results = []
        for item in items:
            checkpoint()
            results.append(function(item))
        return results

    context = copy_context()

    def task(item: Item) -> Result:
        with one_core():
            return context.copy().run(function, item)

    with pool(cores()) as executor:
        return list(executor.map(task, items))
