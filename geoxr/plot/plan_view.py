"""Axes that show the field from above."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.plot import canvas
from geoxr.plot.sheets import Sheets
from geoxr.results.grounds import overlapping_grounds
from geoxr.results.maps import boundary_of
from geoxr.results.units import length_unit

# The largest plotting area and the room for a colour bar, in inches.
_WIDTH, _HEIGHT, _BAR = 3.6, 4.3, 0.8
# A view's shorter side is at least this share of its longer one, which leaves room for labels.
_THINNEST = 0.4
# The plotting area of one ground among several, and the most that are still legible.
_AMONG, _MOST_GROUNDS = (1.9, 2.1), 24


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


def ground_views(
    ax: Any, ds: xr.Dataset, x: Floats, y: Floats, *, bar: bool = False, legend: int = 0
) -> list[tuple[Any, Flags]]:
    """Axes for these places, each with the sites that it shows, of all the Dataset's.

    Grounds of `within` that lie on top of each other get a panel each, unless too few are given.
    """
    grounds = overlapping_grounds(ds)
    few = not isinstance(ax, canvas.Layout | Sheets | None) and np.size(ax) < len(grounds)
    if few or not 1 < len(grounds) <= _MOST_GROUNDS:
        return [(views(ax, ds, x, y, bar=bar, legend=legend)[0], np.ones(ds.sizes["site"], bool))]
    axes = views(
        canvas.panels_together(ax, len(grounds), _AMONG, legend), ds, x, y, count=len(grounds)
    )
    for each, label in zip(axes, grounds, strict=True):
        each.set_title(canvas.text(label, width=24), fontsize="small")
    return list(zip(axes, grounds.values(), strict=True))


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
