"""Drawing values at the predicted places, as cells or as dots."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr.core.runtime.arrays import Floats
from geoxr.plot import canvas, plan_view
from geoxr.plot.limits import mark_limits
from geoxr.results.incomplete import drawn_sites, limit_sides
from geoxr.results.maps import cell_edges

# A screen or a page shows no more cells than this along an axis.
_MOST_CELLS = 1200


def _places(ds: xr.Dataset) -> list[Floats]:
    if "location" in ds["pred_mean"].dims:
        return [ds[f"pred_{axis}"].to_numpy() for axis in "xy"]
    return [cell_edges(ds, axis) for axis in "xy"]


def _sites(ds: xr.Dataset) -> list[Floats]:
    used = drawn_sites(ds)[0]
    return [ds[axis].to_numpy()[used] for axis in "xy"]


def extent(maps: list[xr.Dataset], sites: bool) -> Floats:
    """The x and the y of corners that enclose all that is drawn."""
    drawn = [_places(ds) for ds in maps] + [_sites(ds) for ds in maps if sites]
    return np.hstack([[(np.nanmin(axis), np.nanmax(axis)) for axis in each] for each in drawn])


def scale(arrays: list[xr.DataArray], style: dict[str, Any]) -> dict[str, Any]:
    """The user's style, with one colour scale that spans the arrays."""
    from matplotlib.colors import Normalize

    style = {"cmap": "cividis" if str(arrays[0].name).endswith("_sd") else "viridis"} | style
    ends = [float(end) for array in arrays for end in (array.min(), array.max())]
    if isinstance(style.get("norm"), Normalize):
        style["norm"].autoscale_None(ends)
        return style
    low, high = min(ends), max(ends)
    # Rounding alone must not paint a pattern on a flat map.
    slack = (0.05 * abs(high) or 1) if high - low <= 1e-9 * abs(high) else 0
    return {"vmin": low - slack, "vmax": high + slack} | style


def draw(ax: Any, ds: xr.Dataset, array: xr.DataArray, sites: bool, style: dict[str, Any]) -> Any:
    """An array of the predicted places, with the boundary and perhaps the sites."""
    x, y = _places(ds)
    if "location" in array.dims:
        artist = ax.scatter(x, y, c=array, **{"s": canvas.marker_area(len(x)) * 1.5} | style)
    else:
        step = -(-max(array.shape) // _MOST_CELLS)
        x, y = (np.append(edges[:-1:step], edges[-1]) for edges in (x, y))
        values = array.transpose("grid_y", "grid_x").to_numpy()[::step, ::step]
        artist = ax.pcolormesh(x, y, values, **{"rasterized": True} | style)
    plan_view.add_boundary(ax, ds)
    if sites:
        x, y = _sites(ds)
        rows = canvas.thinned(len(x))
        look = {"alpha": 0.4} if len(x) > 1500 else {"edgecolors": "black", "linewidths": 0.4}
        area = 0.35 * canvas.marker_area(len(rows))
        sides = limit_sides(ds)[drawn_sites(ds)[0]][rows]
        x, y = x[rows], y[rows]
        canvas.dots(ax, x[sides == 0], y[sides == 0], area, facecolors="white", **look)
        mark_limits(ax, x, y, sides, 1.5 * area, **look)
    return artist
