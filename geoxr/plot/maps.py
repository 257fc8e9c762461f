"""Maps of predictions and zones."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr.errors import GeoxrError
from geoxr.model import record
from geoxr.model.campaign import as_campaign
from geoxr.model.headers import listing
from geoxr.model.maps import boundary_of, cell_edges, gridded
from geoxr.plot import canvas
from geoxr.report.text import amount, number

# A screen or a page shows no more cells than this along an axis.
_MOST_CELLS = 1200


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
    (ax,) = canvas.field_panels(ax, ds, *_places(ds))
    artist = _draw(ax, ds, array, sites, style)
    canvas.add_colorbar(ax, artist, canvas.label_of(array))
    return artist


def zones(ds: xr.Dataset, *, sites: bool = False, ax: Any = None) -> Any:
    """The zones, with their limits and areas in the legend. Returns the mesh."""
    import matplotlib

    ds = as_campaign(ds)
    classes, count = gridded(ds, "zone_class"), ds.sizes["zone_number"]
    colors = matplotlib.colormaps["viridis"](np.linspace(0, 1, count))
    (ax,) = canvas.field_panels(ax, ds, *_places(ds))
    style = {"cmap": matplotlib.colors.ListedColormap(colors), "vmin": 0.5, "vmax": count + 0.5}
    mesh = _draw(ax, ds, classes, sites, style)
    limits = np.append(ds["zone_lower"], ds["zone_upper"][-1])
    digits = next((d for d in range(3, 9) if len({number(v, d) for v in limits}) == len(limits)), 3)
    labels = [
        f"{number(low, digits)} to {number(high, digits)}: "
        f"{amount(area, ds['zone_area'].attrs.get('units', 'units²'))}, {percent:.0f}%"
        for low, high, area, percent in zip(
            limits,
            limits[1:],
            ds["zone_area"].to_numpy(),
            ds["zone_percent"].to_numpy(),
            strict=False,
        )
    ]
    handles = [matplotlib.patches.Patch(color=color) for color in colors]
    canvas.add_legend(
        ax, handles, [canvas.text(s) for s in labels], canvas.label_of(ds["pred_mean"])
    )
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
    both = as_campaign(ds), as_campaign(other)
    arrays = [_mappable(each, variable) for each in both]
    axes = canvas.field_panels(ax, both[0], *_places(both[0]), count=2)
    if len(axes) < 2:
        raise GeoxrError("Two maps need two axes. Pass ax=plt.subplots(1, 2)[1], or leave ax out.")
    if "norm" not in style:
        ends = [float(end) for array in arrays for end in (array.min(), array.max())]
        style = {"vmin": min(ends), "vmax": max(ends)} | style
    artists = [_draw(*each, sites, style) for each in zip(axes, both, arrays, strict=True)]
    for each, title in zip(axes, titles, strict=True):
        each.set_title(canvas.text(title))
    canvas.add_colorbar(axes[1], artists[1], canvas.label_of(arrays[0]))
    return artists


def _mappable(ds: xr.Dataset, name: str) -> xr.DataArray:
    stored = record.require(ds, "predict")["variables"]
    known = [key for key in stored if key in ds.data_vars and ds[key].dtype.kind == "f"]
    for key in (name, f"pred_{name}", f"pred_covariate_{name}"):
        if key in known:
            return ds[key] if "location" in ds[key].dims else gridded(ds, key)
    raise GeoxrError(f"There is no map of {name!r}. Choose from {listing(known)}.")


def _places(ds: xr.Dataset) -> list[Any]:
    if "location" in ds["pred_mean"].dims:
        return [ds[f"pred_{axis}"].to_numpy() for axis in "xy"]
    return [cell_edges(ds, axis) for axis in "xy"]


def _draw(ax: Any, ds: xr.Dataset, array: xr.DataArray, sites: bool, style: dict[str, Any]) -> Any:
    import shapely

    style = {"cmap": "cividis" if str(array.name).endswith("_sd") else "viridis"} | style
    x, y = _places(ds)
    if "location" in array.dims:
        artist = ax.scatter(x, y, c=array, **{"s": canvas.marker_area(len(x)) * 1.5} | style)
    else:
        step = -(-max(array.shape) // _MOST_CELLS)
        x, y = (np.append(edges[:-1:step], edges[-1]) for edges in (x, y))
        artist = ax.pcolormesh(
            x, y, array.to_numpy()[::step, ::step], **{"rasterized": True} | style
        )
    if (boundary := boundary_of(ds)) is not None:
        for ring in shapely.get_rings(shapely.get_parts(boundary)):
            ax.plot(*shapely.get_coordinates(ring).T, color="black", lw=0.8)
    if sites:
        rows = np.flatnonzero(ds["fit_used"].to_numpy())
        rows = rows[canvas.thinned(len(rows))]
        area, many = 0.4 * canvas.marker_area(len(rows)), len(rows) > 1500
        look = (
            {"linewidths": 0, "alpha": 0.5} if many else {"edgecolors": "black", "linewidths": 0.4}
        )
        ax.scatter(ds["x"].to_numpy()[rows], ds["y"].to_numpy()[rows], area, "white", **look)
    return artist
