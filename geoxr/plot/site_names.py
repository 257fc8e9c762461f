"""Writing sites' labels beside their points, so that none covers another."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection

from geoxr.core.runtime.arrays import Floats
from geoxr.plot import canvas

_LONGEST = 20
# The sides of its point on which a label may stand, best first, and how far away in points.
_SIDES = np.array([(1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1)])
_GAPS = np.array([5.0, 13.0, 22.0, 32.0])


def name_points(ax: Any, labels: Any, x: Floats, y: Floats, most: int = 10) -> None:
    """Name the first of these points. The names keep off all of them, and off the others if few."""
    style = {
        "textcoords": "offset points",
        "ha": "center",
        "va": "center",
        "color": "black",
        "fontsize": "small",
        "bbox": {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.4},
        "in_layout": False,
    }
    names = [
        ax.annotate(canvas.text(_shortened(str(label))), point, (0, 0), **style)
        for label, point in zip(labels[:most], zip(x, y, strict=True), strict=False)
    ]
    if names:
        others = [np.asarray(each.get_offsets()) for each in ax.collections]
        few = np.vstack([np.empty((0, 2)), *(each for each in others if len(each) < 2000)])
        ax.add_artist(_Arranger(ax, names, np.column_stack([x, y])[:2000], few))


def _shortened(label: str) -> str:
    # Labels often differ only at their end.
    return label if len(label) <= _LONGEST else f"{label[:8]}…{label[9 - _LONGEST :]}"


class _Arranger(Artist):
    """Places the names just before they are drawn, when the layout and the limits are final."""

    zorder = 2.9

    def __init__(self, ax: Any, names: list[Any], marked: Floats, others: Floats) -> None:
        super().__init__()
        self._ax, self._names, self._marked, self._others = ax, names, marked, others
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        point = renderer.points_to_pixels(1)
        marked, others = (
            self._ax.transData.transform(each) / point for each in (self._marked, self._others)
        )
        low, high = self._ax.bbox.get_points() / point
        gaps, sides = np.repeat(_GAPS, len(_SIDES)), np.tile(_SIDES, (len(_GAPS), 1))
        steps = sides * (gaps / np.hypot(*sides.T))[:, None]
        taken: list[tuple[Floats, Floats]] = []
        leaders = []
        for name, place in zip(self._names, marked, strict=False):
            font = name.get_fontproperties()
            width = renderer.get_text_width_height_descent(name.get_text(), font, False)[0] / point
            half = np.array([width / 2 + 1, 0.55 * font.get_size_in_points()])
            centres = place + steps + sides * half
            free = ((centres - half >= low) & (centres + half <= high)).all(axis=1)
            for centre, size in taken:
                free &= (np.abs(centres - centre) >= half + size).any(axis=1)
            cost = 8 * _covered(centres, half + 2, marked) + _covered(centres, half + 1, others)
            best = np.where(free, cost + gaps / 5, np.inf).argmin()
            name.set_visible(bool(free[best]))
            if not free[best]:
                continue
            taken.append((centres[best], half))
            # A change makes an interactive figure draw again, so make none that is not needed.
            if not np.allclose(name.xyann, centres[best] - place):
                name.xyann = tuple(centres[best] - place)
            if gaps[best] > _GAPS[0]:
                leaders.append(point * np.array([place, place + steps[best]]))
        LineCollection(leaders, colors="black", linewidths=0.5).draw(renderer)


def _covered(centres: Floats, half: Floats, points: Floats) -> Any:
    """How many of the points lie in each box."""
    return (np.abs(centres[:, None] - points) < half).all(axis=2).sum(axis=1)
