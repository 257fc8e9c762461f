"""Polygons that a map is averaged over, each with its label."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from geoxr import limits
from geoxr.errors import GeoxrError
from geoxr.io.features.gis import read_layer
from geoxr.io.files import Kind, kind_of, reading
from geoxr.io.places.boundary import from_geometries, read_boundary
from geoxr.io.read_options import Options

_LAYERS = (Kind.GIS, Kind.GEOJSON, Kind.KML)


def read_areas(areas: Any, campaign: xr.Dataset) -> dict[Any, Any]:
    """Each area as a shapely geometry in the campaign's coordinates.

    `areas` is a GIS file, a GeoDataFrame or GeoSeries, a list of polygons, a mapping of labels to
    polygons, or else one area in any form that a boundary takes. Labels come from the first text
    attribute that tells the areas apart, or else a frame's own index, or else count from 1.
    """
    import shapely

    columns: list[Any] = []
    shapes: Any = None
    crs = None
    if isinstance(areas, str | os.PathLike):
        with reading(areas) as file:
            if (kind := kind_of(file)) in _LAYERS:
                layer = read_layer(file, kind, Options(), shape="Polygon")
                shapes, crs, columns = layer.geometries, layer.crs, list(layer.fields.values())
    elif isinstance(areas, pd.DataFrame | pd.Series) and hasattr(areas, "geom_type"):
        shapes, crs = areas.geometry.to_numpy(), areas.crs
        columns = [areas.index, *(own for _, own in pd.DataFrame(areas).items())]
    elif isinstance(areas, Mapping) and all(map(_is_shape, areas.values())):
        shapes, columns = list(areas.values()), [list(map(str, areas))]
    elif isinstance(areas, list | tuple) and all(map(_is_shape, areas)):
        shapes = areas
    elif _is_shape(areas):
        shapes = [areas]
    if shapes is None:
        return {1: read_boundary(areas, campaign)}
    if not 1 <= len(shapes) <= limits.AREAS:
        raise GeoxrError(f"Give 1 to {limits.AREAS:,} areas, not {len(shapes):,}.")
    labels = next(filter(None, map(_labels, columns)), range(1, len(shapes) + 1))
    for label, shape in zip(labels, shapes, strict=True):
        if shape is None or shape.is_empty or shapely.get_dimensions(shape) < 2:
            raise GeoxrError(f"The area {label!r} is no polygon. Correct it, or leave it out.")
    return {
        label: from_geometries([shape], crs, campaign)
        for label, shape in zip(labels, shapes, strict=True)
    }


def _is_shape(value: object) -> bool:
    import shapely

    return isinstance(value, shapely.Geometry)


def _labels(column: Any) -> list[Any] | None:
    values = list(column)
    named = isinstance(column, pd.Index) and column.name and column.dtype.kind in "iu"
    if named or all(isinstance(value, str) and value for value in values):
        return values if len(set(values)) == len(values) else None
    return None
