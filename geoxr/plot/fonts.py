"""Finding installed fonts for the letters that the chosen font lacks."""

import contextlib
from collections.abc import Iterable
from functools import cache
from typing import Any

from geoxr import notices
from geoxr.errors import warn


def lacking(text: str, families: Iterable[str]) -> frozenset[str]:
    """The letters of a text that none of these font families has."""
    from matplotlib import font_manager

    letters = frozenset(each for each in text if each.isprintable())
    for family in families:
        if letters:
            wanted = font_manager.FontProperties(family=[family])
            letters -= _held(letters, font_manager.findfont(wanted))
    return letters


@cache
def fallbacks(letters: frozenset[str]) -> list[str]:
    """A few installed font families that have as many of these letters as can be found."""
    fonts = sorted(_installed(), key=lambda font: ("Sans" not in font.name, font.name))
    held, chosen = {font.name: _held(letters, font.fname) for font in fonts}, []
    while letters & held[best := max(held, key=lambda name: len(letters & held[name]))]:
        chosen.append(best)
        letters -= held[best]
    return chosen


@cache
def warn_once(letters: frozenset[str]) -> None:
    """Name letters that no font has, once for all the figures of a report."""
    warn(notices.caution("plot.no_font", letters="".join(sorted(letters))[:12]))


def _installed() -> list[Any]:
    from matplotlib import font_manager

    manager = font_manager.fontManager
    # matplotlib lists the fonts once, and misses those that are installed later.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    # The Last Resort font has a box for every letter.
    upright = (font for font in manager.ttflist if font.style == "normal")
    return [font for font in upright if "lastresort" not in font.name.lower().replace(" ", "")]


def _held(letters: frozenset[str], path: str) -> frozenset[str]:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(str(path))
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(each for each in letters if font.get_char_index(ord(each)))
