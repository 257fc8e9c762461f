"""Plots that check a fit."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import Floats
from geoxr.intake.campaign import as_campaign
from geoxr.plot import canvas, plan_view
from geoxr.plot.limits import mark_limits
from geoxr.plot.site_names import name_points
from geoxr.results import record
from geoxr.results.residuals import is_latent
from geoxr.results.state import State

_MOST_RINGED = 40


def qq(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """The whitened residuals against normal quantiles, with the line through the quartiles.

    Counts and limits have randomized quantile residuals, and the line on which those should lie.
    """
    ds = as_campaign(ds)
    record.require(ds, "fit")
    values = ds["fit_whitened"].to_series().dropna().sort_values()
    n, ax = len(values), canvas.panel(ax)
    normal = scipy.special.ndtri((np.arange(n) + 0.5) / n)
    # The tails are what the plot is for, so thinning spares them.
    rows = np.union1d(canvas.thinned(n), np.r_[: min(n, 500), max(n - 500, 0) : n])
    area = max(canvas.marker_area(n) * 0.6, 7)
    dots = canvas.dots(ax, normal[rows], values.iloc[rows], area, color=canvas.BLUE)
    low, high = values.quantile([0.25, 0.75])
    line = (low + high) / 2 + (high - low) / (2 * scipy.special.ndtri(0.75)) * normal[[0, -1]]
    label = notices.phrase("plot.whitened_residual")
    if is_latent(ds):
        line, label = normal[[0, -1]], notices.phrase("counted.quantile_residual")
    ax.plot(normal[[0, -1]], line, color="black", lw=1)
    ax.set(
        xlabel=canvas.worded(notices.phrase("plot.normal_quantile")),
        ylabel=canvas.worded(label),
    )
    far = np.argsort(-np.abs(values.to_numpy()))[:3]
    name_points(ax, values.index[far], normal[far], values.to_numpy()[far])
    return dots


def cross_validation(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """Each site's value against its prediction from the others. Returns the scatter."""
    ds = as_campaign(ds)
    record.require(ds, "cross_validate")
    state = State.of(ds)
    name, units = state.response(ds).name, state.response(ds).units
    known = ds["cv_error"].notnull().to_numpy()
    observed, error, sd = (
        values.to_numpy()[known]
        for values in (ds["fit_trend"] + ds["fit_residual"], ds["cv_error"], ds["cv_sd"])
    )
    predicted, sides, counts = observed - error, np.zeros(len(error), int), False
    if "cv_predicted" in ds:
        predicted = ds["cv_predicted"].to_numpy()[known]
        recorded, scored = state.fitted.field.observed, known[state.sample.used]
        if counts := state.options.counts:
            name, units, observed = (
                state.counted(ds).name,
                state.counted(ds).units,
                predicted + error,
            )
        elif recorded:
            observed, sides = recorded.values[scored], recorded.sides[scored]
    reduced = np.abs(error / sd)
    far = np.argsort(-reduced)[: (reduced > 3).sum()]
    rows, ax = canvas.thinned(len(error)), canvas.panel(ax, legend=1 + ("cv_predicted" in ds))
    area = 0.8 * canvas.marker_area(len(rows))
    mark_limits(ax, predicted[rows], observed[rows], sides[rows], area, edgecolors=canvas.BLUE)
    rows = rows[sides[rows] == 0]
    look = {"color": canvas.BLUE, "alpha": 0.3 if counts else 0.7}
    dots = canvas.dots(ax, predicted[rows], observed[rows], area, **look)
    if counts:
        _group_means(ax, predicted, observed, sd)
    ends = [predicted.min(), predicted.max()] if len(error) else []
    ax.plot(
        ends,
        ends,
        color="black",
        lw=1,
        label=canvas.worded(notices.phrase("plot.observed_is_predicted")),
    )
    if far.size:
        style = {
            "color": canvas.VERMILION,
            "marker": "D",
            "label": canvas.worded(notices.phrase("plot.large_error")),
        }
        canvas.dots(ax, predicted[far], observed[far], max(area, 5), **style)
    ax.set_xlabel(canvas.text(notices.phrase("plot.predicted", name=name), units))
    ax.set_ylabel(canvas.text(notices.phrase("plot.observed", name=name), units, 38))
    ax.locator_params(axis="x", nbins=6)
    canvas.add_legend(ax)
    name_points(ax, ds["site"].to_numpy()[known][far], predicted[far], observed[far], 6)
    return dots


def _group_means(ax: Any, predicted: Floats, observed: Floats, sd: Floats) -> None:
    """Small counts lie on a few lines, so only their means show whether the predictions hold."""
    groups = np.array_split(np.argsort(predicted, kind="stable"), min(10, len(sd)))
    x, y = ([values[own].mean() for own in groups] for values in (predicted, observed))
    reach = [2 * np.linalg.norm(sd[own]) / len(own) for own in groups]
    label = canvas.worded(notices.phrase("counted.group_means"))
    ax.errorbar(x, y, reach, fmt="s", color="black", ms=3.5, lw=0.8, label=label)


def weights(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """Each site's weight in the fit, with the most down-weighted named. Returns the scatter."""
    from matplotlib import colormaps, colors

    ds = as_campaign(ds)
    sitewise = record.require(ds, "fit")["options"].get("mixing") == "site"
    used = ds["fit_used"].to_numpy()
    x, y, weight, sites = (ds[name].to_numpy()[used] for name in ("x", "y", "fit_weight", "site"))
    low = np.argsort(weight)[: int(ds["fit_downweighted"].sum()) if sitewise else 0]
    rows = np.union1d(canvas.thinned(len(x)), low)
    rows = rows[np.argsort(-weight[rows], kind="stable")]
    (ax,) = plan_view.views(ax, ds, x, y, bar=True, legend=1)
    # Low weights are dark, so that they stand out; the scale stops short of the paper's white.
    scale = colors.ListedColormap(colormaps["Blues"](np.linspace(1, 0.25, 128)))
    area = canvas.marker_area(len(rows))
    dots = canvas.dots(ax, x[rows], y[rows], area, c=weight[rows], cmap=scale, vmin=0)
    plan_view.add_boundary(ax, ds)
    plan_view.add_colorbar([ax], dots, canvas.worded(notices.phrase("plot.weight")))
    if not sitewise:
        ax.set_title(canvas.worded(notices.phrase("plot.equal_weights")), fontsize="small")
    if low.size:
        top = low[:_MOST_RINGED]
        rings = ax.scatter(x[top], y[top], area + 45, "none", edgecolors=canvas.VERMILION)
        label = notices.phrase(
            "plot.downweighted", count=len(top), total=len(low), all_shown=len(top) == len(low)
        )
        canvas.add_legend(ax, [rings], [canvas.worded(label)])
        name_points(ax, sites[top], x[top], y[top])
    return dots
