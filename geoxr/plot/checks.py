"""Plots that check a fit."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoxr.model import record
from geoxr.model.campaign import as_campaign
from geoxr.plot import canvas


def qq(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """The whitened residuals against normal quantiles, with the line through the quartiles.

    Returns the scatter.
    """
    ds = as_campaign(ds)
    record.require(ds, "fit")
    values = ds["fit_whitened"].to_series().dropna().sort_values()
    n, ax = len(values), canvas.panel(ax, (4.8, 4.0))
    normal = scipy.special.ndtri((np.arange(n) + 0.5) / n)
    # The tails are what the plot is for, so thinning spares them.
    rows = np.union1d(canvas.thinned(n), np.r_[: min(n, 500), max(n - 500, 0) : n])
    area = max(canvas.marker_area(n), 6) * 0.7
    dots = ax.scatter(normal[rows], values.iloc[rows], area, canvas.BLUE, linewidths=0)
    low, high = values.quantile([0.25, 0.75])
    line = (low + high) / 2 + (high - low) / (2 * scipy.special.ndtri(0.75)) * normal[[0, -1]]
    ax.plot(normal[[0, -1]], line, color="black", lw=1)
    ax.set(xlabel="normal quantile", ylabel="whitened residual")
    far = np.argsort(-np.abs(values.to_numpy()))[:3]
    canvas.name_points(ax, values.index[far], normal[far], values.to_numpy()[far])
    return dots


def cross_validation(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """Each site's value against its prediction from the others. Returns the scatter."""
    ds = as_campaign(ds)
    record.require(ds, "cross_validate")
    response = record.require(ds, "fit")["response"]
    known = ds["cv_error"].notnull().to_numpy()
    observed, error, sd = (
        values.to_numpy()[known]
        for values in (ds["fit_trend"] + ds["fit_residual"], ds["cv_error"], ds["cv_sd"])
    )
    predicted, reduced = observed - error, np.abs(error / sd)
    far = np.argsort(-reduced)[: min((reduced > 3).sum(), 500)]
    rows, ax = np.union1d(canvas.thinned(len(error)), far), canvas.panel(ax, (4.8, 4.0))
    area = canvas.marker_area(len(rows))
    dots = ax.scatter(predicted[rows], observed[rows], area, canvas.BLUE, alpha=0.7, linewidths=0)
    if far.size:
        style = {"marker": "D", "linewidths": 0, "label": "over 3 standard deviations out"}
        ax.scatter(predicted[far], observed[far], max(area, 8), canvas.VERMILION, **style)
    ends = [predicted.min(), predicted.max()]
    ax.plot(ends, ends, color="black", lw=1, label="observed = predicted")
    ax.set_xlabel(canvas.text(f"predicted {response['name']}", response["units"]))
    ax.set_ylabel(canvas.text(f"observed {response['name']}", response["units"]))
    ax.legend(fontsize=8, loc="upper left" if len(rows) > 2000 else "best")
    canvas.name_points(ax, ds["site"].to_numpy()[known][far], predicted[far], observed[far], 6)
    return dots


def weights(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """Each site's weight in the fit, with the most down-weighted named. Returns the scatter."""
    ds = as_campaign(ds)
    record.require(ds, "fit")
    used = ds["fit_used"].to_numpy()
    x, y, weight, sites = (ds[name].to_numpy()[used] for name in ("x", "y", "fit_weight", "site"))
    count = int(ds["fit_downweighted"].sum()) if "fit_downweighted" in ds else 0
    low = np.argsort(weight)[: min(count, 2000)]
    rows = np.union1d(canvas.thinned(len(x)), low)
    rows = rows[np.argsort(-weight[rows])]
    (ax,) = canvas.field_panels(ax, ds, x, y)
    area = canvas.marker_area(len(rows))
    dots = ax.scatter(x[rows], y[rows], area, weight[rows], cmap="viridis", vmin=0, linewidths=0)
    canvas.add_colorbar(ax, dots, "weight in the fit")
    if count:
        top = low[:40]
        rings = ax.scatter(x[top], y[top], 2 * area + 30, "none", edgecolors=canvas.VERMILION)
        label = (
            "down-weighted"
            if count <= len(top)
            else f"the lowest {len(top)} of {count:,} down-weighted"
        )
        canvas.add_legend(ax, [rings], [label])
        canvas.name_points(ax, sites[top], x[top], y[top])
    return dots
