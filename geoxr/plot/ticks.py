"""The numbers on axes and colour bars, with a language's marks."""

from collections.abc import Iterable
from typing import Any

from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, ScalarFormatter, StrMethodFormatter

from geoxr.notices import Wording
from geoxr.text import Numeral


def localize(figures: Iterable[Any], language: str) -> None:
    """Ticks that a plot has named itself are left, since they may be the user's labels.

    matplotlib's own way needs the locale to be installed, and sets it for the whole process.
    """
    for axis in {each for figure in figures for each in figure.findobj(Axis)}:
        if isinstance(own := axis.get_major_formatter(), ScalarFormatter | StrMethodFormatter):
            axis.set_major_formatter(_Localized(own, Wording(language)))


class _Localized(Formatter):
    def __init__(self, english: Formatter, wording: Wording) -> None:
        self._english, self._wording = english, wording

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._wording.shown(Numeral(self._english(x, pos)))

    def set_locs(self, locs: list[float]) -> None:
        self._english.set_locs(locs)

    def get_offset(self) -> str:
        return self._wording.shown(Numeral(self._english.get_offset()))
