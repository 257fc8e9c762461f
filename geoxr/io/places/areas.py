"""Polygons that a map is averaged over, each with its label."""

import math
import numbers
import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from geoxr import limits
from geoxr.errors import refusal
from geoxr.intake.cells.codes import is_measured, names_groups
from geoxr.intake.cells.headers import fold, words_of
from geoxr.intake.cells.table import Column
from geoxr.io.features.gis import read_layer
from geoxr.io.files import Kind, kind_of, reading
from geoxr.io.places.boundary import from_geometries, read_boundary
from geoxr.io.read_options import Options

_LAYERS = (Kind.GIS, Kind.GEOJSON, Kind.KML)
_FIELD_WORDS = (
    "field fld fieldid fieldno talhao gleba lote lot parcel parcela parcelle paddock potrero campo "
    "schlag plot"
)
# What a header says of a column of numbers, from the likeliest label to the least likely.
_FIELD, _CODE, _IDENTIFIER, _UNKNOWN = range(4)

Attribute = tuple[str, Any]


def read_areas(areas: Any, campaign: xr.Dataset) -> dict[Any, Any]:
    """Each area as a shapely geometry in the campaign's coordinates.

    `areas` is a GIS file, a GeoDataFrame or GeoSeries, a list of polygons, a mapping of labels to
    polygons, or else one area in any form that a boundary takes. Labels come from the first text
    attribute that tells the areas apart, or a frame's own index, or else from the areas' own
    numbers, or else count from 1.
    """
    import shapely

    columns: list[Attribute] = []
    shapes: Any = None
    crs = None
    if isinstance(areas, str | os.PathLike):
        with reading(areas) as file:
            if (kind := kind_of(file)) in _LAYERS:
                layer = read_layer(file, kind, Options(), shape="Polygon")
                shapes, crs, columns = layer.geometries, layer.crs, list(layer.fields.items())
                if isinstance(layer.identifiers, Column):
                    columns.append(("id", layer.identifiers.values))
    elif isinstance(areas, pd.DataFrame | pd.Series) and hasattr(areas, "geom_type"):
        shapes, crs = areas.geometry.to_numpy(), areas.crs
        columns = [("", areas.index), *((str(k), v) for k, v in pd.DataFrame(areas).items())]
    elif isinstance(areas, Mapping) and all(map(_is_shape, areas.values())):
        shapes, columns = list(areas.values()), [("", list(map(str, areas)))]
    elif isinstance(areas, list | tuple) and all(map(_is_shape, areas)):
        shapes = areas
    elif _is_shape(areas):
        shapes = [areas]
    if shapes is None:
        return {1: read_boundary(areas, campaign)}
    if not 1 <= len(shapes) <= limits.AREAS:
        raise refusal("boundary.count_of_areas", most=limits.AREAS, count=len(shapes))
    labels = _labels(columns, len(shapes))
    for label, shape in zip(labels, shapes, strict=True):
        if shape is None or shape.is_empty or shapely.get_dimensions(shape) < 2:
            raise refusal("boundary.area_is_no_polygon", label=repr(label))
    return {
        label: from_geometries([shape], crs, campaign)
        for label, shape in zip(labels, shapes, strict=True)
    }


def _is_shape(value: object) -> bool:
    import shapely

    return isinstance(value, shapely.Geometry)


def _labels(columns: list[Attribute], count: int) -> list[Any]:
    """The areas' own names, or else their own numbers, or else a count from 1."""
    counted = list(range(1, count + 1))
    numbered = []
    for header, column in columns:
        values = list(column)
        indexed = isinstance(column, pd.Index) and column.name and column.dtype.kind in "iu"
        texts = all(isinstance(value, str) and value for value in values)
        if (indexed or texts) and len(set(values)) == count:
            return values
        if not is_measured(header) and not isinstance(column, pd.Index):
            numbered.append((_rank(header), list(map(_number, values))))
    for rank, values in sorted(numbered, key=lambda each: each[0]):
        distinct = set(values) - {None}
        if rank == _FIELD and 2 * len(distinct) > count:
            return _of_one_kind(values) if len(distinct) == count else _told_apart(values)
        if len(distinct) < count or (rank == _IDENTIFIER and values == list(range(count))):
            continue
        # Under an unknown header, numbers serve only if a count would be mistaken for them.
        if rank != _UNKNOWN or (values != counted and distinct <= set(range(1, 2 * count))):
            return _of_one_kind(values)
    return counted


def _rank(header: str) -> int:
    words = {fold(header), *words_of(header)}
    if fold(header) in ("id", "fid", "objectid", "gid", "ogcfid"):
        return _IDENTIFIER
    if not words.isdisjoint(_FIELD_WORDS.split()):
        return _FIELD
    return _CODE if names_groups(header) else _UNKNOWN


def _number(value: Any) -> int | str | None:
    """A label: a whole number as such, any other number as text, and None for a missing one."""
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        return None
    return int(float(value)) if float(value).is_integer() else str(value)


def _of_one_kind(values: list[Any]) -> list[Any]:
    return values if all(isinstance(value, int) for value in values) else list(map(str, values))


def _told_apart(values: list[Any]) -> list[str]:
    """Labels for the polygons of fields that are in several parts, or have no number."""
    labels = ["unnumbered" if value is None else str(value) for value in values]
    totals, seen = Counter(labels), Counter[str]()
    for at, label in enumerate(labels):
        seen[label] += 1
        labels[at] = f"{label} (part {seen[label]})" if totals[label] > 1 else label
    return labels
