"""Dense points, such as a yield monitor's: each place takes the mean of those within a radius."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.errors import refusal, warn
from geoxr.intake.assembly import measured
from geoxr.intake.cells.headers import coordinate_axis, split_units
from geoxr.intake.cells.limits import Sides
from geoxr.intake.cells.table import Column, Table
from geoxr.intake.coordinates.crs import Floats
from geoxr.intake.labels import label_columns, row_counters
from geoxr.intake.long_table import Dimensions, Rows, group_numbers, read_dimensions
from geoxr.intake.occasions import is_occasion, pooled_occasions, stacked, warn_of_pooling
from geoxr.intake.selection import chosen_columns
from geoxr.intake.summaries import Summary, summary_of, warn_if_classes
from geoxr.io.coverage.circles import nearest, some_pairs, tree_of, within
from geoxr.io.places.targets import locate

# The default radius is set from about this many sites, which bounds its cost.
_PROBES = 2_000


def sample_points(
    table: Table,
    campaign: xr.Dataset,
    x: Floats,
    y: Floats,
    by: Any,
    columns: Any,
    radius: float | None,
    mixed: bool = True,
) -> xr.Dataset:
    """Each column's mean or commonest class, and the count of the numbers that gave it.

    Unless the points are to be `mixed`, it is the value of the nearest within the radius.
    """
    axes, placed = locate(table, campaign, "points")
    points = np.column_stack([placed.x, placed.y])
    located = np.flatnonzero(~np.isnan(placed.x + placed.y))
    dimensions = read_dimensions(table, by, located)
    used = [*axes.columns, *dimensions.columns, *row_counters(table), *label_columns(table, [])]
    used += [
        c for c in table.columns if (role := coordinate_axis(c.header)) and role.kind != "initials"
    ]
    wanted = _clean(chosen_columns(table, columns, used), asked=columns is not None)
    labels = len(dimensions.blank(len(x), 2 * len(wanted)))
    groups = [located[dimensions.codes == label] for label in range(labels)]
    trees = [tree_of(points[rows]) for rows in groups]
    radius = radius or _usual_radius([tree for tree in trees if tree.n], campaign)
    places, ways = np.column_stack([x, y]), [summary_of(column) for column in wanted]
    dims = [*dimensions.coords, "site"]
    if not mixed:
        picked = [
            nearest(tree, [column.values[rows] for column in wanted], places, radius)
            for tree, rows in zip(trees, groups, strict=True)
        ]
        own = [
            replace(column, values=np.reshape(values, (*dimensions.shape, -1)), sides=None)
            for column, *values in zip(wanted, *picked, strict=True)
        ]
        return xr.Dataset(measured(own, dims, dims), dimensions.coords)
    found = [
        within(tree, [column.values[rows] for column in wanted], places, radius, ways)
        for tree, rows in zip(trees, groups, strict=True)
    ]
    others = [column for column in table.columns if column not in used]
    pooled = _check_pooling(others, dimensions, located, points[located], places, radius)
    summaries = []
    for at, column in enumerate(wanted):
        values, counts = (
            np.reshape([each[at][part] for each in found], (*dimensions.shape, -1))
            for part in (0, 1)
        )
        if ways[at] is Summary.MEAN and not (pooled or is_occasion(column.name)):
            warn_if_classes(column, column.values, values)
        sides = _sides_of_means(column, trees, groups, places, radius)
        sides = None if sides is None else sides.reshape(values.shape)
        summaries += summary(replace(column, values=values, sides=sides), counts, radius, ways[at])
    return xr.Dataset(measured(summaries, dims, dims), dimensions.coords)


def _sides_of_means(
    column: Column, trees: list[Any], groups: list[Rows], places: Floats, radius: float
) -> Sides | None:
    """A mean of limits on one side is such a limit. Warn of the means that mix in other results."""
    if column.sides is None:
        return None
    sides = np.where(np.isnan(column.values), np.nan, column.sides)
    shares = [
        [share for share, _ in within(tree, [sides[rows], np.abs(sides[rows])], places, radius)]
        for tree, rows in zip(trees, groups, strict=True)
    ]
    net, limited = np.nan_to_num(shares).transpose(1, 0, 2)
    if count := int(((limited > 0) & (np.abs(net) < 1)).any(axis=0).sum()):
        warn(notices.warning("detection.averaged", column=column.name, count=count))
    return np.asarray(np.trunc(net), dtype=np.int8)


def _check_pooling(
    columns: list[Column],
    dimensions: Dimensions,
    rows: Rows,
    points: Floats,
    places: Floats,
    radius: float,
) -> bool:
    """Warn, and say so, if rows of several years or depths went into one summary."""
    found = stacked(columns, dimensions, rows, group_numbers(points.T))
    codes = group_numbers([dimensions.codes, *(column.values[rows] for column in found)])
    found += pooled_occasions(
        columns, codes, rows, lambda: some_pairs(tree_of(points), places, radius)
    )
    if found:
        warn_of_pooling(found, dimensions, rows)
    return bool(found)


def summary(
    column: Column, counts: Any, radius: float, way: Summary = Summary.MEAN
) -> list[Column]:
    """A column of summaries that states its radius, with a column of counts if they are numbers."""
    stated = {"radius": radius}
    if column.values.dtype.kind != "f":
        return [replace(column, attrs=column.attrs | stated)]
    base, what = split_units(column.name)[0], "mode" if way is Summary.COMMONEST else "mean"
    described = stated | {"long_name": f"values in the {what} of {base}"}
    return [
        replace(column, attrs=column.attrs | stated | {"cell_methods": way.value}),
        Column(f"{base}_count", counts, described, f"{base}_count"),
    ]


def _clean(columns: list[Column], *, asked: bool) -> list[Column]:
    """Less the columns of numbers that stray text keeps from having a mean."""
    clean = [column for column in columns if "stray_cell" not in column.attrs]
    for column in (column for column in columns if column not in clean):
        cell, row = column.attrs["stray_cell"], column.attrs["stray_row"]
        error = refusal("source.text_among_numbers", column=column.name, cell=cell, row=row)
        if asked or not clean:
            raise error
        warn(replace(error.notice, severity="warning"))
    return clean


def _usual_radius(trees: list[Any], campaign: xr.Dataset) -> float:
    """Half the sites' spacing, or more if it takes more to reach across the gaps in the points.

    Points that are the sites themselves, measured again, get a radius that mixes none of them.
    """
    sites = np.column_stack([campaign["x"], campaign["y"]])
    sites = np.unique(sites[np.isfinite(sites).all(axis=1)], axis=0)
    probes = sites[:: len(sites) // _PROBES + 1]
    if len(sites) < 2:
        raise refusal("source.no_spacing")
    spacing = float(np.median(tree_of(sites).query(probes, 2)[0][:, 1]))
    gaps, repeats = [0.0], bool(trees)
    for tree in trees:
        near = (probes >= tree.mins - spacing / 2) & (probes <= tree.maxes + spacing / 2)
        if near.all(axis=1).any():
            gaps.append(float(np.median(tree.query(probes[near.all(axis=1)])[0])))
        repeats = repeats and tree.n <= 2 * len(sites)
        repeats = repeats and np.median(tree_of(sites).query(tree.data)[0]) < spacing / 100
    # Between parallel passes, the median distance to the nearest is half of the greatest.
    return float(f"{spacing / 30 if repeats else max(spacing / 2, 3 * max(gaps)):.2g}")
