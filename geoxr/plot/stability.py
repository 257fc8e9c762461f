"""Plots of a fit's stability: the influence of each site, and the bootstrap."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, notices
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices.names import heading
from geoxr.notices.names import parameter as parameter_name
from geoxr.plot import canvas, plan_view
from geoxr.plot.site_names import name_points
from geoxr.results import record
from geoxr.results.flags import LEVEL, flagged, is_tested
from geoxr.results.state import coefficient_labels, stored_options
from geoxr.results.units import Quantity, length_unit

_MOST_COEFFICIENTS = 6
_MOST_MAPPED = 300


def influence(
    ds: xr.Dataset,
    measure: str | Iterable[str] = ("bi", "lmax", "lmax2", "predictor"),
    *,
    scheme: str | None = None,
    objective: str | None = None,
    ax: Any = None,
) -> Any:
    """An index plot of each measure, with its cutoff and the highest flagged sites named."""
    ds = as_campaign(ds)
    record.require(ds, "influence")
    measures = arguments.choices("measure", measure, ds["measure"].to_numpy().tolist())
    chosen = {}
    for dim, given in [("scheme", scheme), ("objective", objective)]:
        known = ds[dim].to_numpy().tolist()
        chosen[dim] = arguments.choice(dim, given or known[0], known)
    part = ds[["influence_value", "influence_flag", "influence_cutoff"]].sel(chosen)
    sites, artists = ds["site"].to_numpy(), []
    rows, area = canvas.thinned(len(sites)), max(0.4 * canvas.marker_area(len(sites)), 1.5)
    for each, name in zip(canvas.panels(ax, len(measures), (3.5, 2.1), 2), measures, strict=False):
        values, flags, cutoff = (array.to_numpy() for array in part.sel(measure=name).values())
        top = np.argsort(-np.where(flags, values, 0))[: flags.sum()]
        artists.append(canvas.dots(each, rows + 1, values[rows], area, color=canvas.BLUE))
        canvas.dots(each, top + 1, values[top], area + 3, color=canvas.VERMILION, marker="D")
        each.axhline(float(cutoff), color="black", lw=0.8, ls="--")
        each.set_ylim(0, 1.12 * np.fmax.reduce(values, initial=np.nan_to_num(cutoff)) or 1)
        each.locator_params(nbins=5)
        each.set_xlabel(canvas.worded(notices.phrase("plot.site_order")))
        each.set_ylabel(canvas.worded(notices.phrase("plot.measure", name=name)))
        title = notices.phrase("plot.perturbation", **{k: heading(v) for k, v in chosen.items()})
        each.set_title(canvas.worded(title), fontsize="small")
        name_points(each, sites[top], top + 1.0, values[top], 15 if len(sites) < 2000 else 6)
    return artists[0] if len(artists) == 1 else artists


def influence_map(
    ds: xr.Dataset,
    measure: str | Iterable[str] | None = None,
    *,
    scheme: str | None = None,
    objective: str | None = None,
    ax: Any = None,
) -> Any:
    """Where the sites that `flagged` gives lie, with the most influential named."""
    ds = as_campaign(ds)
    sites = flagged(ds, measure, scheme=scheme, objective=objective)
    used = np.flatnonzero(ds["fit_used"].to_numpy())
    x, y = ds["x"].to_numpy(), ds["y"].to_numpy()
    rows, index = used[canvas.thinned(len(used))], ds.get_index("site")
    high, area = index.get_indexer(sites)[:_MOST_MAPPED], canvas.marker_area(len(rows))
    tested = is_tested(ds) and measure is scheme is objective is None
    named = index.get_indexer(flagged(ds, level=LEVEL))[:_MOST_MAPPED] if tested else high
    sizes = np.where(np.arange(len(high)) < (0 if tested else 10), 30, 0.4 * area + 4)
    shown = "first" if len(high) < len(sites) else "all" if sites else None
    label = notices.phrase("plot.flagged", shown=shown, count=len(high), total=len(sites))
    views, drawn = plan_view.ground_views(ax, ds, x[used], y[used], legend=1), []
    for each, own in views:
        rest, top, first = rows[own[rows]], high[own[high]], named[own[named]]
        others = canvas.dots(each, x[rest], y[rest], 0.4 * area, color=canvas.GREY, alpha=0.6)
        diamond = {"color": canvas.VERMILION, "marker": "D"}
        drawn.append(canvas.dots(each, x[top], y[top], sizes[own[high]], **diamond))
        plan_view.add_boundary(each, ds)
        keys = {label: drawn[-1], notices.phrase("plot.other_sites"): others}
        if tested:
            ring = {"facecolors": "none", "edgecolors": "black", "linewidths": 1.0}
            rings = canvas.dots(each, x[first], y[first], 1.5 * area + 30, **ring)
            keys[notices.phrase("plot.beyond_chance", any=bool(len(named)))] = rings
        if each is views[-1][0]:
            columns = 1 if len(views) > 1 else 2
            canvas.add_legend(each, [*keys.values()], [*map(canvas.worded, keys)], columns=columns)
            for key, size in zip(each.get_legend().legend_handles, (25, 10, 50), strict=False):
                key.set_sizes([size])
        name_points(each, index[first].tolist(), x[first], y[first])
    return drawn[0] if len(drawn) == 1 else drawn


def bootstrap(
    ds: xr.Dataset, parameter: str | Iterable[str] | None = None, *, ax: Any = None
) -> Any:
    """Each parameter's replicates, with the fit's estimate and the intervals."""
    ds = as_campaign(ds)
    level, fit = record.require(ds, "bootstrap")["options"]["level"], record.require(ds, "fit")
    own, derived = (ds[dim].to_numpy().tolist() for dim in ("parameter", "boot_derived"))
    model = stored_options(ds).model()
    free = [each.name for each in model.parameters if model.estimates(each)]
    default = [*coefficient_labels(ds)[:_MOST_COEFFICIENTS], *free]
    names = default if parameter is None else arguments.as_list(parameter)
    if not names or any(name not in own + derived for name in names):
        given = ("parameter", repr(parameter))
        raise refusal("argument.unknown_choice", given=given, allowed=own + derived)
    parts = [f"boot{kind}_{part}" for kind in ("", "_derived") for part in ("estimate", "interval")]
    boot = ds[[*parts, "boot_kept"]].compute()
    variances = [each.name for each in model.parameters if each.scale == "variance"]
    ranges = [each.name for each in model.parameters if each.scale == "range"]
    angles = [each.name for each in model.parameters if each.scale == "angle"]
    units = dict.fromkeys([*ranges, "practical_range"], length_unit(ds))
    units |= dict.fromkeys(variances, Quantity(**fit["response"]).squared)
    units |= dict.fromkeys(angles, heading("degrees"))
    units["Intercept"] = fit["response"]["units"]
    axes = canvas.panels(ax, len(names), (2.3, 1.45), legend=2)
    for each, name in zip(axes, names, strict=False):
        if name in own:
            values, ends = (boot[part].sel(parameter=name) for part in parts[:2])
            estimate = ds["fit_estimate"].sel(parameter=name).item()
            if name in angles and np.isfinite(estimate):
                values = (values - estimate + 90) % 180 + estimate - 90
        else:
            values, ends = (boot[part].sel(boot_derived=name) for part in parts[2:])
            estimate = ds[f"fit_{name}"].item()
        _distributions(each, values.where(boot["boot_kept"]), ends, estimate, level)
        each.set_xlabel(canvas.text(parameter_name(name), units.get(name), 30))
        each.set_ylabel(canvas.worded(heading("replicates")))
    handles, labels = max(
        (each.get_legend_handles_labels() for each in axes), key=lambda e: len(e[0])
    )
    if handles and ax is None and len(axes) > 1:
        style = {"ncols": 3, "frameon": False, "fontsize": "small"}
        axes[0].figure.legend(handles, labels, loc="outside lower center", **style)
    elif handles:
        canvas.add_legend(axes[-1], handles, labels, columns=1)
    return np.array(axes)


def _distributions(
    ax: Any, values: xr.DataArray, ends: xr.DataArray, estimate: float, level: float
) -> None:
    from matplotlib.colors import to_rgba

    finite = values.to_numpy()[np.isfinite(values.to_numpy())]
    if not finite.size:
        remark = canvas.worded(notices.phrase("plot.no_replicate"))
        ax.text(0.5, 0.5, remark, ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return
    # A few far replicates would squeeze the rest into one bar.
    low, high = (
        np.quantile(finite, 0.002, method="lower"),
        np.quantile(finite, 0.995, method="higher"),
    )
    bins = int(np.clip(np.sqrt(values.sizes["replicate"]), 8, 30))
    edges = np.histogram_bin_edges(
        finite, bins, (low, high if high > low + 1e-9 * abs(low) else low)
    )
    kinds = values["resampling"].to_numpy()
    for kind, color, dashes in zip(kinds, canvas.COLORS, ["--", ":"], strict=False):
        counts = np.histogram(values.sel(resampling=kind).dropna("replicate"), edges)[0]
        look = {"facecolor": to_rgba(color, 0.2), "edgecolor": color, "lw": 0.8}
        ax.stairs(counts, edges, fill=True, label=canvas.worded(heading(kind)), **look)
        label = canvas.worded(
            notices.phrase("plot.kind_interval", kind=heading(kind), level=100 * level)
        )
        for at, end in enumerate(ends.sel(resampling=kind).to_numpy()):
            ax.axvline(end, color=color, lw=1.3, ls=dashes, label=None if at else label)
    ax.axvline(estimate, color="black", lw=1.3, label=canvas.worded(heading("estimate")))
    ax.locator_params(axis="x", nbins=4 if 0.05 < high - low < 5000 else 3)
    ax.locator_params(axis="y", nbins=4, integer=True)
