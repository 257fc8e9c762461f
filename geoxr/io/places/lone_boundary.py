"""A field's outline where there is no campaign yet, so that it settles the coordinates itself."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.errors import GeoxrError, refusal
from geoxr.intake.campaign import from_table
from geoxr.intake.cells.table import Table
from geoxr.intake.coordinates.axes import read_site_axes
from geoxr.intake.sources import to_table
from geoxr.io.features.gis import read_layer
from geoxr.io.files import LAYERS, kind_of, reading
from geoxr.io.places.boundary import read_boundary
from geoxr.io.places.targets import table_in
from geoxr.io.read_options import Options


def read_lone_boundary(boundary: Any, crs: Any) -> tuple[Any, xr.Dataset]:
    """The area, and a campaign of its vertices that has its planar coordinates and their CRS."""
    if not isinstance(boundary, str | os.PathLike):
        frame = _frame(_vertices(boundary), crs)
        return read_boundary(boundary, frame), frame
    with reading(boundary) as file:
        if (kind := kind_of(file)) in LAYERS:
            layer = read_layer(file, kind, Options(), shape="Polygon")
            table = _of_shapes(layer.geometries, layer.crs)
        else:
            table = table_in(file, kind, xr.Dataset({"x": 0.0, "y": 0.0}))
        frame = _frame(table, crs)
    return read_boundary(boundary, frame), frame


def _frame(table: Table, crs: Any) -> xr.Dataset:
    """Other columns, such as a ring's number, would be taken for labels that repeat."""
    columns = list(read_site_axes(table, None, None).columns)
    return from_table(Table(columns, table.rows, points=table.points, crs=table.crs), crs=crs)


def _vertices(boundary: Any) -> Table:
    import shapely

    if isinstance(boundary, pd.DataFrame | pd.Series) and hasattr(boundary, "geom_type"):
        return _of_shapes(boundary.geometry.to_numpy(), boundary.crs)
    if isinstance(boundary, pd.DataFrame) and list(boundary.columns) == [0, 1]:
        boundary = boundary.to_numpy()
    if isinstance(boundary, pd.DataFrame | Mapping | xr.Dataset):
        return to_table(boundary)
    try:
        if np.all(shapely.is_geometry(boundary)):
            return _of_shapes(boundary, None)
        x, y = np.asarray(boundary, dtype=np.float64).T
        x[0]
    except GeoxrError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise refusal("boundary.wrong_type", type=type(boundary).__name__) from error
    return to_table({"x": x, "y": y})


def _of_shapes(shapes: Any, crs: Any) -> Table:
    import shapely

    x, y = shapely.get_coordinates(shapes).T
    if not len(x):
        raise refusal("boundary.no_geometry")
    return Table([], np.arange(1, len(x) + 1), points=(x, y), crs=crs)
