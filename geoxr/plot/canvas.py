"""Axes, colours and labels that all plots share."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoxr.core.runtime.arrays import Integers
from geoxr.errors import refusal
from geoxr.notices import Wording
from geoxr.notices.languages import spoken
from geoxr.notices.names import name_in
from geoxr.plot.sheets import Sheets
from geoxr.text import unit

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = COLORS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
GREY = "#8A8F94"
MARKERS = "os^Dv<"
_MOST_DRAWN = 40_000
# Inches around a plotting area for its ticks and labels, and for a legend's width and each row.
_MARGINS = (1.1, 0.8)
_NARROWEST, _LEGEND_ROW = 3.8, 0.2
# One of several plots in a figure needs this many inches for a legend of two columns.
_WIDE = 4.3


class Layout(ABC):
    """Stands in for `ax`, and makes the axes that a plot asks for."""

    @abstractmethod
    def panels(self, count: int, size: tuple[float, float], legend: int) -> list[Any]:
        """New axes, as in the function `panels`."""


def inches(size: Any, columns: int, rows: int, legend: int) -> tuple[float, float]:
    """The room that a block of plotting areas takes, with its labels and legend."""
    width, height = np.add(size, _MARGINS) * (columns, rows)
    return max(width, _NARROWEST), height + legend * _LEGEND_ROW


def panels(
    ax: Any, count: int, size: tuple[float, float], columns: int = 3, legend: int = 0
) -> list[Any]:
    """The given axes, or `count` new ones whose plotting areas have about this size in inches.

    `legend` is the rows of legend that a new figure leaves room for.
    """
    from matplotlib.axes import Axes

    if isinstance(ax, Sheets):
        found = [ax.add(size) for _ in range(count)]
    elif isinstance(ax, Layout):
        found = ax.panels(count, size, legend)
    elif ax is None:
        import matplotlib.pyplot as plt

        columns = min(columns, count)
        rows = -(-count // columns)
        figure = plt.figure(figsize=inches(size, columns, rows, legend), layout="compressed")
        found = [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
    else:
        found = list(np.ravel(ax))[:count]
        if not found or not all(isinstance(each, Axes) for each in found):
            raise refusal("plot.not_axes")
    for each in found:
        each.tick_params(labelsize="small")
    return found


def panels_together(ax: Any, count: int, size: tuple[float, float], legend: int = 0) -> list[Any]:
    """The same, but in one image of a report too, for panels that share a scale or a legend."""
    if isinstance(ax, Sheets) and count > 1:
        columns = min(3, count)
        rows = -(-count // columns)
        figure = ax.add_figure(inches(size, columns, rows, legend), layout="constrained")
        ax = [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
    return panels(ax, count, size, legend=legend)


def panel(ax: Any, size: tuple[float, float] = (3.6, 3.1), legend: int = 0) -> Any:
    return panels(ax, 1, size, legend=legend)[0]


def add_legend(
    ax: Any,
    handles: Sequence[Any] | None = None,
    labels: Sequence[str] | None = None,
    title: str | None = None,
    columns: int = 2,
) -> None:
    """A legend below the axes, where it hides no data."""
    from matplotlib.transforms import ScaledTranslation

    if handles is None or labels is None:
        handles, labels = ax.get_legend_handles_labels()
    if ax.figure is not ax.get_figure(root=True) and ax.figure.bbox.width < _WIDE * ax.figure.dpi:
        columns = 1
    drop = 0.42 + 0.17 * ax.get_xlabel().count("\n")
    legend = ax.legend(
        handles,
        labels,
        title=title,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans),
        ncols=columns,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        columnspacing=1.2,
        handletextpad=0.5,
    )
    figure = ax.get_figure(root=True)
    if figure.get_layout_engine() is None and ax.get_subplotspec() is not None:
        # Nothing else would make room, so the axes give some up, as they do for a colour bar.
        left, bottom, width, height = ax.get_position(original=True).bounds
        taken = (legend.get_window_extent().height + 0.1 * figure.dpi) / ax.figure.bbox.height
        taken = min(taken, height / 2)
        ax.set_position((left, bottom + taken, width, height - taken))
        ax.set_in_layout(True)


def worded(phrase: object) -> str:
    """A phrase, a name or a number in the language that is spoken.

    What it quotes of the user's own must have been through `text`.
    """
    return Wording(spoken()).shown(phrase)


def text(name: object, units: object = None, width: int = 44) -> str:
    """A label of at most three lines, in which a dollar sign starts no mathematics."""
    whole = f"{worded(name)} ({unit(worded(units))})" if unit(units) else worded(name)
    return textwrap.fill(whole, width, max_lines=3, placeholder="…").replace("$", r"\$")


def label_of(array: xr.DataArray) -> str:
    return text(name_in(array.attrs, array.name), array.attrs.get("units"), 50)


def marker_area(count: int) -> float:
    """The area of a marker in square points, so that this many roughly fill a plot."""
    return float(np.clip(6000 / max(count, 1) ** 0.95, 1.8, 26))


def thinned(count: int) -> Integers:
    """The rows to draw: all, or a fixed random choice where more would only overprint."""
    if count <= _MOST_DRAWN:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, _MOST_DRAWN, replace=False))


def dots(ax: Any, x: Any, y: Any, area: Any, **style: Any) -> Any:
    """A scatter, which in a vector file is an image if it has many points."""
    return ax.scatter(x, y, area, **{"linewidths": 0, "rasterized": len(x) > 5000} | style)
