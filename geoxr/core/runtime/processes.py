"""Worker processes, for tasks that threads cannot overlap.

They are loky's, which start afresh on every system and do not import the user's script. So a
script needs no main guard, and a notebook works too.
"""

import multiprocessing
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager, suppress

# Each worker has one core, so its libraries need not start threads.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# A worker whose parent was killed leaves after this many idle seconds.
_PATIENCE = 20


@contextmanager
def pool(workers: int) -> Iterator[Executor | None]:
    """Processes that end with the block, even in mid-task, or None where none can be started.

    If one of them dies, the block ends without an error, and the caller sees what is left to do.
    """
    executor = _executor(workers)
    try:
        with suppress(BrokenExecutor):
            yield executor
    finally:
        if executor is not None:
            executor.shutdown(kill_workers=True)  # type: ignore[call-arg]


def _executor(workers: int) -> Executor | None:
    if multiprocessing.current_process().daemon or getattr(sys, "frozen", False):
        return None
    try:
        import loky

        # A terminal sends Ctrl-C to every process, but it is the parent that ends the workers.
        executor: Executor = loky.ProcessPoolExecutor(
            workers,
            timeout=_PATIENCE,
            initializer=signal.signal,
            initargs=(signal.SIGINT, signal.SIG_IGN),
            env=_ONE_THREAD,
        )
    except (ImportError, NotImplementedError, OSError):
        # Some hosts have no semaphores.
        return None
    return executor
