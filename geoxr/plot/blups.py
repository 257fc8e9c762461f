"""The plot of a random term's BLUPs."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.intake.campaign import as_campaign
from geoxr.plot import canvas
from geoxr.plot.ranked_rows import RankedRows
from geoxr.results import record
from geoxr.results.blup_table import ranked
from geoxr.results.own_units import OwnUnits
from geoxr.results.ratios import WayBack, subject
from geoxr.results.state import State


def blups(ds: xr.Dataset, *, ax: Any = None) -> Any:
    """The levels' predictions from the highest down, with their intervals, in own units."""
    ds = as_campaign(ds)
    options, rows = record.require(ds, "blups")["options"], ranked(ds)
    state = State.of(ds)
    own, layout = OwnUnits.of(ds, state), RankedRows.of(len(rows))
    ax, place, named = layout.panel(ax), layout.place, layout.named
    low, high = (rows[f"response_{end}"].to_numpy() for end in ("lower", "upper"))
    clear = ((rows["lower"] > 0) | (rows["upper"] < 0)).to_numpy()
    colors = np.where(clear, canvas.VERMILION, canvas.BLUE)
    if rows["stderr"].any():
        label = canvas.worded(notices.phrase("plot.interval", level=100 * options["level"]))
        ax.hlines(place[named], low[named], high[named], color="black", lw=0.7, label=label)
        ax.fill_betweenx(place[~named], low[~named], high[~named], color="#C9CDD1", lw=0)
    overall = WayBack.of(ds, "blups")((rows["mean"] - rows["estimate"]).to_numpy())[0]
    label = canvas.worded(notices.phrase("blups.overall"))
    ax.axvline(overall, color="#6B7075", lw=0.8, ls="--", label=label, zorder=1)
    value, size = rows["response"].to_numpy(), np.where(named, 20, 3)
    dots = canvas.dots(ax, value, place, size, color=colors, zorder=3)
    if clear.any():
        label = canvas.worded(notices.phrase("blups.clear_of_overall"))
        ax.plot([], [], "o", ms=4.5, color=canvas.VERMILION, label=label)
    layout.name(ax, rows.index, options["term"])
    name = subject(state.options, own.name)
    ax.set_xlabel(canvas.text(notices.phrase("blups.axis", name=name), own.units, 50))
    canvas.add_legend(ax, columns=1)
    return dots
