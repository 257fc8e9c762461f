"""What a command prints, within one screen unless it is told to print everything."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence

import click

from geoxr.cli.progress import Progress
from geoxr.report.command_words import as_flags
from geoxr.report.findings import Findings
from geoxr.text import counted

LINES = 45
# Warnings about the input show before the wait, when the user can still stop, on this many lines.
_EARLY_LINES = 10
# Beyond this many lines, the later warnings give way to the findings.
_GRAVE_LINES = 10
# In a narrower window the text runs longer, rather than say less.
_NARROWEST, _WIDEST = 80, 100


class Terminal:
    """Says each message once. A `brief` one holds back those that it may have no room for."""

    def __init__(self) -> None:
        self.brief, self.holding = False, False
        self.progress = Progress()
        self._said: list[str] = []
        self._held: list[str] = []

    def say(self, message: str) -> None:
        """A warning or a remark, for standard error."""
        if (message := as_flags(message)) in self._said + self._held:
            return
        if self.brief and (self.holding or _height([*self._said, message]) > _EARLY_LINES):
            self._held.append(message)
        else:
            self._tell(message)

    def release(self) -> None:
        """End the progress, and say whatever is held: before an error, it may be the cause."""
        self.progress.close()
        while self._held:
            self._tell(self._held.pop(0))

    def forget(self, warnings: Iterable[str]) -> None:
        """Drop the held messages that state any of these."""
        known = set(map(as_flags, warnings))
        self._held = [held for held in self._held if not any(text in held for text in known)]

    def conclude(self, title: str, found: Findings, files: Sequence[str]) -> None:
        """The findings and the files, with as many messages as the screen has room for."""
        self.progress.close()
        sentences = [f"- {as_flags(sentence)}" for sentence in found.sentences]
        if not self.brief:
            click.echo("\n".join([*map(wrapped, [title, *sentences]), "", *files]))
            return
        grave = [as_flags(f"Warning: {warning}") for warning in found.warnings]
        held, self._held = self._held, []
        # Two lines are blank, and one tells what else there is.
        room = LINES - self.progress.lines - _height([*self._said, title, *files]) - 3
        shown = _within(sentences, room - _height(_within(grave + held, _GRAVE_LINES)))
        unsaid = [message for message in dict.fromkeys(grave + held) if message not in self._said]
        told = _within(unsaid, room - _height(shown))
        left = len({*sentences, *grave, *held} - {*shown, *told, *self._said}) + found.lesser
        click.echo("\n".join([*map(wrapped, [title, *shown]), ""]))
        for message in told:
            self._tell(message)
        if told:
            click.echo(err=True)
        more = f" and {counted(left, 'more remark')}" if left else ""
        click.echo("\n".join([*files, f"--verbose also prints the tables{more}."]))

    def _tell(self, message: str) -> None:
        self._said.append(message)
        with self.progress.aside():
            # In a log, each message stays one line for a search to find.
            click.echo(wrapped(message) if sys.stderr.isatty() else message, err=True)


def current() -> Terminal:
    """The terminal of the command that is running."""
    return click.get_current_context().ensure_object(Terminal)


def wrapped(text: str) -> str:
    """A paragraph at the window's width, with its later lines indented."""
    return "\n".join(_lines(text, _width()))


def _width() -> int:
    seen = sys.stdout.isatty() or sys.stderr.isatty()
    return min(max(shutil.get_terminal_size().columns, 20), _WIDEST) if seen else _WIDEST


def _lines(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent="  ", break_on_hyphens=False)


def _height(paragraphs: Iterable[str]) -> int:
    width = max(_width(), _NARROWEST)
    return sum(len(_lines(line, width)) for text in paragraphs for line in text.splitlines())


def _within(paragraphs: Iterable[str], room: int) -> list[str]:
    """Those that fit in so many lines, the earlier ones first."""
    kept: list[str] = []
    for text in paragraphs:
        if _height([*kept, text]) <= room:
            kept.append(text)
    return kept
