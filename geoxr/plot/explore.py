"""Plots of the data before any model: their spread, their places and their variogram."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr.core.arrays import Flags, Floats
from geoxr.core.zoning import classify
from geoxr.errors import GeoxrError
from geoxr.model import record
from geoxr.model.campaign import as_campaign
from geoxr.model.columns import find_column, measurements
from geoxr.model.sample import formula_of
from geoxr.model.state import covariance_of, stored_options
from geoxr.model.units import length_unit
from geoxr.plot import canvas
from geoxr.report.text import number


def boxplot(ds: xr.Dataset, variable: str | None = None, *, ax: Any = None) -> list[Any]:
    """The boxplot of a variable, by default the response, with its extreme outliers named.

    Returns the lines.
    """
    ds = as_campaign(ds)
    values, known, label = _values(ds, variable)
    ax = canvas.panel(ax, (4.4, 4.0))
    parts = ax.boxplot(
        values,
        widths=0.4,
        patch_artist=True,
        boxprops={"facecolor": canvas.SKY},
        medianprops={"color": "black"},
        flierprops={"markeredgecolor": canvas.VERMILION, "markersize": 4},
    )
    ax.set(xticks=[], xlabel=f"{len(values):,} sites", ylabel=label)
    outliers = np.flatnonzero(np.isin(values, parts["fliers"][0].get_ydata()))
    outliers = outliers[np.argsort(-np.abs(values[outliers] - np.median(values)))]
    sites = ds["site"].to_numpy()[known][outliers]
    canvas.name_points(ax, sites, np.ones(len(outliers)), values[outliers], 8)
    return [line for part in ("medians", "whiskers", "caps", "fliers") for line in parts[part]]


def postplot(ds: xr.Dataset, variable: str | None = None, *, ax: Any = None) -> Any:
    """The sites, coloured and sized by their quartile of a variable. Returns the scatter."""
    import matplotlib

    ds = as_campaign(ds)
    values, known, label = _values(ds, variable)
    x, y = (ds[axis].to_numpy()[known] for axis in "xy")
    limits = np.quantile(values, np.linspace(0, 1, 5))
    rows = canvas.thinned(len(values))
    quartile = classify(values, limits)[rows] - 1
    (ax,) = canvas.field_panels(ax, ds, x, y)
    colors = matplotlib.colormaps["viridis"]([0.0, 0.35, 0.68, 0.95])
    sizes = np.array([0.7, 1.0, 1.35, 1.8]) if len(values) < 1500 else np.ones(4)
    area = canvas.marker_area(len(rows)) * sizes[quartile]
    dots = ax.scatter(x[rows], y[rows], area, colors[quartile], linewidths=0)
    handles = [
        matplotlib.lines.Line2D([], [], color=color, marker="o", ls="", ms=5 * size**0.5)
        for color, size in zip(colors, sizes, strict=True)
    ]
    spans = [f"{number(limits[k], 3)} to {number(limits[k + 1], 3)}" for k in range(4)]
    canvas.add_legend(ax, handles, spans, f"{label}, by quartile")
    return dots


def variogram(ds: xr.Dataset, *, ax: Any = None) -> list[Any]:
    """The semivariogram by direction, with its envelope and the fitted curve. Returns the lines."""
    ds = as_campaign(ds)
    stored = record.require(ds, "variogram")
    ax, lines = canvas.panel(ax), []
    for at, direction in enumerate(ds["direction"].to_numpy().tolist()):
        one = ds[[name for name in stored["variables"] if name in ds.data_vars]].isel(direction=at)
        one = one.isel(lag=one["variogram_pairs"].to_numpy() > 0)
        alone = ds.sizes["direction"] == 1
        color, marker = canvas.COLORS[at % 6], canvas.MARKERS[at % 6]
        distance, lower, upper = (one[f"variogram_{k}"] for k in ("distance", "lower", "upper"))
        if lower.notnull().any():
            label = "95% envelope of no dependence" if at == 0 else None
            shade = 0.25 if alone else 0.1
            ax.fill_between(
                distance, lower, upper, color=canvas.GREY, alpha=shade, lw=0, label=label
            )
        label = "sample" if direction == "all" else f"{direction:g}°"
        style = {"color": color, "marker": marker, "ms": 5, "lw": 0 if alone else 0.8}
        lines += ax.plot(distance, one["variogram_gamma"], label=label, **style)
    longest = float(ds["variogram_to"].max())
    if (label := _curve_label(ds, stored)) is not None:
        covariance, distance = covariance_of(ds), np.linspace(0, longest, 200)
        curve = covariance.nugget + covariance.partial_sill - covariance.signal(distance)
        lines += ax.plot(distance, curve, color="black", lw=1.5, label=label)
    ax.set(xlabel=canvas.text("distance", length_unit(ds)), xlim=(0, longest))
    ax.set_ylabel(canvas.label_of(ds["variogram_gamma"]), wrap=True)
    ax.set_ylim(bottom=0)
    ax.legend(fontsize=8, loc="lower right", ncols=1 + (len(lines) > 3))
    return lines


def _curve_label(ds: xr.Dataset, stored: record.Record) -> str | None:
    """What to call the fitted curve, or None if it does not describe this variogram's variable."""
    if "fit" not in record.present(ds):
        return None
    options = stored_options(ds)
    formula, label = formula_of(ds, options.formula), f"fitted {options.covariance_name}"
    if stored.get("needs") == "fit":
        return label
    if stored.get("expression") != formula.response.label:
        return None
    return f"{label}, less the trend" if formula.factors else label


def _values(ds: xr.Dataset, name: str | None) -> tuple[Floats, Flags, str]:
    """A numeric variable's known values, where they are known, and its label."""
    numeric = [key for key in measurements(ds) if ds[key].dtype.kind in "iuf" and ds[key].count()]
    if name is None:
        text = (record.read(ds, "fit") or {}).get("options", ds.attrs).get("formula")
        response = formula_of(ds, text).response.columns.values() if text else []
        name = next(iter([*response, *numeric]), "")
    array = ds[find_column(ds, name)]
    if array.dtype.kind not in "iuf" or not np.isfinite(array).any():
        raise GeoxrError(f"{name!r} holds no numbers to plot. Choose a numeric variable.")
    known = np.isfinite(array.to_numpy() + ds["x"].to_numpy() + ds["y"].to_numpy())
    return array.to_numpy()[known], known, canvas.label_of(array)
