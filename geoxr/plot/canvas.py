"""Axes, colours and labels that all plots share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoxr.core.arrays import Floats, Integers
from geoxr.errors import GeoxrError
from geoxr.model.units import length_unit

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
_MOST_DRAWN = 30_000


def panels(ax: Any, count: int, size: tuple[float, float], columns: int = 3) -> list[Any]:
    """The given axes, or `count` new ones of this size each, in the given figure or a new one."""
    from matplotlib.figure import Figure

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained")
    if not isinstance(ax, Figure):
        given = list(np.ravel(ax))
        if not given or not all(hasattr(each, "scatter") for each in given):
            raise GeoxrError("ax takes matplotlib axes, such as those from plt.subplots().")
        return given[:count]
    columns = min(columns, count)
    rows = -(-count // columns)
    ax.set_size_inches(size[0] * columns, size[1] * rows)
    return [ax.add_subplot(rows, columns, at + 1) for at in range(count)]


def panel(ax: Any, size: tuple[float, float] = (5.6, 4.0)) -> Any:
    return panels(ax, 1, size)[0]


def field_panels(ax: Any, ds: xr.Dataset, x: Floats, y: Floats, count: int = 1) -> list[Any]:
    """Axes for a view of the field: equal scales, and coordinates written in full."""
    from matplotlib.ticker import MaxNLocator

    width, height = (float(np.nanmax(v) - np.nanmin(v)) for v in (x, y))
    shape = min(max(height / width if width else 9, 0.35), 1.5)
    across = min(4.2, 4.6 / shape)
    found = panels(ax, count, (across + 1.9, across * shape + 1.1))
    for each in found:
        each.set_aspect("equal")
        each.set(xlabel=text("x", length_unit(ds)), ylabel=text("y", length_unit(ds)))
        each.ticklabel_format(style="plain", useOffset=False)
        digits = len(f"{np.nanmax(np.abs(x)):.0f}")
        each.xaxis.set_major_locator(MaxNLocator(3 if digits > 4 or shape > 1.4 else 6))
        each.yaxis.set_major_locator(MaxNLocator(6))
        each.tick_params(labelsize=8)
        if min(width, height) < 0.08 * max(width, height):
            each.set_adjustable("datalim")
    return found


def add_colorbar(ax: Any, artist: Any, label: str) -> None:
    """A scale as tall as the axes, which an equal aspect makes shorter than their place."""
    bar = ax.figure.colorbar(artist, cax=ax.inset_axes((1.04, 0, 0.045, 1)), label=label)
    bar.formatter.set_useOffset(False)


def add_legend(
    ax: Any, handles: Sequence[Any], labels: Sequence[str], title: str | None = None
) -> None:
    """A legend below a view of the field, where it hides no site."""
    from matplotlib.transforms import ScaledTranslation

    below = ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans)
    ax.legend(
        handles,
        labels,
        title=title,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=2,
        frameon=False,
        fontsize=8,
        title_fontsize=9,
    )


def text(name: object, units: object = None) -> str:
    """A label in which a dollar sign from the data starts no mathematics."""
    return (f"{name} ({units})" if units else str(name)).replace("$", r"\$")


def label_of(array: xr.DataArray) -> str:
    return text(array.attrs.get("long_name", array.name), array.attrs.get("units"))


def marker_area(count: int) -> float:
    return float(np.clip(5000 / max(count, 1), 1.5, 26))


def thinned(count: int) -> Integers:
    """The rows to draw: all, or a fixed random choice where more would only overprint."""
    if count <= _MOST_DRAWN:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, _MOST_DRAWN, replace=False))


def name_points(ax: Any, labels: Any, x: Floats, y: Floats, most: int = 10) -> None:
    """Write the first labels beside their points, each on a side where it covers no other."""
    ax.autoscale_view()
    inches = ax.get_position().size * ax.figure.get_size_inches()
    places = ax.transLimits.transform(np.column_stack([x[:most], y[:most]])) * inches * 72
    boxes: list[tuple[float, float, float]] = []
    for label, point, (across, up) in zip(labels, zip(x, y, strict=True), places, strict=False):
        shown = str(label) if len(str(label)) < 25 else f"{str(label)[:22]}…"
        width = 5.2 * len(shown) + 2
        sides = [(4, 1), (-4 - width, 1), (4, -9), (-4 - width, -9), (4, 10), (-4 - width, 10)]
        sides.sort(key=lambda side: not 0 < across + side[0] < 72 * inches[0] - width)
        for left, rise in sides:
            start, level = across + left, up + rise
            if all(start > b or start + width < a or abs(level - c) > 8.5 for a, b, c in boxes):
                boxes.append((start, start + width, level))
                style = {"textcoords": "offset points", "fontsize": 8, "in_layout": False}
                ax.annotate(text(shown), point, (left, rise), **style)
                break
