"""What a command prints, within one screen unless it is told to print everything."""

import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import click

from geoxr import notices
from geoxr.cli.progress import Progress
from geoxr.notices import Notice, Wording
from geoxr.notices.languages import spoken
from geoxr.report.findings import Findings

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
        self._said: list[Notice] = []
        self._held: list[Notice] = []

    def say(self, notice: Notice) -> None:
        """A warning or a note, for standard error."""
        if notice in self._said + self._held:
            return
        lines = map(_message, [*self._said, notice])
        if self.brief and (self.holding or _height(lines) > _EARLY_LINES):
            self._held.append(notice)
        else:
            self._tell(notice, _message(notice))

    def release(self) -> None:
        """End the progress, and say whatever is held: before an error, it may be the cause."""
        self.progress.close()
        while self._held:
            notice = self._held.pop(0)
            self._tell(notice, _message(notice))

    def forget(self, known: Iterable[Notice]) -> None:
        """Drop the held notices that are among these, or that quote one."""
        known = set(known)
        self._held = [held for held in self._held if known.isdisjoint(_quoted(held))]

    def leave_out(self, is_lesser: Callable[[Notice], bool]) -> int:
        """Drop the held notices of some kind, and count them."""
        count, self._held = len(self._held), [n for n in self._held if not is_lesser(n)]
        return count - len(self._held)

    def conclude(
        self, heading: Notice, found: Findings, written: Sequence[Notice], above: int = 0
    ) -> None:
        """The findings and the files, with as many messages as the screen has room for.

        So many lines `above` them are taken.
        """
        self.progress.close()
        title, files = worded(heading), list(map(worded, written))
        sentences = [f"- {_plain().text(sentence)}" for sentence in found.sentences]
        if not self.brief:
            click.echo("\n".join([*map(wrapped, [title, *sentences]), "", *files]))
            return
        texts = {each: _as_warning(each, _plain()) for each in found.warnings}
        texts |= {held: _message(held) for held in self._held if held not in texts}
        unsaid = {text: notice for notice, text in texts.items() if notice not in self._said}
        self._held = []
        # Two lines are blank, and one tells what else there is.
        taken = _height([*map(_message, self._said), title, *files]) + 3 + above
        room = LINES - self.progress.lines - taken
        shown = _within(sentences, room - _height(_within(unsaid, _GRAVE_LINES)))
        told = _within(unsaid, room - _height(shown))
        left = len(sentences) - len(shown) + len(unsaid) - len(told) + found.lesser
        click.echo("\n".join([*map(wrapped, [title, *shown]), ""]))
        for text in told:
            self._tell(unsaid[text], text)
        if told:
            click.echo(err=True)
        last = notices.phrase("command.remarks_left" if left else "command.tables_left", count=left)
        click.echo("\n".join([*files, worded(last)]))

    def _tell(self, notice: Notice, text: str) -> None:
        self._said.append(notice)
        with self.progress.aside():
            # In a log, each message stays one line for a search to find.
            click.echo(wrapped(text) if sys.stderr.isatty() else text, err=True)


def wording() -> Wording:
    """The command's, in the language of `--language`."""
    return Wording(spoken(), "command")


def _plain() -> Wording:
    return replace(wording(), register="plain")


def worded(notice: Notice) -> str:
    """A notice's text, with the command's options in it."""
    return wording().text(notice)


def _message(notice: Notice) -> str:
    return worded(notice) if notice.severity == "note" else _as_warning(notice, wording())


def _as_warning(notice: Notice, reader: Wording) -> str:
    return reader.text(notices.phrase("command.warning", warning=notice))


def _quoted(value: object) -> Iterator[Notice]:
    """The notices in a value, itself among them, each without the labels that it is said for."""
    if isinstance(value, Notice):
        yield replace(value, figures={k: v for k, v in value.figures.items() if k != "for_labels"})
        value = list(value.figures.values())
    for item in value if isinstance(value, list) else []:
        yield from _quoted(item)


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
