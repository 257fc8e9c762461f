"""Plots of a sampling plan: its points, and the error against the number of samples."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.plot import canvas, plan_view
from geoxr.plot.surface import draw, extent
from geoxr.results import record
from geoxr.results.incomplete import drawn_sites
from geoxr.results.prediction import Prediction
from geoxr.results.sampling import outline_of, planned, points_of

# More numbers than this would hide each other, so only some of the samples then have theirs.
_MOST_NUMBERED = 60


def plan(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """The new samples along their walk, among any that are kept. Returns their dots."""
    import shapely

    ds = planned(as_campaign(ds))
    points, mapped = points_of(ds), "plan_error" in ds
    rings = list(map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(outline_of(ds)))))
    shown = np.vstack([points, *rings, *([extent([ds], False).T] if mapped else [])])
    (ax,) = plan_view.views(ax, ds, *shown.T, legend=1)
    if mapped:
        ground = ds["pred_mean"] * 0
        draw(ax, ds, ground, False, {"cmap": "Greys", "vmin": -0.1, "vmax": 0.9})
    for ring in () if mapped else rings:
        ax.plot(*ring.T, color="black", lw=0.7)
    if record.require(ds, "plan")["options"]["keep"]:
        sites = np.column_stack([ds["x"], ds["y"]])[drawn_sites(ds)[0]]
        sites, label = sites[canvas.thinned(len(sites))], notices.phrase("plan.old_samples")
        area = 0.3 * canvas.marker_area(len(sites))
        canvas.dots(
            ax, sites[:, 0], sites[:, 1], area, color=canvas.GREY, label=canvas.worded(label)
        )
    ax.plot(*points.T, color=canvas.SKY, lw=0.9, label=canvas.worded(notices.phrase("plan.walk")))
    label, area = notices.phrase("plan.samples_heading"), 0.7 * canvas.marker_area(len(points))
    dots = canvas.dots(
        ax, points[:, 0], points[:, 1], area, color=canvas.VERMILION, label=canvas.worded(label)
    )
    dots.set_zorder(3)
    step = 1 if len(points) <= _MOST_NUMBERED else 5 * -(-len(points) // (3 * _MOST_NUMBERED))
    # The second of a close pair has its number on the other side.
    gaps = np.hypot(*np.diff(points, axis=0, prepend=np.inf).T) / np.ptp(shown, axis=0).max()
    for number, (point, gap) in enumerate(zip(points, gaps, strict=True), 1):
        if number == 1 or not number % step:
            offset, side = ((-2.5, -7), "right") if gap < 0.025 else ((2.5, 2), "left")
            ax.annotate(str(number), point, offset, textcoords="offset points", size=7, ha=side)
    canvas.add_legend(ax, columns=3)
    return dots


def plan_error(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """The expected error against the number of new samples. Returns the plan's line."""
    from matplotlib.ticker import MaxNLocator

    ds = as_campaign(ds)
    record.require(ds, "plan")
    if "plan_error" not in ds:
        raise refusal("plan.no_errors")
    errors, grid = ds["plan_error"], ds["plan_grid_error"].dropna("plan_count")
    ax = canvas.panel(ax, legend=2)
    names = [notices.phrase("plan.plan_heading"), notices.phrase("plan.grid_heading")]
    names = [*names, notices.phrase("plan.least_heading")]
    labels = list(map(canvas.worded, names))
    (line,) = ax.plot(errors["plan_count"], errors, color=canvas.VERMILION, label=labels[0])
    ax.plot(grid["plan_count"], grid, "s", color=canvas.BLUE, ms=4, label=labels[1])
    least, first, last = float(ds["plan_least_error"]), float(errors[0]), float(errors[-1])
    # A floor that lies far below would flatten the curve, and so would a new survey's first errors.
    if last - least <= 3 * (first - last):
        ax.axhline(least, color=canvas.GREY, ls="--", lw=1, label=labels[2])
    highest = 1.1 * max(float(errors[len(errors) // 10]), float(grid[len(grid) // 2 :].max()))
    if first > 1.3 * highest:
        ax.set_ylim(0.95 * least, highest)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlabel(canvas.worded(notices.phrase("plan.samples_heading")))
    name = notices.phrase("plan.error_axis", name=Prediction.of(ds).own.name)
    ax.set_ylabel(canvas.text(name, errors.attrs.get("units")))
    canvas.add_legend(ax)
    return line
