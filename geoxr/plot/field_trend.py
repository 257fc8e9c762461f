"""The field's own pattern, apart from the treatments, plot by plot."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.model.lattice import Lattice
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.plot import canvas, plan_view
from geoxr.results import record
from geoxr.results.state import State
from geoxr.results.units import length_unit

# The plotting area of a single field, and of one among several, in inches.
_ALONE, _AMONG = (3.8, 3.4), (1.9, 2.1)
_MOST_PANELS = 24


def field_trend(ds: xr.Dataset, *, ax: Any = None) -> list[Any]:
    """Each site's spatial effect, on one scale, with a panel for each level of `within`."""
    from matplotlib.colors import Normalize
    from matplotlib.ticker import MaxNLocator

    ds = as_campaign(ds)
    state = State.of(ds)
    if "fit_spatial" not in ds:
        raise refusal("trial.no_field_trend", call=record.again("fit"))
    sample, effect = state.sample, ds["fit_spatial"].to_numpy()[state.sample.used]
    rows = sample.field.rows
    grounds = list(rows.by_ground.items())[:_MOST_PANELS]
    axes = canvas.panels_together(ax, len(grounds), _AMONG if len(grounds) > 1 else _ALONE)
    if len(axes) < len(grounds):
        raise refusal("trial.too_few_axes", count=len(grounds))
    # Rounding errors of a fit with no signal must not fill the scale.
    reach = max(np.abs(effect).max(), 0.05 * ds["fit_residual"].std().item())
    style, drawn = {"cmap": "BrBG", "norm": Normalize(-reach, reach)}, []
    for each, (ground, own) in zip(axes, grounds, strict=True):
        drawn.append(_plots(each, rows.points[own], effect[own], style))
        each.set_facecolor("0.75")
        for name, axis in (("x", each.xaxis), ("y", each.yaxis)):
            # A projection's coordinates are no longer the file's columns.
            label = name if length_unit(ds) else ds[name].attrs.get("source_name", name)
            axis.set_label_text(canvas.text(label, length_unit(ds)))
            whole = not (ds[name] % 1).any()
            axis.set_major_locator(MaxNLocator(4, integer=whole, steps=[1, 2, 5, 10]))
        each.ticklabel_format(style="plain", useOffset=False)
        if sample.grounds:
            each.set_title(canvas.text(sample.grounds.labels[ground], width=24), fontsize="small")
    response = state.response(ds)
    label = notices.phrase("trial.effect_on", name=response.name)
    plan_view.add_colorbar(axes, drawn[0], canvas.text(label, response.units))
    return drawn


def _plots(ax: Any, points: Floats, values: Floats, style: dict[str, Any]) -> Any:
    """A cell for each plot of a grid, with the gaps left blank, or else a dot for each site."""
    if (lattice := Lattice.of(points)) is None:
        shown = canvas.thinned(len(points))
        ax.set_aspect("equal", adjustable="datalim")
        area = 2 * canvas.marker_area(len(shown))
        return canvas.dots(ax, points[shown, 0], points[shown, 1], area, c=values[shown], **style)
    cells = lattice.cells(points).astype(int)
    first = cells.min(axis=0)
    counts = cells.max(axis=0) - first + 1
    grid = np.full(counts, np.nan)
    grid[*(cells - first).T] = values
    x, y = (
        lattice.origin[k] + lattice.step[k] * (first[k] + np.arange(counts[k] + 1) - 0.5)
        for k in (0, 1)
    )
    return ax.pcolormesh(x, y, grid.T, **style)
