"""The map of a prescription's rates."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.plot import canvas, plan_view
from geoxr.plot.surface import draw, extent
from geoxr.results import record
from geoxr.results.maps import boundary_of
from geoxr.results.prescription import PRODUCT, SURE
from geoxr.text import Numeral

# Up to this many rates each have a colour of their own on the bar.
_MOST_LISTED = 12
PALETTE = "YlGnBu"


def prescription(
    ds: xr.Dataset,
    product: str | None = None,
    *,
    sites: bool = False,
    ax: Any = None,
    **style: Any,
) -> list[Any]:
    """Each product's rates, hatched where the class is uncertain. Returns the meshes."""
    ds = as_campaign(ds)
    record.require(ds, "prescribe")
    known = ds[PRODUCT].to_numpy().tolist()
    if product is not None and product not in known:
        raise refusal("prescription.no_product", product=str(product), known=known)
    products = known if product is None else [product]
    axes = plan_view.views(ax, ds, *extent([ds], sites), count=len(products), bar=True, legend=1)
    return [
        _panel(each, ds, ds.sel({PRODUCT: name}), sites, style)
        for each, name in zip(axes, products, strict=False)
    ]


def _panel(ax: Any, ds: xr.Dataset, own: xr.Dataset, sites: bool, style: dict[str, Any]) -> Any:
    from matplotlib import colormaps, colors, patches

    rates = own["prescription_rate"]
    levels = np.unique(rates.to_numpy()[rates.notnull()])
    # The palette's first colour is too near the page's white.
    palette = colors.ListedColormap(colormaps[PALETTE](np.linspace(0.08, 0.75, 256)))
    look: dict[str, Any] = {"cmap": palette}
    listed = len(levels) <= _MOST_LISTED and not style.keys() & {"norm", "vmin", "vmax"}
    if listed:
        edges = np.r_[levels[0] - 1, (levels[1:] + levels[:-1]) / 2, levels[-1] + 1]
        look["norm"] = colors.BoundaryNorm(edges, 256)
    mesh = draw(ax, ds, rates, sites, look | style)
    name, units = (own[key].item() for key in (PRODUCT, "prescription_units"))
    plan_view.add_colorbar([ax], mesh, canvas.text(name, units))
    if listed:
        labels = [canvas.worded(Numeral(f"{rate:,.6g}")) for rate in levels]
        mesh.colorbar.set_ticks((edges[1:] + edges[:-1]) / 2, labels=labels)
        mesh.colorbar.minorticks_off()
    drawn, unsure = [mesh], (own["prescription_chance"] < SURE).sortby(["grid_y", "grid_x"])
    if unsure.any() and min(unsure.shape) > 1:
        hatched = {"colors": "none", "hatches": ["////"]}
        x, y = (_padded(unsure[f"grid_{axis}"].to_numpy()) for axis in "xy")
        drawn.append(ax.contourf(x, y, np.pad(1.0 * unsure.to_numpy(), 1), [0.5, 1.5], **hatched))
        drawn[-1].set(edgecolor=(0, 0, 0, 0.45), linewidth=0, hatch_linewidth=0.5)
        key = patches.Patch(fill=False, hatch="////", edgecolor=canvas.GREY)
        canvas.add_legend(ax, [key], [canvas.worded(notices.phrase("prescription.hatching"))])
    if (boundary := boundary_of(ds)) is not None:
        for artist in drawn:
            artist.set_clip_path(_path(boundary), ax.transData)
    return mesh


def _padded(centres: Any) -> Any:
    return np.pad(centres, 1, "reflect", reflect_type="odd")


def _path(boundary: Any) -> Any:
    import shapely
    from matplotlib.path import Path

    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(boundary)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))
