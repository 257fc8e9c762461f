"""Maps of predictions and zones."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import GeoxrError
from geoxr.intake.campaign import as_campaign
from geoxr.intake.headers import listing
from geoxr.plot import canvas
from geoxr.plot import plan_view as field
from geoxr.results import record
from geoxr.results.maps import cell_edges, gridded
from geoxr.text import amount, percent, spans

# A screen or a page shows no more cells than this along an axis.
_MOST_CELLS = 1200
# More zones than this get a colour bar, since their legend would outgrow the map.
_MOST_LISTED = 12


def map(
    ds: xr.Dataset,
    variable: str = "pred_mean",
    *,
    sites: bool = False,
    ax: Any = None,
    **style: Any,
) -> Any:
    """The map of `pred_mean`, `pred_sd`, `pred_signal_sd` or an interpolated numeric covariate.

    `sites` adds the fitted sites. `style`, such as `cmap` or `vmax`, goes to matplotlib. Returns
    the mesh, or the scatter for predictions at points.
    """
    ds = as_campaign(ds)
    array = _mappable(ds, variable)
    (ax,) = field.views(ax, ds, *_extent([ds], sites), bar=True)
    artist = _draw(ax, ds, array, sites, _scale([array], style))
    field.add_colorbar([ax], artist, canvas.label_of(array))
    return artist


def zones(ds: xr.Dataset, *, sites: bool = False, ax: Any = None) -> Any:
    """The zones, with their limits and areas in the legend. Returns the mesh.

    More than twelve zones get a colour bar of their numbers instead.
    """
    from matplotlib import colormaps, colors, patches

    ds = as_campaign(ds)
    classes, count = gridded(ds, "zone_class"), ds.sizes["zone_number"]
    listed, shades = count <= _MOST_LISTED, colormaps["viridis"](np.linspace(0, 1, count))
    x, y = _extent([ds], sites)
    (ax,) = field.views(ax, ds, x, y, bar=not listed, legend=(count + 1) * listed)
    style = {"cmap": colors.ListedColormap(shades), "vmin": 0.5, "vmax": count + 0.5}
    mesh = _draw(ax, ds, classes, sites, style)
    if not listed:
        field.add_colorbar([ax], mesh, canvas.label_of(classes))
        return mesh
    units = ds["zone_area"].attrs.get("units", "units^2")
    limits = spans(np.append(ds["zone_lower"], ds["zone_upper"][-1]))
    areas, shares = ds["zone_area"].to_numpy(), ds["zone_percent"].to_numpy() / 100
    labels = [
        canvas.text(f"{span}: {amount(area, units)} ({percent(share)})", width=60)
        for span, area, share in zip(limits, areas, shares, strict=True)
    ]
    handles = [patches.Patch(color=shade) for shade in shades]
    canvas.add_legend(ax, handles, labels, canvas.label_of(ds["pred_mean"]), columns=1)
    return mesh


def compare(
    ds: xr.Dataset,
    other: xr.Dataset,
    variable: str = "pred_mean",
    *,
    titles: tuple[str, str] = ("a", "b"),
    sites: bool = False,
    ax: Any = None,
    **style: Any,
) -> list[Any]:
    """This map and another side by side, on one scale. `ax` is two axes. Returns both meshes."""
    if not isinstance(other, xr.Dataset):
        raise GeoxrError("plot.compare() takes another Dataset, the result of predict().")
    if len(arguments.as_list(titles)) != 2:
        raise GeoxrError('titles names both maps, such as titles=("all sites", "without 69").')
    if ax is not None and np.size(ax) < 2:
        raise GeoxrError("Two maps need two axes. Pass ax=plt.subplots(1, 2)[1], or leave ax out.")
    both = [as_campaign(ds), as_campaign(other)]
    arrays = [_mappable(each, variable) for each in both]
    x, y = _extent(both, sites)
    axes, style = field.views(ax, both[0], x, y, count=2, bar=True), _scale(arrays, style)
    artists = [_draw(*each, sites, style) for each in zip(axes, both, arrays, strict=True)]
    for each, title in zip(axes, titles, strict=True):
        each.set_title(canvas.text(title, width=28), fontsize="medium")
    label = " and ".join(dict.fromkeys(canvas.label_of(array) for array in arrays))
    field.add_colorbar(axes, artists[1], label)
    return artists


def _mappable(ds: xr.Dataset, name: str) -> xr.DataArray:
    stored = record.require(ds, "predict")["variables"]
    known = [key for key in stored if key in ds.data_vars and ds[key].dtype.kind == "f"]
    for key in (name, f"pred_{name}", f"pred_covariate_{name}"):
        if key in known:
            return ds[key] if "location" in ds[key].dims else gridded(ds, key)
    raise GeoxrError(f"There is no map of {name!r}. Choose from {listing(known)}.")


def _places(ds: xr.Dataset) -> list[Floats]:
    if "location" in ds["pred_mean"].dims:
        return [ds[f"pred_{axis}"].to_numpy() for axis in "xy"]
    return [cell_edges(ds, axis) for axis in "xy"]


def _sites(ds: xr.Dataset) -> list[Floats]:
    return [ds[axis].to_numpy()[ds["fit_used"].to_numpy()] for axis in "xy"]


def _extent(maps: list[xr.Dataset], sites: bool) -> Floats:
    """The x and the y of corners that enclose all that is drawn."""
    drawn = [_places(ds) for ds in maps] + [_sites(ds) for ds in maps if sites]
    return np.hstack([[(np.nanmin(axis), np.nanmax(axis)) for axis in each] for each in drawn])


def _scale(arrays: list[xr.DataArray], style: dict[str, Any]) -> dict[str, Any]:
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


def _draw(ax: Any, ds: xr.Dataset, array: xr.DataArray, sites: bool, style: dict[str, Any]) -> Any:
    x, y = _places(ds)
    if "location" in array.dims:
        artist = ax.scatter(x, y, c=array, **{"s": canvas.marker_area(len(x)) * 1.5} | style)
    else:
        step = -(-max(array.shape) // _MOST_CELLS)
        x, y = (np.append(edges[:-1:step], edges[-1]) for edges in (x, y))
        values = array.to_numpy()[::step, ::step]
        artist = ax.pcolormesh(x, y, values, **{"rasterized": True} | style)
    field.add_boundary(ax, ds)
    if sites:
        x, y = _sites(ds)
        rows = canvas.thinned(len(x))
        look = {"alpha": 0.4} if len(x) > 1500 else {"edgecolors": "black", "linewidths": 0.4}
        area = 0.35 * canvas.marker_area(len(rows))
        canvas.dots(ax, x[rows], y[rows], area, facecolors="white", **look)
    return artist
