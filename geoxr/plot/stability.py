"""Plots of how firm a fit is: the influence of each site, and the bootstrap."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from geoxr.errors import GeoxrError
from geoxr.model import arguments, record
from geoxr.model.campaign import as_campaign
from geoxr.model.headers import listing
from geoxr.model.units import Quantity
from geoxr.plot import canvas
from geoxr.steps.influence import flagged

_MOST_COEFFICIENTS = 8


def influence(
    ds: xr.Dataset,
    measure: str | Iterable[str] = ("bi", "lmax", "lmax2", "predictor"),
    *,
    scheme: str | None = None,
    objective: str | None = None,
    ax: Any = None,
) -> Any:
    """An index plot of each measure, with its cutoff and the highest flagged sites named.

    `scheme` and `objective` default to the first that were computed. `ax` is one axes for each
    measure; with fewer, the first measures are drawn. Returns the scatter, or a list of them.
    """
    ds = as_campaign(ds)
    record.require(ds, "influence")
    measures = arguments.choices("measure", measure, ds["measure"].to_numpy().tolist())
    chosen = {}
    for dim, given in [("scheme", scheme), ("objective", objective)]:
        known = ds[dim].to_numpy().tolist()
        chosen[dim] = arguments.choice(dim, given or known[0], known)
    part = ds[["influence_value", "influence_flag", "influence_cutoff"]].sel(chosen)
    sites, artists = ds["site"].to_numpy(), []
    for each, name in zip(canvas.panels(ax, len(measures), (4.6, 2.9), 2), measures, strict=False):
        values, flags, cutoff = (array.to_numpy() for array in part.sel(measure=name).values())
        top = np.argsort(-np.where(flags, values, 0))[: min(flags.sum(), 2000)]
        rows, area = canvas.thinned(len(values)), 0.5 * canvas.marker_area(len(values))
        artists.append(each.scatter(rows + 1, values[rows], area, canvas.BLUE, linewidths=0))
        each.scatter(top + 1, values[top], area + 4, canvas.VERMILION, marker="D", linewidths=0)
        each.axhline(float(cutoff), color="black", lw=0.8, ls="--")
        each.margins(y=0.1)
        each.set(xlabel="site, in the order of the data", ylabel=name)
        each.set_title("{scheme} scheme, {objective} objective".format(**chosen), fontsize=9)
        canvas.name_points(each, sites[top], top + 1.0, values[top], 12 if len(sites) < 2000 else 6)
    return artists[0] if len(artists) == 1 else artists


def influence_map(
    ds: xr.Dataset,
    measure: str | Iterable[str] | None = None,
    *,
    scheme: str | None = None,
    objective: str | None = None,
    ax: Any = None,
) -> Any:
    """Where the sites that `flagged` gives lie, with the most influential named.

    Returns the scatter of the flagged sites.
    """
    ds = as_campaign(ds)
    sites = flagged(ds, measure, scheme=scheme, objective=objective)
    used = ds["fit_used"].to_numpy()
    x, y = ds["x"].to_numpy(), ds["y"].to_numpy()
    (ax,) = canvas.field_panels(ax, ds, x[used], y[used])
    rows = np.flatnonzero(used)[canvas.thinned(int(used.sum()))]
    top, area = ds.get_index("site").get_indexer(sites[:300]), canvas.marker_area(len(rows))
    others = ax.scatter(x[rows], y[rows], 0.4 * area, canvas.GREY, alpha=0.6, linewidths=0)
    sizes = np.where(np.arange(len(top)) < 10, area + 25, 0.6 * area + 4)
    dots = ax.scatter(x[top], y[top], sizes, canvas.VERMILION, marker="D", linewidths=0)
    label = (
        "flagged" if len(top) == len(sites) else f"the first {len(top)} of {len(sites):,} flagged"
    )
    canvas.add_legend(ax, [dots, others], [label, "other sites"])
    canvas.name_points(ax, sites, x[top], y[top])
    return dots


def bootstrap(
    ds: xr.Dataset, parameter: str | Iterable[str] | None = None, *, ax: Any = None
) -> Any:
    """Each parameter's replicates, with the fit's estimate and the intervals.

    `parameter` may also name ``"practical_range"`` and ``"nugget_share"``. By default it is the
    first eight coefficients and the covariance parameters. `ax` is one axes for each; with fewer,
    the first are drawn. Returns the axes, as an array.
    """
    ds = as_campaign(ds)
    level = record.require(ds, "bootstrap")["options"]["level"]
    own, derived = (ds[dim].to_numpy().tolist() for dim in ("parameter", "boot_derived"))
    default = [*own[:-3][:_MOST_COEFFICIENTS], *own[-3:], "nugget_share"]
    names = default if parameter is None else arguments.as_list(parameter)
    if not names or not set(names) <= {*own, *derived}:
        raise GeoxrError(
            f"parameter={parameter!r} is not known. Choose from {listing(own + derived)}."
        )
    parts = [f"boot{kind}_{part}" for kind in ("", "_derived") for part in ("estimate", "interval")]
    boot = ds[[*parts, "boot_kept"]].compute()
    response = record.require(ds, "fit")["response"]
    units = dict.fromkeys(["range", "practical_range"], ds["x"].attrs.get("units"))
    units |= dict.fromkeys(["nugget", "partial_sill"], Quantity(**response).squared)
    axes = canvas.panels(ax, len(names), (3.1, 2.3))
    for each, name in zip(axes, names, strict=False):
        if name in own:
            values, ends = (boot[part].sel(parameter=name) for part in parts[:2])
            estimate = ds["fit_estimate"].sel(parameter=name).item()
        else:
            values, ends = (boot[part].sel(boot_derived=name) for part in parts[2:])
            estimate = ds[f"fit_{name}"].item()
        _distributions(each, values.where(boot["boot_kept"]), ends, estimate, level)
        each.set_xlabel(canvas.text(name, units.get(name)))
    axes[0].set_ylabel("replicates")
    if len(axes) > 1 and (ax is None or ax is axes[0].figure):
        entries = axes[0].get_legend_handles_labels()
        axes[0].figure.legend(
            *entries, loc="outside upper center", ncols=5, frameon=False, fontsize=8
        )
    else:
        axes[0].legend(fontsize=7)
    return np.array(axes)


def _distributions(
    ax: Any, values: xr.DataArray, ends: xr.DataArray, estimate: float, level: float
) -> None:
    ax.axvline(estimate, color="black", lw=1.2, label="estimate")
    ax.tick_params(labelsize=8)
    ax.locator_params(axis="x", nbins=4)
    finite = values.to_numpy()[np.isfinite(values.to_numpy())]
    if not finite.size:
        ax.text(0.5, 0.5, "no replicate to show", ha="center", transform=ax.transAxes)
        return
    # A few far replicates would squeeze the rest into one bar.
    low, high = np.quantile(finite, [0.002, 0.995])
    edges = np.histogram_bin_edges(finite, 30, (low, high if high > low + 1e-9 * abs(low) else low))
    for kind, color, dashes in zip(
        values["resampling"].to_numpy(), canvas.COLORS, ["--", ":"], strict=False
    ):
        counts = np.histogram(values.sel(resampling=kind).dropna("replicate"), edges)[0]
        ax.stairs(counts, edges, fill=True, alpha=0.35, color=color, label=kind)
        for at, end in enumerate(ends.sel(resampling=kind).to_numpy()):
            label = None if at else f"{100 * level:g}% interval"
            ax.axvline(end, color=color, lw=1.2, ls=dashes, label=label)
