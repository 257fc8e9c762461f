"""One writer at a time in a folder, by a lock that the system frees when its holder dies."""

import contextlib
import errno
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

NAME = ".geoxr-lock"
_SECONDS_BETWEEN_TRIES = 0.05


class BusyError(Exception):
    """Another process or thread holds the lock."""


@contextlib.contextmanager
def locked(folder: Path, patience: float = 0) -> Iterator[None]:
    """Hold the folder, waiting up to `patience` seconds for it. No file stays behind."""
    path, deadline = folder / NAME, time.monotonic() + patience
    while (descriptor := _taken(path)) is None:
        if time.monotonic() >= deadline:
            raise BusyError
        time.sleep(_SECONDS_BETWEEN_TRIES)
    try:
        yield
    finally:
        # Windows removes no file that is open, so a newcomer's stays. Elsewhere it must go while
        # it is still held.
        if sys.platform == "win32":
            os.close(descriptor)
        with contextlib.suppress(OSError):
            path.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def _taken(path: Path) -> int | None:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            # Any other error is of a network disk without locks, which must still take results.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                return None
        # The last holder may have removed the file between the opening and the lock.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
