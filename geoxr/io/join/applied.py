"""Joining a trial's applied rates: each site's rate and plot, and none near a change of rate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from geoxr import arguments, notices
from geoxr.core.inference.rate_plots import CHANGE, MOST_RATES, RatePlots, span
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.errors import held_warnings, refusal, warn
from geoxr.intake.cells.table import Table, absent
from geoxr.io.coverage.points import sample_points
from geoxr.io.coverage.sampling import sample

# The places on the rim of a site's margin at which the rate is read, and half as many inside it.
# Twelve find a straight edge to within 4% of the margin, and each costs a pass over the source.
_PROBES = 12
# In a log, the next reading is within this many times the usual distance to the nearest.
_IN_ORDER = 3
# Margins that take more than this share of the sites are likely wider than was meant.
_MOST_LOST = 0.75


def margins(margin: Any) -> tuple[float, float]:
    """The distances along the pass and across it, from one number or two."""
    given = arguments.as_list(margin)
    if len(given) not in (1, 2):
        raise refusal("join.bad_margin")
    along, across = (arguments.number("margin", given[at], closed=True) for at in (0, -1))
    return along, across


def applied_rates(
    source: Table | xr.Dataset,
    ds: xr.Dataset,
    places: Any,
    by: Any,
    columns: Any,
    radius: float | None,
) -> xr.Dataset:
    """The source at these x and y. A mean would mix two plots, so points give their nearest."""
    x, y = np.asarray(places)
    if isinstance(source, Table) and source.areas is None:
        return sample_points(source, ds, x, y, by, columns, radius, mixed=False)
    if radius not in (None, np.inf):
        raise refusal("join.margin_with_radius")
    return sample(source, ds, x, y, by=by, columns=columns)


def clear_of_changes(
    source: Table | xr.Dataset,
    ds: xr.Dataset,
    new: xr.Dataset,
    by: Any,
    columns: Any,
    margin: tuple[float, float],
) -> xr.Dataset:
    """The one column of `new`, less its values near a change, and a column that names the plots."""
    if len(names := list(map(str, new.data_vars))) != 1:
        raise refusal("join.margin_of_several", columns=names)
    name, points = names[0], np.column_stack([ds["x"], ds["y"]])
    column = new.variables[name]
    rows = column.to_numpy().reshape(-1, len(points))
    near = np.zeros(rows.shape, bool)
    for offset in _offsets(points, *margin):
        with held_warnings():
            there = applied_rates(source, ds, (points + offset).T, by, columns, np.inf)
        near |= list(map(_differs, rows, there[name].to_numpy().reshape(rows.shape)))
    known = ~absent(rows)
    kept, lost = known & ~near, int((known & near).sum())
    if not kept.any():
        raise refusal("join.margin_takes_all")
    if lost > _MOST_LOST * known.sum():
        warn(notices.warning("join.margin_takes_most", count=lost, total=int(known.sum())))
    plots = np.full(rows.shape, np.nan)
    for plot, rates, own in zip(plots, rows, kept, strict=True):
        numbers = pd.factorize(rates[own])[0] if rates.dtype.kind == "O" else rates[own]
        plot[own] = RatePlots.of(points[own], numbers.astype(float)).codes + 1
    values = np.where(kept, rows, "" if rows.dtype.kind == "O" else np.nan)
    stated = {"margin": np.array(margin), "near_change": lost}
    return new.assign(
        {
            name: (column.dims, values.reshape(column.shape), column.attrs | stated),
            f"{name}_plot": (
                column.dims,
                plots.reshape(column.shape),
                {"long_name": f"plot of {name}"},
            ),
        }
    )


def _offsets(points: Floats, along: float, across: float) -> Iterator[Floats]:
    """From each site to the places on two ellipses around it."""
    if not (along or across):
        return
    forward = np.array([[1.0, 0.0]]) if along == across else _headings(points)
    sideways = forward[:, ::-1] * [-1, 1]
    for size, count in ((1.0, _PROBES), (0.5, _PROBES // 2)):
        for angle in 2 * np.pi * np.arange(count) / count:
            yield size * (along * np.cos(angle) * forward + across * np.sin(angle) * sideways)


def _headings(points: Floats) -> Floats:
    """Unit vectors along the harvester's path, which the order of the sites gives."""
    places = np.unique(points, axis=0)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    usual = np.median(scipy.spatial.KDTree(places).query(places, 2)[0][:, 1])
    if len(points) < 5 or not np.median(steps) <= _IN_ORDER * usual:
        raise refusal("join.margin_needs_order")
    # The shorter of the ways back and ahead does not jump to the next pass.
    ways = np.full((2, *points.shape), np.inf)
    ways[0, 2:] = ways[1, :-2] = points[2:] - points[:-2]
    lengths = np.linalg.norm(ways, axis=2)
    lengths[lengths == 0] = np.inf
    shorter, sites = lengths.argmin(axis=0), np.arange(len(points))
    moving = np.isfinite(lengths[shorter, sites])
    headings = np.tile([1.0, 0.0], (len(points), 1))
    headings[moving] = ways[shorter, sites][moving] / lengths[shorter, sites][moving, None]
    return headings


def _differs(here: Any, there: Any) -> Flags:
    """Where the source has another rate, or none. A logged rate may waver without changing."""
    known = here[~absent(here)]
    if here.dtype.kind != "f" or len(np.unique(known)) <= MOST_RATES:
        return np.asarray(here != there)
    same: Flags = np.abs(here - there) <= CHANGE * span(known)
    return ~same
