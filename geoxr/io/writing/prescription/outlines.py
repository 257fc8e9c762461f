"""Polygons of equal rates, which meet without gaps and are cut to the boundary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from geoxr import notices
from geoxr.core.decisions.patches import patches_of
from geoxr.core.decisions.rates import Settings, round_step
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.intake.coordinates.crs import WGS84, parse_crs, transform
from geoxr.io.extras import optional
from geoxr.results.prescription import Cells, RateMap

# Rates with more values than this would need a polygon for each cell, so they keep three digits.
# That moves no rate, and hence no total, by more than half a percent.
_MOST_EXACT, _DIGITS = 256, 3
# Past so many patches, which are slow to write and to load, they are rounded to a step of 2% to 5%
# of their mean instead, unless that moves the total by this share.
_MOST_PATCHES, _STEPS_IN_MEAN, _DRIFT = 40_000, 50, 0.002
# A straight side bends in degrees. Cut to this share of the field, it strays by millimetres.
_LONGEST_SIDE = 0.05


def rate_polygons(cells: Cells, maps: Sequence[RateMap]) -> tuple[Any, Floats]:
    """Single polygons in the campaign's coordinates, and the rates on (map, polygon).

    Where one label's map ends before another's, its rate is 0.
    """
    import shapely

    rates = [_shortened(np.nan_to_num(each.rates)) for each in maps]
    inside = np.logical_or.reduce([np.isfinite(each.rates) for each in maps])
    patches = inside.astype(np.int64)
    for own in rates:
        parts, values = patches_of(own)
        patches = patches_of(patches * np.int64(len(values)) + parts)[0]
    polygons, patch = _traced(cells, np.where(inside, patches + 1, 0))
    if cells.boundary is not None:
        cut = np.isin(patch, patches[cells.shares() < 1] + 1)
        polygons[cut] = shapely.intersection(polygons[cut], _dense(cells.boundary))
    polygons, part = single_parts(polygons)
    cell = np.zeros(patches.max() + 2, dtype=np.int64)
    cell[patches.ravel() + 1] = np.arange(patches.size)
    return polygons, np.array([own.ravel()[cell[patch[part]]] for own in rates])


def field_outline(cells: Cells, maps: Sequence[RateMap]) -> Any:
    """The boundary, or else the outline of the cells that have a rate."""
    import shapely

    if cells.boundary is not None:
        return _dense(cells.boundary)
    inside = np.logical_or.reduce([np.isfinite(each.rates) for each in maps])
    polygons = single_parts(_traced(cells, inside.astype(np.int64))[0])[0]
    return _dense(shapely.multipolygons(shapely.simplify(polygons, 0)))


def to_wgs84(geometries: Any, crs: Any) -> Any:
    """In longitude and latitude. Longitudes run on past 180° where a field lies across it."""
    import shapely

    degrees: Any = parse_crs(WGS84)

    def moved(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        longitude, latitude = transform(x, y, crs, degrees)
        return longitude - 360 * np.round((longitude - longitude[0]) / 360), latitude

    return shapely.transform(geometries, moved, interleaved=False)


def single_parts(geometries: Any) -> tuple[Any, Integers]:
    """Valid polygons, each with the index of the geometry that it is part of."""
    import shapely

    geometries = np.array(geometries, dtype=object)
    faulty = ~shapely.is_valid(geometries)
    geometries[faulty] = shapely.make_valid(geometries[faulty])
    parts, first = shapely.get_parts(geometries, return_index=True)
    parts, second = shapely.get_parts(parts, return_index=True)
    areas = shapely.area(parts)
    # Cutting leaves lines, and slivers that are rounding.
    kept = areas > 1e-13 * areas.sum()
    return parts[kept], first[second][kept]


def _shortened(rates: Floats) -> Floats:
    if len(np.unique(rates)) <= _MOST_EXACT:
        return rates
    scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.maximum(rates, 1e-9 * rates.max()))))
    shortened: Floats = np.round(rates * scale) / scale
    if len(patches_of(shortened)[1]) <= _MOST_PATCHES:
        return shortened
    stepped = Settings(round_step(float(rates[rates > 0].mean()), _STEPS_IN_MEAN)).nearest(rates)
    return stepped if abs(stepped.sum() / rates.sum() - 1) < _DRIFT else shortened


def _traced(cells: Cells, patches: Integers) -> tuple[Any, Integers]:
    """The outline of each patch above 0, and its number."""
    import shapely

    features = optional("rasterio.features", notices.phrase("export.writing_polygons"))
    shapes = list(features.shapes(patches.astype(np.int32), mask=patches > 0))
    rings = [ring for shape, _ in shapes for ring in shape["coordinates"]]
    corners = np.array([corner for ring in rings for corner in ring], dtype=np.int64)
    corners, ring = _with_junctions(
        corners, np.repeat(np.arange(len(rings)), list(map(len, rings))), patches
    )
    points = np.column_stack([cells.x[corners[:, 0]], cells.y[corners[:, 1]]])
    counts = [len(shape["coordinates"]) for shape, _ in shapes]
    polygons = shapely.polygons(
        shapely.linearrings(points, indices=ring), indices=np.repeat(np.arange(len(shapes)), counts)
    )
    faulty = ~shapely.is_valid(polygons)
    polygons[faulty] = shapely.make_valid(polygons[faulty])
    return polygons, np.array([number for _, number in shapes], dtype=np.int64)


def _with_junctions(corners: Integers, ring: Integers, patches: Integers) -> tuple[Any, Integers]:
    """The rings with a vertex wherever a neighbour has one, so that they still meet in degrees."""
    moves = np.diff(corners, axis=0, append=corners[-1:])
    moves[np.diff(ring, append=-1) != 0] = 0
    counts = np.maximum(np.abs(moves).sum(axis=1), 1)
    own = np.repeat(np.arange(len(corners)), counts)
    along = np.arange(len(own)) - (np.cumsum(counts) - counts)[own]
    nodes = corners[own] + along[:, None] * np.sign(moves)[own]
    is_vertex = np.zeros(np.add(patches.shape, 1), dtype=bool)
    is_vertex[corners[:, 1], corners[:, 0]] = True
    stride = max(int(_LONGEST_SIDE * max(patches.shape)), 1)
    kept = is_vertex[nodes[:, 1], nodes[:, 0]] | (nodes.sum(axis=1) % stride == 0)
    return nodes[kept], ring[own][kept]


def _dense(outline: Any) -> Any:
    import shapely

    size = np.ptp(np.reshape(outline.bounds, (2, 2)), axis=0).max()
    return shapely.segmentize(outline, _LONGEST_SIDE * size)
