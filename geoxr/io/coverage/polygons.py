"""Polygons, such as a soil map: each place takes the attributes of the one that holds it."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.errors import warn
from geoxr.intake.cells.table import Column, Table, absent
from geoxr.intake.coordinates.crs import Floats, parse_crs
from geoxr.intake.long_table import Dimensions, Rows, group_numbers, read_dimensions
from geoxr.intake.occasions import is_occasion, is_time, pooled_occasions, warn_of_pooling
from geoxr.intake.selection import chosen_columns
from geoxr.io.coverage.frame import Frame

# Places are made into geometries this many at a time, which bounds the memory.
_BLOCK = 200_000
# The places that are checked for stacked polygons: more finds a rarer stack, and takes longer.
_PROBES = 5_000
# A polygon that covers more than this share of another is its rival, not a patch on it.
_RIVAL = 0.9


def sample_polygons(
    table: Table, campaign: xr.Dataset, x: Floats, y: Floats, by: Any, columns: Any
) -> xr.Dataset:
    """Where polygons overlap or meet, the smallest counts, as a patch drawn on a field does."""
    import shapely

    areas: Any = table.areas
    dimensions = read_dimensions(table, by, np.arange(len(areas)))
    # A layer with no attributes but its polygons' names is a map of those.
    own = table.columns or list(filter(None, [table.identifiers]))
    wanted = chosen_columns(replace(table, columns=own), columns, dimensions.columns)
    x, y = Frame.of(parse_crs(table.crs), shapely.total_bounds(areas), campaign).inward(x, y)
    largest_first = np.argsort(-shapely.area(areas), kind="stable")
    valid = shapely.make_valid(areas[largest_first], method="structure")
    rows = dimensions.blank(len(x), len(wanted))
    for start in range(0, len(x), _BLOCK):
        tree = shapely.STRtree(shapely.points(x[start:][:_BLOCK], y[start:][:_BLOCK]))
        ranks, places = tree.query(valid, predicate="intersects")
        np.maximum.at(rows, (dimensions.codes[largest_first[ranks]], start + places), ranks)
    step = len(x) // _PROBES + 1
    probes = shapely.STRtree(shapely.points(x[::step], y[::step]))
    _check_stacks(own, wanted, dimensions, valid[np.argsort(largest_first)], probes)
    return dimensions.variables(wanted, np.where(rows < 0, -1, largest_first[rows]))


def _check_stacks(
    columns: list[Column], wanted: list[Column], dimensions: Dimensions, areas: Any, probes: Any
) -> None:
    """Warn where the polygon that counts hides another, as one year's map hides another's."""
    held, places = probes.query(areas, predicate="contains")
    pooled = group_numbers([places, dimensions.codes[held]])
    if pooled.max(initial=-1) + 1 == len(pooled):
        return
    columns, rows = [c for c in columns if c not in dimensions.columns], np.arange(len(areas))
    # A patch may well differ from its field in crop or in depth of soil.
    times = [column for column in columns if is_time(column.name)]
    if found := pooled_occasions(times, dimensions.codes, rows, lambda: (places, held)):
        warn_of_pooling(found, dimensions, rows, polygons=True)
        return
    first, second = _rivals(areas, pooled, held)
    labels = {column: group_numbers([column.values]) for column in [*columns, *wanted]}
    differ = np.any([labels[c][first] != labels[c][second] for c in wanted], axis=0)
    if not differ.any():
        return
    first, second = first[differ], second[differ]
    parting = [
        column
        for column in sorted(columns, key=lambda c: (not is_occasion(c.name), labels[c].max()))
        if (labels[column][first] != labels[column][second]).all()
        and labels[column].max() < np.bincount(pooled).max()
        and not absent(column.values).any()
    ]
    if parting:
        warn_of_pooling(parting[:1], dimensions, rows, polygons=True)
    else:
        warn(notices.warning("source.stacked_polygons", first=first[0] + 1, second=second[0] + 1))


def _rivals(areas: Any, pooled: Rows, held: Rows) -> tuple[Rows, Rows]:
    """The pairs of polygons that hold one place, and are nearly the same ground."""
    import shapely

    sizes = shapely.area(areas)
    order = np.lexsort((held, sizes[held], pooled))
    pooled, held = pooled[order], held[order]
    smallest = held[np.unique(pooled, return_index=True)[1]][pooled]
    first, second = np.unique([smallest, held], axis=1)
    alike = (first != second) & (sizes[first] > _RIVAL * sizes[second])
    first, second = first[alike], second[alike]
    same = shapely.area(shapely.intersection(areas[first], areas[second])) > _RIVAL * sizes[second]
    return first[same], second[same]
