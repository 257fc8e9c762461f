"""The error and the warning that geoxr raises, each with its notice."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from geoxr.notices import Notice, Wording, verbatim
from geoxr.notices.languages import spoken

_PACKAGE = str(Path(__file__).parent)
_held: ContextVar[list[Notice] | None] = ContextVar("held warnings", default=None)


class _Noticed(Exception):
    """An exception whose message is the text of a notice, in English and for Python."""

    def __init__(self, *arguments: object) -> None:
        first = arguments[0] if arguments else ""
        if isinstance(first, Notice):
            self.notice, arguments = first, (str(first), *arguments[1:])
        else:
            self.notice = verbatim(str(first), "warning" if isinstance(self, Warning) else "error")
        super().__init__(*arguments)

    @property
    def code(self) -> str:
        """What happened, such as ``"fit.too_few_sites"``, whatever the message's words."""
        return self.notice.code


class GeoxrError(_Noticed):
    """Input that geoxr cannot use. The message names the cause and the remedy."""


class UnknownOptionError(GeoxrError, TypeError):
    """A keyword that the call does not take, which Python itself would raise as a `TypeError`."""


class GeoxrWarning(_Noticed, UserWarning):
    """A result that was computed, but needs a second look."""


def refusal(code: str, /, **figures: Any) -> GeoxrError:
    """The error of this code, to be raised."""
    return GeoxrError(Notice.of(code, "error", figures))


def warn(notice: Notice) -> None:
    """Raise a `GeoxrWarning` that points at the first line outside geoxr."""
    warning = GeoxrWarning(notice)
    if (held := _held.get()) is not None:
        held.append(warning.notice)
        return
    warning.args = (Wording(spoken()).text(warning.notice),)
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[Notice]]:
    """Gather this thread's warnings instead of raising them, so that a task can send them back."""
    token = _held.set(held := list[Notice]())
    try:
        yield held
    finally:
        _held.reset(token)
