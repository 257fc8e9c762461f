"""Small multiples: one plot, drawn for each label of the extra dimensions."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from geoxr.broadcast.labels.slices import RESPONSE, Label
from geoxr.errors import refusal
from geoxr.plot import canvas
from geoxr.plot.sheets import Sheets

# Up to this many labels are drawn at full size. More are shrunk, and their maps lose their axes.
_FEW, _SHRUNK = 4, 0.62
_MOST_ACROSS = 4
_TITLE = 0.3


def small_multiples(
    plots: Sequence[tuple[Label, partial[Any]]], ax: Any, *, apart: bool = False
) -> list[Any]:
    """What each label's plot returns, drawn in a new figure or on an equal share of the axes.

    With `apart`, `ax` is `Sheets`, and each panel has a sheet of its own.
    """
    given = ax is not None and not isinstance(ax, Sheets)
    if given and np.size(ax) < len(plots):
        raise refusal("plot.too_few_axes", count=len(plots))
    grid, drawn, share = _Grid(len(plots), ax), [], np.size(ax) // len(plots)
    for at, (label, plot) in enumerate(plots):
        title = canvas.text(label, width=36)
        if given:
            drawn.append(plot(ax=(axes := np.ravel(ax)[at * share :][:share])))
            _add_title(axes[0], title)
        elif apart:
            before = len(ax.figures)
            drawn.append(plot(ax=ax))
            for figure in ax.figures[before:]:
                _add_title(figure.axes[0], title)
        else:
            drawn.append(grid.draw(plot, title))
    first = plots[0][1]
    if first.func.__name__ == "map" and not first.keywords.keys() & {"vmin", "vmax", "norm"}:
        _share_scales([label for label, _ in plots], drawn)
    return drawn


def _add_title(ax: Any, title: str) -> None:
    ax.set_title("\n".join(filter(None, [title, ax.get_title()])), size="medium")


class _Grid(canvas.Layout):
    """Gives each label's plot the next cell of one figure, whose size the first plot settles."""

    def __init__(self, count: int, sheets: Sheets | None) -> None:
        self._count, self._sheets = count, sheets
        self._cells: list[Any] = []
        self._axes: list[Any] = []

    def draw(self, plot: partial[Any], title: str) -> Any:
        drawn = plot(ax=self)
        self._axes[0].figure.suptitle(title, size="medium", weight="bold")
        for each in self._axes if self._count > _FEW else []:
            if each.get_aspect() == 1 and each.get_xlabel().split(" ")[0] == "x":
                each.set(xticks=[], yticks=[], xlabel="", ylabel="")
        return drawn

    def panels(self, count: int, size: tuple[float, float], legend: int) -> list[Any]:
        columns = min(count, _MOST_ACROSS)
        rows = math.ceil(count / columns)
        if not self._cells:
            self._open(columns, rows, size, legend)
        cell = self._cells.pop(0)
        self._axes = [cell.add_subplot(rows, columns, at + 1) for at in range(count)]
        return self._axes

    def _open(self, columns: int, rows: int, size: tuple[float, float], legend: int) -> None:
        most = max(_MOST_ACROSS // columns, 1)
        down = math.ceil(self._count / (most if self._count > _FEW else min(most, 3)))
        across = math.ceil(self._count / down)
        shrunk = np.multiply(size, _SHRUNK if self._count > _FEW else 1)
        width, height = canvas.inches(shrunk, columns, rows, legend)
        width = width if legend else min(width, columns * (shrunk[0] + 1.1))
        inches = across * width, down * (height + _TITLE)
        if self._sheets is None:
            import matplotlib.pyplot as plt

            figure = plt.figure(figsize=inches, layout="constrained")
        else:
            figure = self._sheets.add_figure(inches, "constrained")
        self._cells = list(figure.subfigures(down, across, squeeze=False).ravel())


def _share_scales(labels: list[Label], maps: list[Any]) -> None:
    """Give the maps of one response the same colours, so that its seasons can be compared."""
    responses = [label.index.get(RESPONSE) for label in labels]
    for response in set(responses):
        own = [each for each, other in zip(maps, responses, strict=True) if other == response]
        ends = np.array([each.get_clim() for each in own])
        for each in own:
            each.set_clim(ends.min(), ends.max())
