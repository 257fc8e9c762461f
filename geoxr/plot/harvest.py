"""A yield log before and after cleaning."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.intake.campaign import as_campaign
from geoxr.plot import canvas, plan_view
from geoxr.plot.sheets import Sheets
from geoxr.results import record
from geoxr.results.harvest import first_reasons

# Reasons of one kind share a colour, since the eye tells few apart in such small dots.
_KINDS = [
    (notices.phrase("harvest.not_cutting"), canvas.GREY, "header turn"),
    (notices.phrase("harvest.pass_ends"), canvas.SKY, "pass_start pass_end"),
    (notices.phrase("harvest.uneven_speed"), canvas.GREEN, "speed speed_change"),
    (notices.phrase("harvest.part_swath"), canvas.ORANGE, "swath overlap"),
    (notices.phrase("harvest.misplaced"), canvas.BLUE, "position boundary"),
    (notices.phrase("harvest.no_value"), canvas.PURPLE, "missing repeat moisture yield"),
    (notices.phrase("harvest.outliers"), canvas.VERMILION, "outlier"),
]


def clean(ds: xr.Dataset, *, ax: Any = None) -> list[Any]:
    """The yields as logged, those that are kept, and why the rest are not. Returns the scatters."""
    from matplotlib.lines import Line2D

    ds = as_campaign(ds)
    record.require(ds, "clean")
    x, y, reasons = ds["x"].to_numpy(), ds["y"].to_numpy(), first_reasons(ds)
    kept, names = reasons < 0, ds["clean_filter"].to_numpy()
    # A stray fix far away would leave the field a speck.
    margin = 0.08 * max(np.ptp(x[kept]), np.ptp(y[kept]))
    near = np.ones(len(x), bool)
    for axis in (x, y):
        near &= (axis >= axis[kept].min() - margin) & (axis <= axis[kept].max() + margin)
    rows = np.flatnonzero(near)[canvas.thinned(int(near.sum()))]
    axes = plan_view.views(ax, ds, x[rows], y[rows], count=3, bar=True, legend=4)
    area = canvas.marker_area(len(rows)) * 1.5
    low, high = np.nanquantile(ds["clean_yield"], [0.01, 0.99])
    titles = [notices.phrase("harvest.before"), notices.phrase("harvest.after")]
    artists = []
    for each, name, title in zip(axes, ("clean_raw_yield", "clean_yield"), titles, strict=False):
        values = ds[name].to_numpy()[rows]
        artists.append(canvas.dots(each, x[rows], y[rows], area, c=values, vmin=low, vmax=high))
        each.set_title(canvas.text(title), fontsize="medium")
        if isinstance(ax, Sheets) or name == "clean_yield" or len(axes) == 1:
            plan_view.add_colorbar([each], artists[-1], canvas.label_of(ds["clean_yield"]))
    if len(axes) < 3:
        return artists
    colours, handles, labels = np.full(len(x), "#EDEDED"), [], []
    for kind, colour, members in _KINDS:
        if (own := ~kept & np.isin(names, members.split())[reasons]).any():
            colours[own] = colour
            handles.append(Line2D([], [], color=colour, marker="o", ls=""))
            labels.append(canvas.text(notices.phrase("harvest.count", kind=kind, count=own.sum())))
    rows = rows[np.argsort(~kept[rows], kind="stable")]
    artists.append(canvas.dots(axes[2], x[rows], y[rows], area, c=colours[rows]))
    axes[2].set_title(canvas.text(notices.phrase("harvest.removed")), fontsize="medium")
    if handles:
        canvas.add_legend(axes[2], handles, labels)
    return artists
