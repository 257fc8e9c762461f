"""Maps of predictions and zones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, notices
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.plot import canvas, plan_view
from geoxr.plot.surface import draw, extent, scale
from geoxr.results.maps import gridded
from geoxr.results.own_units import zone_names
from geoxr.results.prediction import mappable
from geoxr.results.stability import COLORS, class_names, has_stability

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
    """The map of a result of `predict`, such as `pred_sd`, `pred_response_mean` or a covariate."""
    ds = as_campaign(ds)
    array = _mappable(ds, variable)
    (ax,) = plan_view.views(ax, ds, *extent([ds], sites), bar=True)
    artist = draw(ax, ds, array, sites, scale([array], style))
    plan_view.add_colorbar([ax], artist, canvas.label_of(array))
    return artist


def zones(ds: xr.Dataset, *, sites: bool = False, ax: Any = None) -> Any:
    """The zones, with their limits and areas in the legend. Returns the mesh."""
    from matplotlib import colormaps, colors, patches

    ds = as_campaign(ds)
    classes, count = gridded(ds, "zone_class"), ds.sizes["zone_number"]
    listed, shades = count <= _MOST_LISTED, colormaps["viridis"](np.linspace(0, 1, count))
    shades = colors.to_rgba_array(COLORS) if has_stability(ds) else shades
    x, y = extent([ds], sites)
    (ax,) = plan_view.views(ax, ds, x, y, bar=not listed, legend=(count + 1) * listed)
    style = {"cmap": colors.ListedColormap(shades), "vmin": 0.5, "vmax": count + 0.5}
    mesh = draw(ax, ds, classes, sites, style)
    if not listed:
        plan_view.add_colorbar([ax], mesh, canvas.label_of(classes))
        return mesh
    units = ds["zone_area"].attrs.get("units", notices.name("names.square_units"))
    limits, edges = zone_names(ds)
    names: Sequence[object] = limits
    title = canvas.label_of(edges)
    if has_stability(ds):
        names, title = class_names(ds), canvas.text(notices.phrase("seasons.title"))
    areas, shares = ds["zone_area"].to_numpy(), ds["zone_percent"].to_numpy() / 100
    labels = [
        canvas.text(
            notices.phrase("plot.zone", zone=zone, area=(area, units), share=share), width=60
        )
        for zone, area, share in zip(names, areas, shares, strict=True)
    ]
    handles = [patches.Patch(color=shade) for shade in shades]
    canvas.add_legend(ax, handles, labels, title, columns=1)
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
        raise refusal("plot.needs_dataset")
    if len(arguments.as_list(titles)) != 2:
        raise refusal("plot.needs_two_titles")
    if not isinstance(ax, canvas.Layout | None) and np.size(ax) < 2:
        raise refusal("plot.needs_two_axes")
    both = [as_campaign(ds), as_campaign(other)]
    arrays = [_mappable(each, variable) for each in both]
    x, y = extent(both, sites)
    axes, style = plan_view.views(ax, both[0], x, y, count=2, bar=True), scale(arrays, style)
    artists = [draw(*each, sites, style) for each in zip(axes, both, arrays, strict=True)]
    for each, title in zip(axes, titles, strict=True):
        each.set_title(canvas.text(title, width=28), fontsize="medium")
    names = dict.fromkeys(canvas.label_of(array) for array in arrays)
    plan_view.add_colorbar(
        axes, artists[1], canvas.worded(notices.phrase("plot.both", names=names))
    )
    return artists


def _mappable(ds: xr.Dataset, name: str) -> xr.DataArray:
    key = mappable(ds, name)
    return ds[key] if "location" in ds[key].dims else gridded(ds, key)
