"""Correlated labels: their cross-variograms with the fitted curves, and their correlations."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, notices
from geoxr.broadcast.labels import slices
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.intake.same_labels import label_text
from geoxr.notices.names import heading
from geoxr.plot import canvas
from geoxr.plot.curves import direction_label, fitted_curves, signal_at
from geoxr.plot.sheets import Sheets
from geoxr.results import record
from geoxr.results.correlated import (
    common_scale,
    fits_among,
    matrices_of,
    name_of,
    names_of,
    place_of,
)
from geoxr.results.units import length_unit
from geoxr.text import decimals

# Up to the first number of labels are all drawn. Of more, the second number are.
_ALL, _SOME = 5, 4
# Inches for a panel with its ticks and title.
_PANEL = (2.5, 2.05)
# More labels than this leave no room for the figures in their cells.
_MOST_FIGURES = 10


def cross_variogram(ds: xr.Dataset, labels: Any = None, *, ax: Any = None) -> list[Any]:
    """The cross-variograms of correlated labels, with the fitted curves. Returns the lines."""
    parts = slices.required(as_campaign(ds), "variogram")
    for _, part in parts:
        record.require(part, "variogram")
    fits = fits_among([pair for pair in parts if "variogram_cross" in pair[1]])
    if not fits:
        raise refusal("together.no_cross_variograms")
    if len(fits) > 1:
        together = record.require(parts[0][1], "fit")["shared"]["dims"]
        dims = [dim for dim in parts[0][0].values if dim not in together]
        raise refusal("together.several_fits", dims=dims)
    return grid([part for _, part in fits[0]], labels, ax=ax)


def chosen(parts: Sequence[xr.Dataset], labels: Any = None) -> list[str]:
    """The labels to draw. One that was selected can be drawn with any other."""
    known = list(map(name_of, parts))
    if len(parts) == 1:
        others = parts[0]["variogram_label"].to_numpy().tolist()
        known = list(dict.fromkeys([*known, *others]))
    if labels is None:
        return known if len(known) <= _ALL else known[:_SOME]
    names = list(dict.fromkeys(map(label_text, arguments.as_list(labels))))
    if not names or set(names) - set(known):
        raise refusal("together.unknown_labels", given=repr(labels), known=known)
    return names


def grid(parts: Sequence[xr.Dataset], labels: Any = None, *, ax: Any = None) -> list[Any]:
    """A panel for each pair of one fit's labels, below the diagonal of their own variograms."""
    names, by_name = chosen(parts, labels), {name_of(part): part for part in parts}
    rows = [parts[0]] if len(parts) == 1 else [by_name[name] for name in names]
    axes, lines = _axes(ax, len(rows), len(names)), []
    for (row, column), panel in np.ndenumerate(axes):
        if column > row and len(rows) > 1:
            panel.set_axis_off()
            continue
        lines += _draw(panel, rows[row], names[column])
        if row == len(rows) - 1:
            panel.set_xlabel(
                canvas.text(heading("distance"), length_unit(rows[row])), fontsize="small"
            )
    handles, words = axes[0, 0].get_legend_handles_labels()
    if len(rows) > 1:
        axes[0, -1].legend(handles, words, loc="upper right", frameon=False, fontsize="small")
    else:
        canvas.add_legend(axes[0, 0], handles, words, columns=1)
    return lines


def correlations(part: xr.Dataset, *, ax: Any = None) -> Any:
    """The correlation of each two labels at one place, as a coloured table. Returns the mesh."""
    values = part["fit_correlation"].sel(fit_part="total").to_numpy()
    names = [canvas.text(name, width=20) for name in names_of(part)]
    places, side = np.arange(len(names)), float(np.clip(0.45 * len(names), 2.6, 4.6))
    ax = canvas.panel(ax, (side, side))
    mesh = ax.pcolormesh(places, places, values, cmap="RdBu", vmin=-1, vmax=1)
    step = -(-len(names) // 30)
    ax.set_xticks(places[::step], names[::step], rotation=90)
    ax.set_yticks(places[::step], names[::step])
    ax.invert_yaxis()
    for (row, column), value in np.ndenumerate(values) if len(names) <= _MOST_FIGURES else []:
        color = "white" if abs(value) > 0.6 else "black"
        ax.text(
            column,
            row,
            canvas.worded(decimals(2)(value)),
            ha="center",
            va="center",
            size=8,
            color=color,
        )
    name = canvas.worded(notices.phrase("together.correlation"))
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label=name)
    return mesh


def _axes(ax: Any, rows: int, columns: int) -> Any:
    inches = columns * _PANEL[0], rows * _PANEL[1] + (0.3 if rows > 1 else 1.0)
    if isinstance(ax, Sheets):
        ax = ax.add_figure(inches, "constrained").subplots(rows, columns)
    elif ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(rows, columns, figsize=inches, layout="constrained")[1]
    found = canvas.panels(ax, rows * columns, _PANEL)
    if len(found) < rows * columns:
        raise refusal("together.too_few_axes", rows=rows, columns=columns)
    return np.array(found, dtype=object).reshape(rows, columns)


def _draw(ax: Any, part: xr.Dataset, other: str) -> list[Any]:
    own, name, lines = part.sel(variogram_label=other), name_of(part), []
    kind, directions = own["variogram_cross_kind"].item(), part["direction"].to_numpy().tolist()
    for at, direction in enumerate(directions):
        filled = own["variogram_cross_pairs"].to_numpy()[at] > 0
        x, y = (own[f"variogram_cross{end}"].to_numpy()[at, filled] for end in ("_distance", ""))
        style = {"color": canvas.COLORS[at % 6], "marker": canvas.MARKERS[(at + at // 6) % 6]}
        label = direction_label(direction)
        lines += ax.plot(x, y, label=label, ms=3.5, ls="", **style)
    longest, model = float(part["variogram_to"].max()), None
    if other != name:
        matrices, a, b = matrices_of(part), place_of(part), names_of(part).index(other)
        pseudo = math.prod(common_scale(matrices, a, b))
        sill = pseudo if kind == "pseudo" else matrices[:, a, b].sum()
        model = partial(_fitted, sill, matrices[1:, a, b])
    for distance, values, look in fitted_curves(part, directions, longest, model):
        lines += ax.plot(distance, values, **look)
    ax.axhline(0, color=canvas.GREY, lw=0.6)
    first, second = (canvas.text(each, width=24) for each in (other, name))
    title = notices.phrase("together.pair", first=first, second=second)
    ax.set_title(first if other == name else canvas.worded(title), fontsize="medium")
    quantity = notices.phrase("together.quantity", kind="own" if other == name else kind)
    ax.set_ylabel(canvas.worded(quantity), fontsize="small")
    ax.set_xlim(0, longest)
    ax.locator_params(nbins=4)
    return lines


def _fitted(sill: float, sizes: Floats, covariance: Covariance, rows: Rows, lags: Floats) -> Floats:
    """The model between two labels, whose covariance in each spatial term is in `sizes`."""
    # Each term's shape is the same for all labels, so one label's covariance has it.
    sills = [term.sill for term in covariance.sum.signals]
    shapes = (covariance.changed({each: float(each == own) for each in sills}) for own in sills)
    gamma: Floats = sill - sizes @ np.array([signal_at(each, rows, lags) for each in shapes])
    return gamma
