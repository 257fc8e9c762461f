"""A field's outline, in a campaign's coordinates."""

import functools
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoxr import notices
from geoxr.core.model import footprint
from geoxr.errors import refusal, warn
from geoxr.intake.cells.headers import fold
from geoxr.intake.cells.table import Table
from geoxr.intake.coordinates.axes import Axes
from geoxr.intake.coordinates.crs import Floats
from geoxr.intake.coordinates.placement import follow
from geoxr.intake.sources import to_table
from geoxr.io.features.gis import read_layer
from geoxr.io.files import LAYERS, kind_of, reading
from geoxr.io.places.targets import locate, table_in
from geoxr.io.places.walks import walked_areas
from geoxr.io.read_options import NaValues, Options
from geoxr.notices import Notice

_RING_COLUMN = re.compile(
    "(part|ring|polygon|shape|f)?id|parte?|ring|anel|anillo|hole|buraco|polygon|poligono|piece|"
    "group|grupo|field|talhao|lote|vertexpart(ring)?|l[123]"
)

Columns = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Boundary:
    """The whole `area`, and the `polygons` that it was drawn as, even where they adjoin.

    `columns` are the source's attributes, each with a value for every polygon. `sampled` says that
    it is only the ground that the sites cover.
    """

    area: Any
    polygons: list[Any]
    columns: Columns = field(default_factory=dict)
    sampled: bool = False

    @property
    def bounds(self) -> tuple[float, ...]:
        return tuple(self.area.bounds)


def read_boundary(boundary: Any, campaign: xr.Dataset, na_values: NaValues = None) -> Any:
    """A shapely Polygon or MultiPolygon around the campaign's sites.

    `boundary` is the path of a GIS file or of a table of vertices, a shapely geometry, a
    GeoDataFrame or GeoSeries, a table in memory, or an array of shape (k, 2). The word
    ``"samples"``, unless a file has that name, stands for the ground that the sites cover.
    """
    return read_polygons(boundary, campaign, na_values).area


def read_polygons(boundary: Any, campaign: xr.Dataset, na_values: NaValues = None) -> Boundary:
    """The same, with each of its polygons."""
    if isinstance(boundary, Boundary):
        return boundary
    if _is_samples(boundary):
        return replace(_of_area(_sampled_ground(campaign)), sampled=True)
    if not isinstance(boundary, str | os.PathLike):
        return _around_sites(_from_object(boundary, campaign), campaign)
    with reading(boundary) as file:
        kind = kind_of(file)
        if kind in LAYERS:
            layer = read_layer(file, kind, Options(), shape="Polygon")
            found = _from_shapes(layer.geometries, layer.crs, campaign, layer.fields)
        else:
            found = _from_vertices(table_in(file, kind, campaign, na_values), campaign)
        return _around_sites(found, campaign)


def _of_area(area: Any) -> Boundary:
    import shapely

    return Boundary(area, list(shapely.get_parts(area)))


def _is_samples(boundary: Any) -> bool:
    named = isinstance(boundary, str | os.PathLike) and os.fspath(boundary) == "samples"
    return named and not Path(boundary).is_file()


def _sampled_ground(campaign: xr.Dataset) -> Any:
    points = np.column_stack([campaign["x"], campaign["y"]])
    if (area := footprint.outline(points[np.isfinite(points).all(axis=1)])) is None:
        raise refusal("boundary.sites_on_a_line")
    return area


def _from_object(boundary: Any, campaign: xr.Dataset) -> Boundary:
    import shapely

    if isinstance(boundary, shapely.Geometry):
        return _from_shapes([boundary], None, campaign, {})
    if isinstance(boundary, pd.DataFrame | pd.Series) and hasattr(boundary, "geom_type"):
        columns = {str(name): own for name, own in pd.DataFrame(boundary).items()}
        columns = {name: own for name, own in columns.items() if own.dtype.name != "geometry"}
        columns = {str(boundary.index.name or ""): boundary.index} | columns
        return _from_shapes(boundary.geometry.to_numpy(), boundary.crs, campaign, columns)
    if isinstance(boundary, Mapping) and boundary:
        shapes = list(boundary.values())
        if all(isinstance(shape, shapely.Geometry) for shape in shapes):
            return _from_shapes(shapes, None, campaign, {"": list(boundary)})
    if isinstance(boundary, pd.DataFrame) and list(boundary.columns) == [0, 1]:
        boundary = boundary.to_numpy()
    if isinstance(boundary, pd.DataFrame | Mapping | xr.Dataset):
        return _from_vertices(to_table(boundary), campaign)
    if isinstance(boundary, list | tuple) and boundary and shapely.is_geometry(boundary[0]).all():
        return _from_shapes(boundary, None, campaign, {})
    try:
        x, y = np.asarray(boundary, dtype=np.float64).T
        x[0]
    except (TypeError, ValueError, IndexError) as error:
        raise refusal("boundary.wrong_type", type=type(boundary).__name__) from error
    return _from_vertices(to_table({"x": x, "y": y}), campaign)


def from_geometries(geometries: Any, crs: Any, campaign: xr.Dataset) -> Any:
    """The area that shapes in this CRS enclose, in the campaign's coordinates."""
    return _from_shapes(geometries, crs, campaign, {}).area


def _from_shapes(geometries: Any, crs: Any, campaign: xr.Dataset, columns: Columns) -> Boundary:
    import shapely

    parts, rows = shapely.get_parts(np.asarray(geometries, dtype=object), return_index=True)
    parts, within = shapely.get_parts(parts, return_index=True)
    filled = ~shapely.is_empty(parts)
    parts, rows = parts[filled], rows[within][filled]
    if not parts.size:
        raise refusal("boundary.no_geometry")
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise refusal("boundary.infinite_vertex")

    def move(points: Floats) -> Floats:
        return np.column_stack(follow(Axes(*points.T), crs, campaign, "boundary"))

    parts = shapely.transform(parts, move)
    dimensions = shapely.get_dimensions(parts)
    if dimensions.max() == 2:
        polygons = [_valid(part) for part in parts[dimensions == 2]]
        own = {name: np.asarray(values)[rows[dimensions == 2]] for name, values in columns.items()}
        return Boundary(shapely.union_all(polygons), polygons, own)
    # A GPS records the edge of a field as a track, or as a point at each corner.
    lines = parts[dimensions == 1]
    if not lines.size:
        return _from_rings([shapely.get_coordinates(parts)], {})
    _require_projected(shapely.get_coordinates(lines))
    return _combined(walked_areas(lines), {})


def _from_vertices(table: Table, campaign: xr.Dataset) -> Boundary:
    """The area of rings that are told apart by a column, by gaps, or by each one's closing."""
    axes, placed = locate(table, campaign, "boundary")
    points = np.column_stack([placed.x, placed.y])
    located = ~np.isnan(axes.x) & ~np.isnan(axes.y)
    half = np.isnan(axes.x) != np.isnan(axes.y)
    if half.any():
        raise refusal("boundary.incomplete_vertex", row=table.row(int(half.argmax())))
    breaks = ~located[:-1]
    labelled = False
    for column in table.columns:
        codes = pd.factorize(column.values[located])[0]
        changes = codes[1:] != codes[:-1]
        # An id that changes on every row numbers the vertices, not the rings.
        if _RING_COLUMN.fullmatch(fold(column.header)) and 3 * (changes.sum() + 1) <= len(codes):
            breaks[np.flatnonzero(located)[:-1][changes]] = True
            labelled |= bool(changes.any())
    if table.rows is not None and not labelled and located.all():
        breaks |= _blank_rows_between_rings(points, table.rows)
    runs = np.split(np.arange(len(points)), np.flatnonzero(breaks) + 1)
    runs = [run[located[run]] for run in runs]
    rings = [(run[0], ring) for run in runs for ring in _closed_rings(points[run])]
    firsts = [first for first, _ in rings]
    columns = {column.header: column.values[firsts] for column in table.columns}
    return _from_rings([ring for _, ring in rings], columns)


def _blank_rows_between_rings(points: Floats, rows: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which vertices end a ring because a blank row follows. Others are stray blank rows."""
    import shapely

    gaps = np.diff(rows) > 1
    pieces = np.split(points, np.flatnonzero(gaps) + 1)
    # Rings that return to their first vertex need no gap to tell them apart.
    closes = (points[3:] == points[0]).all(axis=1).any()
    if closes or len(pieces) == 1 or min(map(len, pieces)) < 3:
        return np.zeros_like(gaps)
    _require_projected(points)
    polygons = [_valid(shapely.Polygon(piece)) for piece in pieces]
    holed = any(polygons[0].contains(polygon) for polygon in polygons[1:])
    if shapely.Polygon(points).is_valid and not holed:
        raise refusal("boundary.ambiguous_blank_row", row=rows[gaps.argmax()])
    return gaps


def _closed_rings(points: Floats) -> list[Floats]:
    rings: list[Floats] = []
    start = 0
    while start < len(points):
        returns = np.flatnonzero((points[start + 3 :] == points[start]).all(axis=1))
        end = start + 4 + int(returns[0]) if returns.size else len(points)
        if not rings or (points[start:end] != rings[-1][0]).any():
            rings.append(points[start:end])
        start = end
    return rings


def _from_rings(rings: list[Floats], columns: Columns) -> Boundary:
    """The area that rings enclose."""
    import shapely

    polygons = []
    for ring in rings:
        if len(ring) < 3:
            raise refusal("boundary.short_ring", count=len(ring))
        _require_projected(ring)
        polygon = shapely.Polygon(ring)
        polygons.append(_valid(polygon))
        if not polygon.is_valid and abs(polygons[-1].area - polygon.area) > 0.01 * polygon.area:
            raise refusal("boundary.crosses_itself", detail=shapely.is_valid_reason(polygon))
    return _combined(polygons, columns)


def _combined(polygons: list[Any], columns: Columns) -> Boundary:
    """One inside another is a hole."""

    def combine(area: Any, ring: Any) -> Any:
        return area.difference(ring) if area.covers(ring) else area.union(ring)

    area = functools.reduce(combine, sorted(polygons, key=lambda polygon: -polygon.area))
    # What a hole shares with the area is its edge, which has no area.
    return Boundary(area, [(polygon & area).buffer(0) for polygon in polygons], columns)


def _require_projected(points: Floats) -> None:
    if np.isnan(points).any():
        raise refusal("boundary.outside_crs")


def _valid(polygon: Any) -> Any:
    import shapely

    _require_projected(shapely.get_coordinates(polygon))
    if polygon.is_valid:
        return polygon
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


def _around_sites(boundary: Boundary, campaign: xr.Dataset) -> Boundary:
    import shapely

    area = boundary.area
    if not area.area > 0:
        raise refusal("boundary.no_area")
    x, y = campaign["x"].to_numpy(), campaign["y"].to_numpy()
    shapely.prepare(area)
    inside = int(shapely.intersects_xy(area, x, y).sum())
    sites = shapely.multipoints(np.column_stack([x, y])[~np.isnan(x + y)])
    # A small plot between the sites holds none of them, but is a fair place to predict.
    if not inside and not area.intersects(sites.convex_hull):
        raise refusal("boundary.misses_sites", boundary=_extent(area), sites=_extent(sites))
    if not inside:
        warn(notices.warning("boundary.holds_no_site"))
    return boundary


def _extent(geometry: Any) -> Notice:
    west, south, east, north = geometry.bounds
    return notices.phrase("boundary.extent", west=west, east=east, south=south, north=north)
