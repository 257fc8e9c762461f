"""The error and the warning that geoxr raises."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class GeoxrError(Exception):
    """Input that geoxr cannot use. The message names the cause and the remedy."""


class GeoxrWarning(UserWarning):
    """A result that was computed, but needs a second look."""


def warn(message: str) -> None:
    """Raise a `GeoxrWarning` that points at the first line outside geoxr."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, GeoxrWarning, stacklevel=level)
