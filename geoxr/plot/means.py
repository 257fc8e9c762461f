"""The plot of adjusted means."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoxr import notices
from geoxr.core.inference.comparisons import range_tail
from geoxr.intake.campaign import as_campaign
from geoxr.plot import canvas
from geoxr.plot.ranked_rows import MIDDLE, RankedRows
from geoxr.results import record
from geoxr.results.own_units import OwnUnits
from geoxr.results.ranking import in_own_units, like_the_best, ranking, shortened
from geoxr.results.ratios import WayBack, subject
from geoxr.results.state import State

_LONGEST_GROUP = 14


def means(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """The adjusted means from the highest down, with their intervals and letters, in own units."""
    ds = as_campaign(ds)
    stored, rows = record.require(ds, "means"), ranking(ds)
    level, layout = stored["options"]["level"], RankedRows.of(len(rows))
    ax, place, named = layout.panel(ax), layout.place, layout.named
    value, half = rows["estimate"].to_numpy(), _comparison_widths(ds)[rows.index].to_numpy()
    state, back = State.of(ds), WayBack.of(ds, "means")
    own = OwnUnits.of(ds, state)
    # The back-transform is monotone, so the same bars overlap on both scales.
    low, high = np.sort(back(np.array([value - half, value + half])), axis=0)
    rows = in_own_units(rows)
    value = rows["estimate"].to_numpy()
    colors = np.where(rows.index.isin(like_the_best(ds)), canvas.VERMILION, canvas.BLUE)
    # The variance that all means share would squeeze the differences out of sight.
    widest = np.median(rows["upper"] - rows["lower"]) / (np.ptp(value) + (high - low).max())
    if not stored["adrift"] and widest < 3:
        ends = (rows[end].to_numpy()[named] for end in ("lower", "upper"))
        label = canvas.worded(notices.phrase("plot.interval", level=100 * level))
        ax.hlines(place[named], *ends, color="black", lw=0.7, label=label, zorder=2)
    else:
        label = canvas.worded(notices.phrase("plot.intervals_too_wide", level=100 * level))
        ax.plot([], [], " ", label=label)
    label = canvas.worded(notices.phrase("plot.comparison_bars"))
    widths = np.where(named, 4.5, min(4.5, 9 * MIDDLE / max(layout.unnamed, 1)))
    bars = {"color": "#C9CDD1", "zorder": 1}
    ax.hlines(place, low, high, lw=widths, **bars)
    ax.plot([], [], lw=4.5, label=label, **bars)
    dots = canvas.dots(ax, value, place, np.where(named, 20, 3), color=colors, zorder=3)
    label = canvas.worded(notices.phrase("plot.like_the_highest"))
    ax.plot([], [], "o", ms=4.5, color=canvas.VERMILION, label=label)
    layout.name(ax, rows.index, stored["options"]["factor"])
    groups = [shortened(group) for group in rows["group"][named]]
    if max(map(len, groups)) <= _LONGEST_GROUP:
        right = ax.secondary_yaxis("right")
        right.set_yticks(place[named], groups, fontsize=layout.font_size)
        right.tick_params(length=0)
    name = subject(state.options, own.name)
    code = "ratios.adjusted" if state.options.counts else "plot.adjusted_mean"
    ax.set_xlabel(canvas.text(notices.phrase(code, name=name), own.units, 50))
    canvas.add_legend(ax, columns=1)
    return dots


def _comparison_widths(ds: xr.Dataset) -> Any:
    """Half widths whose sums come closest to each pair's least significant difference."""
    options, stderr = record.require(ds, "means")["options"], ds["means_difference_stderr"]
    count, alpha = len(stderr), 1 - options["level"]
    df = np.nanmedian(ds["means_difference_df"].to_numpy(), keepdims=True)[0]
    if options["adjust"] == "holm":
        # Holm's method stops at the first pair that it cannot reject.
        alpha /= max((ds["means_pvalue"].to_numpy()[np.triu_indices(count, 1)] >= alpha).sum(), 1)
    critical = -scipy.special.stdtrit(df[0], alpha / 2)
    if options["adjust"] == "tukey" and count > 2:
        most = -scipy.special.stdtrit(df[0], alpha / count**2)
        critical = scipy.optimize.brentq(
            lambda t: range_tail(np.array([2**0.5 * t]), count, df)[0] - alpha, critical, most
        )
    sums = critical * stderr.to_pandas().sum(axis=1)
    if count == 2:
        return sums / 2
    return ((sums - sums.sum() / (2 * count - 2)) / (count - 2)).clip(lower=0)
