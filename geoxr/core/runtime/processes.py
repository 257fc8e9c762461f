"""Worker processes, for tasks that threads cannot overlap.

They are loky's, which start afresh on every system and do not import the user's script. So a
script needs no main guard, and a notebook works too.
"""

import gc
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
# Searching for cycles less often saves a tenth of a small task, for some tens of megabytes.
_OBJECTS_PER_COLLECTION = 20_000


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

    # Being local, it is sent whole, and so runs before the worker has imported geoxr.
    def start() -> None:
        # A terminal sends Ctrl-C to every process, but it is the parent that ends the workers.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        gc.set_threshold(_OBJECTS_PER_COLLECTION)

    try:
        import loky

        executor: Executor = loky.ProcessPoolExecutor(
            workers, timeout=_PATIENCE, initializer=start, env=_ONE_THREAD
        )
    except (ImportError, NotImplementedError, OSError):
        # Some hosts have no semaphores.
        return None
    return executor
