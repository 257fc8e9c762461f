"""Plots of the data before any model: their spread, their places and their variogram."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.core.zoning import classify
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.intake.cells.limits import known_censoring
from geoxr.intake.columns import find_column, measurements
from geoxr.notices.names import heading, name_in, spans, subject_of
from geoxr.plot import canvas, plan_view
from geoxr.plot.curves import direction_label, fitted_curves
from geoxr.plot.limits import mark_limits
from geoxr.plot.site_names import name_points
from geoxr.results import record
from geoxr.results.sample import formula_of
from geoxr.results.units import length_unit
from geoxr.text import Numeral


def boxplot(ds: xr.Dataset, variable: str | None = None, *, ax: Any = None) -> list[Any]:
    """The boxplot of a variable, by default the response, with its extreme outliers named."""
    ds = as_campaign(ds)
    values, known, label, sides = _values(ds, variable)
    ax = canvas.panel(ax, (2.6, 3.6), legend=int(sides.any()))
    parts = ax.boxplot(
        values,
        widths=0.4,
        patch_artist=True,
        boxprops={"facecolor": canvas.SKY},
        medianprops={"color": "black"},
        flierprops={"markeredgecolor": canvas.VERMILION, "markersize": 4},
    )
    if marks := mark_limits(ax, np.full(len(values), 1.3), values, sides, 25):
        canvas.add_legend(ax, marks, [each.get_label() for each in marks])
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
    values, known, label, sides = _values(ds, variable)
    x, y = (ds[axis].to_numpy()[known] for axis in "xy")
    rows, measured = canvas.thinned(len(values)), sides == 0
    quartile, names = _quartiles(values, measured)
    quartile, marks = quartile[rows], {}
    views, drawn = plan_view.ground_views(ax, ds, x, y, legend=3 + int(sides.any())), []
    colors = colormaps["viridis"]([0.0, 0.35, 0.68, 0.96])
    sizes = np.array([0.7, 1.0, 1.35, 1.8]) if len(values) < 1500 else np.ones(4)
    area = canvas.marker_area(len(rows)) * sizes[quartile]
    for each, sites in views:
        shown, size = rows[sites[known][rows]], 0.7 * canvas.marker_area(len(rows))
        for mark in mark_limits(each, x[shown], y[shown], sides[shown], size):
            marks[mark.get_label()] = mark
        own = (sites[known] & measured)[rows]
        drawn.append(
            canvas.dots(each, x[rows][own], y[rows][own], area[own], c=colors[quartile[own]])
        )
        plan_view.add_boundary(each, ds)
    handles = [
        lines.Line2D([], [], color=colors[at], marker="o", ls="", ms=5 * sizes[at] ** 0.5)
        for at in names
    ]
    title = (
        canvas.worded(notices.phrase("plot.by_quartile", name=label)) if len(names) == 4 else label
    )
    canvas.add_legend(
        views[-1][0],
        [*handles, *marks.values()],
        [*map(canvas.worded, names.values()), *marks],
        title,
    )
    return drawn[0] if len(drawn) == 1 else drawn


def _quartiles(values: Floats, measured: Flags) -> tuple[Integers, dict[int, str]]:
    """Each value's class from 0 to 3, and the name of each class that has a measured one."""
    own = values[measured]
    if len(distinct := np.unique(own)) <= 4:
        found = np.rint(np.searchsorted(distinct, values) * 3 / max(len(distinct) - 1, 1))
    elif np.diff(limits := np.quantile(own, np.linspace(0, 1, 5))).all():
        return np.clip(classify(values, limits) - 1, 0, 3), dict(enumerate(spans(limits)))
    else:
        # Ties, such as many zeros, are a class of their own, and the other values share the rest.
        rest = np.quantile(own[own > distinct[0]], [1 / 3, 2 / 3])
        found = np.searchsorted([distinct[0], *rest], values)
    classes: Integers = np.clip(found, 0, 3).astype(int)
    members = {int(at): own[classes[measured] == at] for at in np.unique(classes[measured])}
    ends = {at: dict.fromkeys([f"{v.min():.4g}", f"{v.max():.4g}"]) for at, v in members.items()}
    return classes, {at: Numeral("–".join(pair)) for at, pair in ends.items()}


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
        name: str | None = direction_label(direction)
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
    ax.set(xlabel=canvas.text(heading("distance"), length_unit(ds)), xlim=(0, longest))
    ax.set_ylabel(canvas.text(heading("semivariance"), attrs.get("units"), 34))
    name = subject_of(name_in(attrs), "semivariance of ")
    if (response := subject_of(name, "the residuals of ")) != name:
        name = notices.name("names.residuals_title", name=response)
    ax.set_title(canvas.text(name, width=50), fontsize="medium")
    ax.locator_params(axis="x", nbins=6)
    # A few spikes in the data make an envelope so tall that it would flatten the points.
    highest = max(line.get_ydata().max(initial=0) for line in lines)
    ax.set_ylim(0, min(ax.get_ylim()[1], 2.5 * highest) or 1)
    canvas.add_legend(ax)
    return lines


def _values(ds: xr.Dataset, name: str | None) -> tuple[Floats, Flags, str, Integers]:
    """A numeric variable's known values, where they are known, its label, and which are limits."""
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
    marks = known_censoring(ds, str(array.name))
    sides = np.zeros(len(known), int) if marks is None else marks.astype(int)
    return array.to_numpy()[known], known, canvas.label_of(array), sides[known]
