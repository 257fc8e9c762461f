"""Axes that show the field from above."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr.core.runtime.arrays import Floats
from geoxr.plot import canvas
from geoxr.results.maps import boundary_of
from geoxr.results.units import length_unit

# The largest plotting area and the room for a colour bar, in inches.
_WIDTH, _HEIGHT, _BAR = 3.6, 4.3, 0.8
# A view's shorter side is at least this share of its longer one, which leaves room for labels.
_THINNEST = 0.4


def views(
    ax: Any,
    ds: xr.Dataset,
    x: Floats,
    y: Floats,
    *,
    count: int = 1,
    bar: bool = False,
    legend: int = 0,
) -> list[Any]:
    """Axes that hold these places and the boundary, on equal scales, with full coordinates."""
    from matplotlib.ticker import MaxNLocator

    places = np.vstack([np.column_stack([x, y]), *_rings(ds)])
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    longest = (high - low).max() or 1.0
    spans = np.maximum(high - low, _THINNEST * longest) + 0.05 * longest
    width, height = spans * min(_WIDTH / spans[0], _HEIGHT / spans[1])
    found = canvas.panels(ax, count, (width + _BAR * bar / count, height), legend=legend)
    digits = len(f"{max(abs(low[0]), abs(high[0])):.0f}")
    for each in found:
        each.set_aspect("equal")
        each.update_datalim([(low + high - spans) / 2, (low + high + spans) / 2])
        each.use_sticky_edges = False
        each.margins(0)
        each.set_xlabel(canvas.text("x", length_unit(ds)))
        each.set_ylabel(canvas.text("y", length_unit(ds)))
        each.ticklabel_format(style="plain", useOffset=False)
        across = int(np.clip(width / (0.09 * digits + 0.15), 3, 7))
        each.xaxis.set_major_locator(MaxNLocator(across, steps=[1, 2, 2.5, 5, 10]))
        each.yaxis.set_major_locator(MaxNLocator(int(2 * height) + 1, steps=[1, 2, 5, 10]))
    return found


def add_boundary(ax: Any, ds: xr.Dataset) -> None:
    """The outline that `predict` was given, if any."""
    for ring in _rings(ds):
        ax.plot(*ring.T, color="black", lw=0.7)


def add_colorbar(axes: list[Any], artist: Any, label: str) -> None:
    """One scale, to the right of all these axes."""
    figure = axes[-1].figure
    inches = axes[-1].get_position(original=True).width * figure.bbox.width / figure.dpi
    share = min(_BAR / (inches * len(axes)), 0.4)
    bar = figure.colorbar(
        artist,
        ax=axes if len(axes) > 1 else axes[0],
        label=label,
        fraction=0.85 * share,
        pad=0.15 * share,
        aspect=25,
    )
    bar.ax.tick_params(labelsize="small")
    if hasattr(bar.formatter, "set_useOffset"):
        bar.formatter.set_useOffset(False)


def _rings(ds: xr.Dataset) -> list[Floats]:
    import shapely

    rings = shapely.get_rings(shapely.get_parts(boundary_of(ds)))
    return [shapely.get_coordinates(ring) for ring in rings]
