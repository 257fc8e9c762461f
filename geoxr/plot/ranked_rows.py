"""A row for each level of a ranking, with its name while the names can be read."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geoxr import notices
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.plot import canvas

# Up to the first number, every level is named. Of more, only the second number at each end are.
_MOST_NAMED, _ENDS = 60, 22
_ROW_INCHES, _LONGEST_NAME = 0.135, 24
# The rows that the unnamed levels share.
MIDDLE = 12


@dataclass(frozen=True, eq=False)
class RankedRows:
    """Each level's `place` down the axis, and whether it is `named`."""

    place: Floats
    named: Flags

    @classmethod
    def of(cls, count: int) -> Self:
        place, named = np.arange(count, dtype=float), np.ones(count, bool)
        if count > _MOST_NAMED:
            named[_ENDS:-_ENDS] = False
            place[~named] = np.linspace(_ENDS, _ENDS + MIDDLE - 1, count - 2 * _ENDS)
            place[-_ENDS:] = _ENDS + MIDDLE + np.arange(_ENDS)
        return cls(place, named)

    @property
    def unnamed(self) -> int:
        return int((~self.named).sum())

    @property
    def font_size(self) -> str:
        return "x-small" if len(self.place) > 12 else "small"

    def panel(self, ax: Any) -> Any:
        """The axes, or new ones as tall as the rows need."""
        return canvas.panel(ax, (3.6, max(_ROW_INCHES * (self.place[-1] + 1), 1.6)), legend=3)

    def name(self, ax: Any, levels: Any, title: str) -> None:
        """Put the levels on the vertical axis, the first at the top."""
        names, ticks = list(map(_clipped, levels[self.named])), self.place[self.named].tolist()
        if self.unnamed:
            names.append(canvas.worded(notices.phrase("plot.unnamed", count=self.unnamed)))
            ticks.append(_ENDS + (MIDDLE - 1) / 2)
        ax.set_yticks(ticks, names, fontsize=self.font_size)
        ax.set(ylim=(self.place[-1] + 0.8, -0.8), ylabel=canvas.text(title))
        ax.locator_params(axis="x", nbins=5)


def _clipped(name: str) -> str:
    return canvas.text(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…")
