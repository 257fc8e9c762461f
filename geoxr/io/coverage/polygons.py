"""Polygons, such as a soil map: each place takes the attributes of the one that holds it."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr.intake.crs import Floats, parse_crs
from geoxr.intake.long_table import read_dimensions
from geoxr.intake.matching import chosen_columns
from geoxr.intake.table import Table
from geoxr.io.coverage.frame import Frame

# Places are made into geometries this many at a time, which bounds the memory.
_BLOCK = 200_000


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
    return dimensions.variables(wanted, np.where(rows < 0, -1, largest_first[rows]))
