"""Plots of the chances of exceedance, the realizations and the averages."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, notices
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices.names import heading
from geoxr.plot import canvas, plan_view
from geoxr.plot.surface import draw, extent, scale
from geoxr.results import record
from geoxr.results.prediction import Prediction

_MOST_PANELS = 12
# More areas than this are drawn without their labels.
_MOST_NAMED = 40


def exceedance(
    ds: xr.Dataset,
    threshold: float | None = None,
    *,
    sites: bool = False,
    ax: Any = None,
    **style: Any,
) -> Any:
    """The map of the chance of exceeding a threshold, by default the first. Returns the mesh."""
    ds = as_campaign(ds)
    record.require(ds, "exceedance")
    known = ds["exceedance_threshold"]
    if not known.size:
        raise refusal("farm.no_threshold", name=Prediction.of(ds).own.name)
    threshold = known.values[0] if threshold is None else threshold
    if arguments.number("threshold", threshold, -np.inf) not in known.values:
        raise refusal("plot.no_threshold", threshold=threshold, known=known.values)
    chance = ds["exceedance_probability"].sel(exceedance_threshold=threshold)
    (ax,) = plan_view.views(ax, ds, *extent([ds], sites), bar=True)
    ends = {} if "norm" in style else {"vmin": 0, "vmax": 1}
    artist = draw(ax, ds, chance, sites, {"cmap": "RdBu_r"} | ends | style)
    name, limit = Prediction.of(ds).own.sampled, (threshold, known.attrs.get("units"))
    label = notices.phrase("plot.chance", name=name, threshold=limit)
    plan_view.add_colorbar([ax], artist, canvas.text(label, width=50))
    return artist


def realizations(
    ds: xr.Dataset, count: int = 3, *, sites: bool = False, ax: Any = None, **style: Any
) -> list[Any]:
    """The first realizations side by side, on one scale. `ax` is that many axes."""
    ds = as_campaign(ds)
    record.require(ds, "simulate")
    count = arguments.whole("count", count, 1, _MOST_PANELS)
    shown = ds["sim_value"].isel(realization=slice(count)).compute()
    count = shown.sizes["realization"]
    if isinstance(ax, list | tuple | np.ndarray) or hasattr(ax, "figure"):
        count = min(count, np.size(ax))
    axes = plan_view.views(ax, ds, *extent([ds], sites), count=count, bar=True)
    style, artists = scale([shown.quantile([0.01, 0.99])], style), []
    for number, each in enumerate(axes):
        artists.append(draw(each, ds, shown.isel(realization=number), sites, style))
        each.set_title(
            canvas.worded(notices.phrase("plot.realization", number=number)), fontsize="medium"
        )
    # In a report, each panel is a figure of its own.
    for figure, artist in {each.figure: each for each in artists}.items():
        own = [each for each in axes if each.figure is figure]
        plan_view.add_colorbar(own, artist, canvas.label_of(shown))
    return artists


def average(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """The mean of each area with its interval. Returns the dots."""
    ds = as_campaign(ds)
    options = record.require(ds, "average")["options"]
    mean, lower, upper = (ds[f"average_{name}"] for name in ("mean", "lower", "upper"))
    rows = np.arange(mean.size)
    ax = canvas.panel(ax, (3.6, float(np.clip(0.22 * mean.size, 1.2, 6))))
    ax.hlines(rows, lower, upper, color=canvas.BLUE)
    dots = canvas.dots(ax, mean, rows, canvas.marker_area(mean.size), color=canvas.BLUE)
    if mean.size <= _MOST_NAMED:
        ax.set_yticks(rows, [canvas.text(each, width=24) for each in ds["average_area"].values])
    ax.set_ylim(mean.size - 0.5, -0.5)
    ax.set_ylabel(canvas.worded(heading("zone" if options["areas"] == "zones" else "area")))
    name = canvas.text(
        notices.phrase("plot.mean_of", name=Prediction.of(ds).own.name), mean.attrs.get("units")
    )
    ax.set_xlabel(
        canvas.worded(notices.phrase("plot.with_interval", name=name, level=100 * options["level"]))
    )
    return dots
