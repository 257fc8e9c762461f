"""The error and the warning that geoxr raises."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
_held: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)


class GeoxrError(Exception):
    """Input that geoxr cannot use. The message names the cause and the remedy."""


class GeoxrWarning(UserWarning):
    """A result that was computed, but needs a second look."""


def warn(message: str) -> None:
    """Raise a `GeoxrWarning` that points at the first line outside geoxr."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, GeoxrWarning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings instead of raising them, so that a task can send them back."""
    token = _held.set(held := list[str]())
    try:
        yield held
    finally:
        _held.reset(token)
