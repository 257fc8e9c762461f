"""The plot of the response and the profit against the rate."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.intake.campaign import as_campaign
from geoxr.plot import canvas
from geoxr.results import record
from geoxr.results.own_units import OwnUnits
from geoxr.results.state import State


def optimum(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """Each zone's response and profit with their bands, and its best rate with its interval."""
    ds = as_campaign(ds)
    stored, zones = record.require(ds, "optimum"), ds["optimum_zone"].to_numpy().tolist()
    # More zones than colours are drawn in grey, without bands.
    crowded = len(zones) - 1 > len(canvas.COLORS)
    named = 1 if crowded else len(zones)
    axes = canvas.panels_together(ax, 2, (3.4, 3.1), legend=(named + 3) // 2)
    own, lines = OwnUnits.of(ds, State.of(ds)), []
    titles = [
        canvas.text(notices.phrase("optimum.mean_axis", name=own.name), own.units),
        canvas.text(notices.phrase("optimum.profit_axis")),
    ]
    # One axes is given the profit, which the decision rests on.
    shown = list(zip(("response", "profit"), titles, strict=True))[-len(axes) :]
    for panel, (name, title) in zip(axes, shown, strict=True):
        for at, zone in enumerate(zones):
            part, field = ds.isel(optimum_zone=at), at == len(zones) - 1
            if crowded and not field:
                curve = part[f"optimum_{name}_curve"].isel(optimum_band=0)
                lines += panel.plot(ds["optimum_applied"], curve, color=canvas.GREY, lw=0.6)
                continue
            label = canvas.text(notices.phrase("optimum.whole_field") if field else zone, width=24)
            color = "black" if field else canvas.COLORS[at]
            lines.append(_draw(panel, part, name, color, label, stored["continuous"]))
        panel.set(xlabel=canvas.label_of(ds["optimum_applied"]), ylabel=title)
    _legends(axes, lines[-named:], 100 * stored["options"]["level"])
    return lines


def _draw(ax: Any, zone: xr.Dataset, name: str, color: str, label: str, continuous: bool) -> Any:
    curve = zone[f"optimum_{name}_curve"].dropna("optimum_applied")
    rates, (value, low, high) = curve["optimum_applied"].to_numpy(), curve.to_numpy().T
    ax.fill_between(rates, low, high, color=color, alpha=0.14, lw=0)
    style = {} if continuous else {"marker": ".", "ls": ":"}
    (line,) = ax.plot(rates, value, color=color, lw=1.4, label=label, **style)
    best, edge = float(zone["optimum_rate"]), int(zone["optimum_edge"])
    height = np.interp(best, rates, value)
    if name == "profit":
        ends = [float(zone["optimum_lower"]), float(zone["optimum_upper"])]
        ax.plot(ends, [height, height], "|-", color=color, lw=0.7, ms=5)
    ax.plot(best, height, "o><"[edge], color=color, mec="white", mew=0.6, ms=7, zorder=4)
    return line


def _legends(axes: list[Any], lines: list[Any], level: float) -> None:
    """The zones under the first panel, and the marks under the last."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    marks = [
        Patch(color="black", alpha=0.14, lw=0),
        Line2D([], [], color="black", lw=0.7, marker="o"),
        Line2D([], [], color="black", ls="", marker=">"),
    ]
    meanings = [
        canvas.worded(notices.phrase("optimum.band", level=level)),
        canvas.worded(notices.phrase("optimum.mark")),
        canvas.worded(notices.phrase("optimum.edge_mark")),
    ]
    names = [line.get_label() for line in lines]
    if len(axes) == 1:
        canvas.add_legend(axes[0], lines + marks, names + meanings)
    else:
        canvas.add_legend(axes[0], lines, names)
        canvas.add_legend(axes[1], marks, meanings, columns=1)
