"""What a run is doing, for someone who waits."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import click

from geoxr.core.runtime import compilation

_DOING = {
    "reading": "Reading",
    "the fit": "Fitting the model",
    "predict": "Making the map",
    "zones": "Dividing the map into zones",
    "exceedance": "Mapping the chance of exceeding each threshold",
    "average": "Averaging over the areas",
    "simulate": "Simulating the field",
    "anova": "Testing the terms",
    "means": "Comparing the means",
    "intervals": "Finding the intervals",
    "variogram": "Computing the variogram",
    "lr_test": "Refitting without each term",
    "cross_validate": "Predicting each sample from the others",
    "influence": "Looking for samples that sway the fit",
    "deletion": "Refitting without each site",
    "bootstrap": "Refitting to resampled fields",
    "writing": "Writing the files",
    "report": "Drawing the report",
}
_COMPILING = "Compiling the code for large fields, which later runs reuse"
_TICK = 0.25
# A log gets a line after this many seconds of silence. Each line makes the next wait longer, so
# that a few of them cover a run of any length.
_PATIENCE, _GROWTH, _MOST_LINES = 3.0, 1.5, 8
# A step that is over within this many seconds is not worth one of those lines.
_SHORTEST = 1.0


class Progress:
    """A line that is redrawn on a terminal, and elsewhere a few `lines` that stay."""

    def __init__(self) -> None:
        self._doing, self._logged = "", list[str]()
        self._started = self._spoke = self._since = time.monotonic()
        self._bar: Any = None
        self._clock: threading.Thread | None = None
        self._lock, self._closed = threading.RLock(), threading.Event()

    @property
    def lines(self) -> int:
        return len(self._logged)

    def begin(self, step: str, subject: str = "") -> None:
        """Note that a step has started."""
        self._doing = f"{_DOING.get(step, f'Working on {step}')} {subject}".strip()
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
    def of(self, step: str, subject: str = "") -> Iterator[None]:
        """Show a command's only step."""
        self.begin(step, subject)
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
        doing = _COMPILING if compiling else self._doing
        with self._lock:
            if self._bar is not None:
                self._bar.set_description_str(f"{doing}... {now - self._started:.0f} s")
                return
            silent = now - self._spoke >= _PATIENCE * _GROWTH**self.lines
            due = silent and now - self._since >= _SHORTEST and self.lines < _MOST_LINES
            # A compilation is named at once, but only the first time.
            news = _COMPILING not in self._logged if compiling else due
            if news and [doing] != self._logged[-1:]:
                click.echo(f"{doing}...", err=True)
                self._logged.append(doing)
                self._spoke = now
