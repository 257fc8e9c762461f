"""What a run is doing, for someone who waits."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import click

from geoxr import notices
from geoxr.core.runtime import compilation
from geoxr.notices import Notice, Wording
from geoxr.notices.languages import spoken

_TICK = 0.25
# A log gets a line after this many seconds of silence. Each line makes the next wait longer, so
# that a few of them cover a run of any length.
_PATIENCE, _GROWTH, _MOST_LINES = 3.0, 1.5, 8
# A step that is over within this many seconds is not worth one of those lines.
_SHORTEST = 1.0


class Progress:
    """A line that is redrawn on a terminal, and elsewhere a few `lines` that stay."""

    def __init__(self) -> None:
        self._doing, self._compiling, self._logged = "", "", list[str]()
        self._started = self._spoke = self._since = time.monotonic()
        self._bar: Any = None
        self._clock: threading.Thread | None = None
        self._lock, self._closed = threading.RLock(), threading.Event()

    @property
    def lines(self) -> int:
        return len(self._logged)

    def begin(self, waiting: Notice) -> None:
        """Note that a step has started."""
        # The clock's thread does not know which language is spoken.
        wording = Wording(spoken(), "command")
        self._doing = wording.text(waiting)
        self._compiling = wording.text(notices.phrase("command.compiling"))
        self._since = time.monotonic()
        if self._clock is None:
            if sys.stderr.isatty():
                from tqdm import tqdm

                # As a bar of tqdm's, the line stays clear of those that the long steps draw.
                self._bar = tqdm(bar_format="{desc}", leave=False, dynamic_ncols=True)
            self._clock = threading.Thread(target=self._keep_time, daemon=True)
            self._clock.start()
        self._show()

    @contextlib.contextmanager
    def of(self, waiting: Notice) -> Iterator[None]:
        """Show a command's only step."""
        self.begin(waiting)
        try:
            yield
        finally:
            self.close()

    @contextlib.contextmanager
    def aside(self) -> Iterator[None]:
        """Make way for a message."""
        with self._lock, contextlib.ExitStack() as stack:
            if self._bar is not None:
                stack.enter_context(self._bar.external_write_mode(sys.stderr))
            yield

    def close(self) -> None:
        self._closed.set()
        if self._clock is not None:
            self._clock.join()
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _keep_time(self) -> None:
        while not self._closed.wait(_TICK):
            self._show()

    def _show(self) -> None:
        compiling, now = compilation.underway(), time.monotonic()
        doing = self._compiling if compiling else self._doing
        with self._lock:
            if self._bar is not None:
                self._bar.set_description_str(f"{doing}... {now - self._started:.0f} s")
                return
            silent = now - self._spoke >= _PATIENCE * _GROWTH**self.lines
            due = silent and now - self._since >= _SHORTEST and self.lines < _MOST_LINES
            # A compilation is named at once, but only the first time.
            news = doing not in self._logged if compiling else due
            if news and [doing] != self._logged[-1:]:
                click.echo(f"{doing}...", err=True)
                self._logged.append(doing)
                self._spoke = now
