"""Marking the samples that are only known to lie below or above a limit."""

from typing import Any

from geoxr import notices
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.plot import canvas


def mark_limits(
    ax: Any, x: Floats, y: Floats, sides: Integers, area: float, **style: Any
) -> list[Any]:
    """Open triangles that point to where the true values lie, each with its label for a legend."""
    look = {"facecolors": "white", "edgecolors": "black", "linewidths": 0.6} | style
    drawn = []
    for side, marker in ((-1, "v"), (1, "^")):
        if (own := sides == side).any():
            label = canvas.worded(notices.phrase("counted.limit", below=side < 0))
            drawn.append(canvas.dots(ax, x[own], y[own], area, marker=marker, label=label, **look))
    return drawn
