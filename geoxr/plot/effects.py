"""The plot of the coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels.slices import Label
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.notices.names import heading
from geoxr.plot import canvas
from geoxr.results.effects import coefficients
from geoxr.results.ratios import Kind, kind_of, ratio_name, ratios
from geoxr.results.sample import Sample
from geoxr.results.state import State, stored_options
from geoxr.text import number

# More coefficients than this do not fit a page, so those that are clearest stand for them.
_MOST_ROWS = 60
_LONGEST_NAME, _MOST_PANELS = 30, 6


def effects(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """The coefficients other than the intercept, with their intervals. Returns the scatter."""
    ds = as_campaign(ds)
    state, (rows, level) = State.of(ds), coefficients(ds)
    sample, response = state.sample, state.response(ds)
    rows = rows.assign(scale=_scales(sample)).drop("Intercept", errors="ignore")
    if rows.empty:
        raise refusal("plot.no_covariates", response=sample.formula.response.label)
    total, clearness = len(rows), rows["estimate"].abs() / (rows["upper"] - rows["lower"])
    rows = rows[clearness.rank(method="first", ascending=False, na_option="bottom") <= _MOST_ROWS]
    place, size = np.arange(len(rows)), "x-small" if len(rows) > 12 else "small"
    ax = canvas.panel(ax, (3.2, max(0.135 * len(rows), min(0.3 * len(rows) + 0.4, 2.2))))
    kind, scale = kind_of(state.options), rows["scale"].to_numpy()
    ends = (rows[key].to_numpy() * scale for key in ("estimate", "lower", "upper"))
    dots = _draw(ax, *ends, as_ratios=bool(kind))
    ax.set_yticks(place, [_shortened(name) for name in rows.index], fontsize=size)
    right = ax.secondary_yaxis("right")
    shown = ratios(rows["estimate"].to_numpy() * scale) if kind else rows["estimate"]
    values = [canvas.worded(number(value, 3)).replace("-", "−") for value in shown]
    right.set_yticks(place, values, fontsize=size)
    right.tick_params(length=0)
    right.set_ylabel(
        canvas.worded(ratio_name(kind) if kind else heading("coefficient")), fontsize="small"
    )
    change = canvas.text(notices.phrase("plot.change", name=response.name), response.units)
    change = canvas.text(_ratio_for(ds, kind)) if kind else change
    scaled = (rows["scale"] != 1).any()
    label = notices.phrase("plot.effects_axis", change=change, level=100 * level, scaled=scaled)
    ax.set_xlabel(canvas.worded(label))
    if total > len(rows):
        title = notices.phrase("plot.clearest", count=len(rows), total=total)
        ax.set_title(canvas.worded(title), fontsize="medium")
    return dots


def by_label(parts: Sequence[tuple[Label, xr.Dataset]], *, ax: Any = None) -> None:
    """A panel for each coefficient of one response, with a row for each label."""
    frames = [coefficients(ds)[0] for _, ds in parts]
    names = [
        name for name in dict.fromkeys(n for f in frames for n in f.index) if name != "Intercept"
    ]
    response = State.of(parts[0][1]).response(parts[0][1])
    axis = notices.phrase("plot.coefficient_for", name=response.name)
    if kind := kind_of(stored_options(parts[0][1])):
        axis = _ratio_for(parts[0][1], kind)
    size = (2.4, float(np.clip(0.16 * len(parts), 1, 8)))
    every = -(-len(parts) // _MOST_ROWS)
    for name, panel in zip(
        names, canvas.panels(ax, min(len(names), _MOST_PANELS), size), strict=False
    ):
        _draw(
            panel, *np.vstack([frame.reindex([name]) for frame in frames]).T, as_ratios=bool(kind)
        )
        labels = [_shortened(str(label)) for label, _ in parts]
        panel.set_yticks(range(0, len(parts), every), labels[::every], fontsize="x-small")
        panel.set_title(_shortened(name), fontsize="medium")
        panel.set_xlabel(canvas.text(axis, width=32))


def _ratio_for(ds: xr.Dataset, kind: Kind) -> Notice:
    name = State.of(ds).counted(ds).name
    return notices.phrase("ratios.ratio_for", ratio=ratio_name(kind), name=name)


def _draw(ax: Any, estimate: Floats, lower: Floats, upper: Floats, *, as_ratios: bool) -> Any:
    place, shown = np.arange(len(estimate)), ratios if as_ratios else np.asarray
    ax.axvline(float(as_ratios), color=canvas.GREY, lw=0.8)
    # An interval without an end stops beyond all the others.
    reach = 1.05 * np.abs(np.nan_to_num([estimate, lower, upper], posinf=0, neginf=0)).max()
    colors = np.where(lower * upper > 0, canvas.BLUE, canvas.GREY)
    ends = np.array([lower.clip(-reach), upper.clip(max=reach)])
    ax.hlines(place, *shown(ends), colors=colors, lw=1.6)
    ax.set_ylim(len(place) - 0.4, -0.6)
    if as_ratios:
        _ratio_axis(ax, float(np.ptp(np.append(np.nan_to_num(ends), 0.0))))
    else:
        ax.locator_params(axis="x", nbins=5)
    return canvas.dots(ax, shown(estimate), place, 26, color=colors, zorder=3)


def _ratio_axis(ax: Any, width: float) -> None:
    """A log axis with a few plain numbers on it. `width` is the span of its natural logs."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    ax.set_xscale("log")
    steps = (1.0, 2.0, 5.0) if width < 4.5 else (1.0,)
    ax.xaxis.set_major_locator(MaxNLocator(5) if width < 2 else LogLocator(subs=steps, numticks=7))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()


def _scales(sample: Sample) -> list[float]:
    """For each column, the standard deviation of the product of the numbers in it."""
    factors, scales = sample.design.factors, []
    numbers = {k: f.numbers(sample.data, str) for k, f in enumerate(factors) if not f.levels}
    for pieces in sample.design.pieces:
        own = [numbers[k][:, at] for k, at in pieces if k in numbers]
        scales.append(float(np.prod(own, axis=0).std(ddof=1)) or 1.0 if own else 1.0)
    return scales


def _shortened(name: str) -> str:
    name, half = name.replace("[T.", "["), _LONGEST_NAME // 2
    # Labels often differ only at their end.
    return canvas.text(name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}")
