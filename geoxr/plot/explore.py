"""Plots of the data before any model: their spread, their places and their variogram."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.zoning import classify
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.intake.columns import find_column, measurements
from geoxr.plot import canvas, plan_view
from geoxr.plot.curves import fitted_curves
from geoxr.plot.site_names import name_points
from geoxr.results import record
from geoxr.results.sample import formula_of
from geoxr.results.units import length_unit
from geoxr.text import spans


def boxplot(ds: xr.Dataset, variable: str | None = None, *, ax: Any = None) -> list[Any]:
    """The boxplot of a variable, by default the response, with its extreme outliers named."""
    ds = as_campaign(ds)
    values, known, label = _values(ds, variable)
    ax = canvas.panel(ax, (2.6, 3.6))
    parts = ax.boxplot(
        values,
        widths=0.4,
        patch_artist=True,
        boxprops={"facecolor": canvas.SKY},
        medianprops={"color": "black"},
        flierprops={"markeredgecolor": canvas.VERMILION, "markersize": 4},
    )
    count = canvas.worded(notices.phrase("plot.sites", count=len(values)))
    ax.set(xticks=[], xlabel=count, ylabel=label)
    outliers = np.flatnonzero(np.isin(values, parts["fliers"][0].get_ydata()))
    outliers = outliers[np.argsort(-np.abs(values[outliers] - np.median(values)))]
    sites = ds["site"].to_numpy()[known][outliers]
    name_points(ax, sites, np.ones(len(outliers)), values[outliers], 8)
    return [line for part in ("medians", "whiskers", "caps", "fliers") for line in parts[part]]


def postplot(ds: xr.Dataset, variable: str | None = None, *, ax: Any = None) -> Any:
    """The sites, coloured and sized by their quartile of a variable. Returns the scatter."""
    from matplotlib import colormaps, lines

    ds = as_campaign(ds)
    values, known, label = _values(ds, variable)
    x, y = (ds[axis].to_numpy()[known] for axis in "xy")
    limits = np.quantile(values, np.linspace(0, 1, 5))
    rows = canvas.thinned(len(values))
    quartile = classify(values, limits)[rows] - 1
    views, drawn = plan_view.ground_views(ax, ds, x, y, legend=3), []
    colors = colormaps["viridis"]([0.0, 0.35, 0.68, 0.96])
    sizes = np.array([0.7, 1.0, 1.35, 1.8]) if len(values) < 1500 else np.ones(4)
    area = canvas.marker_area(len(rows)) * sizes[quartile]
    for each, sites in views:
        own = sites[known][rows]
        drawn.append(
            canvas.dots(each, x[rows][own], y[rows][own], area[own], c=colors[quartile[own]])
        )
        plan_view.add_boundary(each, ds)
    handles = [
        lines.Line2D([], [], color=color, marker="o", ls="", ms=5 * size**0.5)
        for color, size in zip(colors, sizes, strict=True)
    ]
    title = canvas.worded(notices.phrase("plot.by_quartile", name=label))
    canvas.add_legend(views[-1][0], handles, spans(limits), title)
    return drawn[0] if len(drawn) == 1 else drawn


def variogram(ds: xr.Dataset, *, ax: Any = None) -> list[Any]:
    """The semivariogram by direction, with its envelope and the fitted curve. Returns the lines."""
    ds = as_campaign(ds)
    record.require(ds, "variogram")
    directions = ds["direction"].to_numpy().tolist()
    alone, lines = len(directions) == 1, []
    longest = float(ds["variogram_to"].max())
    curves = fitted_curves(ds, directions, longest)
    turning = len(curves) > 1
    # Lines between the points would be taken for the curves of their directions.
    joined = not (alone or turning)
    ax = canvas.panel(ax, (3.9, 2.9), legend=(len(directions) + 3 + turning) // 2)
    for at, direction in enumerate(directions):
        filled = ds["variogram_pairs"].to_numpy()[at] > 0
        distance, gamma, lower, upper = (
            ds[f"variogram_{name}"].to_numpy()[at, filled]
            for name in ("distance", "gamma", "lower", "upper")
        )
        name: str | None = "sample" if direction == "all" else f"{direction:g}°"
        style = {"color": canvas.COLORS[at % 6], "marker": canvas.MARKERS[(at + at // 6) % 6]}
        lines += ax.plot(distance, gamma, label=name, ms=4.5, lw=0.8 * joined, **style)
        if np.isfinite(lower).any():
            name = (
                canvas.worded(notices.phrase("plot.envelope"))
                if at == len(directions) - 1
                else None
            )
            shade = {"color": canvas.GREY, "alpha": 0.25 if alone else 0.1, "lw": 0}
            ax.fill_between(distance, lower, upper, label=name, **shade)
    for distance, gamma, look in curves:
        lines += ax.plot(distance, gamma, **look)
    attrs = ds["variogram_gamma"].attrs
    ax.set(xlabel=canvas.text("distance", length_unit(ds)), xlim=(0, longest))
    ax.set_ylabel(canvas.text("semivariance", attrs.get("units"), 34))
    name = str(attrs.get("long_name", "")).removeprefix("semivariance of ").removeprefix("the ")
    ax.set_title(canvas.text(name, width=50), fontsize="medium")
    ax.locator_params(axis="x", nbins=6)
    # A few spikes in the data make an envelope so tall that it would flatten the points.
    highest = max(line.get_ydata().max(initial=0) for line in lines)
    ax.set_ylim(0, min(ax.get_ylim()[1], 2.5 * highest) or 1)
    canvas.add_legend(ax)
    return lines


def _values(ds: xr.Dataset, name: str | None) -> tuple[Floats, Flags, str]:
    """A numeric variable's known values, where they are known, and its label."""
    numeric = [key for key in measurements(ds) if ds[key].dtype.kind in "iuf" and ds[key].count()]
    if name is None:
        text = (record.read(ds, "fit") or {}).get("options", ds.attrs).get("formula")
        response = formula_of(ds, text).response.columns.values() if text else []
        if not numeric:
            raise refusal("plot.no_measurement")
        name = next(iter([*response, *numeric]))
    array = ds[find_column(ds, name)]
    values = array.to_numpy() if array.dtype.kind in "iuf" else np.nan
    known = np.isfinite(values + ds["x"].to_numpy() + ds["y"].to_numpy())
    if not known.any():
        raise refusal("plot.not_numeric", name=name)
    return array.to_numpy()[known], known, canvas.label_of(array)
