"""The zones of a map as polygons, in the campaign's CRS or in degrees."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr.intake.coordinates.crs import WGS84, parse_crs, transform
from geoxr.results.maps import cell_edges, gridded


def dissolved(ds: xr.Dataset, numbers: xr.DataArray | None = None) -> dict[int, Any]:
    """Each zone that has cells, as one geometry. `numbers` gives other zones than its own."""
    import rasterio.features
    import shapely

    numbers = gridded(ds, "zone_class") if numbers is None else numbers
    classes = numbers.fillna(0).to_numpy().astype(np.int32)
    x, y = (cell_edges(ds, axis) for axis in "xy")
    parts: dict[int, list[Any]] = {}
    for shape, zone in rasterio.features.shapes(classes, mask=classes > 0):
        parts.setdefault(int(zone), []).append(shapely.geometry.shape(shape))

    def placed(column: Any, row: Any) -> tuple[Any, Any]:
        return x[column.astype(int)], y[row.astype(int)]

    return {
        zone: shapely.transform(
            shapely.union_all(shapely.make_valid(parts[zone])), placed, interleaved=False
        )
        for zone in sorted(parts)
    }


def in_degrees(ds: xr.Dataset, polygon: Any, crs: Any) -> Any:
    """A zone in longitude and latitude, cut where it crosses 180°, as GeoJSON demands."""
    import shapely

    degrees: Any = parse_crs(WGS84)

    def moved(x: Any, y: Any) -> tuple[Any, Any]:
        longitude, latitude = transform(x, y, crs, degrees)
        return longitude - 360 * np.round((longitude - longitude[0]) / 360), latitude

    # Long edges get more vertices, so that neighbours still meet once the edges have bent.
    step = polygon.length / 200
    if "grid_x" in ds["pred_mean"].dims:
        step = min(np.abs(np.diff(cell_edges(ds, axis))).min() for axis in "xy")
    whole = shapely.transform(shapely.segmentize(polygon, 1.0001 * step), moved, interleaved=False)
    if whole.bounds[0] >= -180 and whole.bounds[2] <= 180:
        return whole
    parts = []
    for turn in (-360, 0, 360):
        side = shapely.make_valid(whole) & shapely.box(turn - 180, -90, turn + 180, 90)
        pieces = shapely.get_parts(shapely.get_parts(shapely.affinity.translate(side, -turn)))
        parts += [piece for piece in pieces if piece.area > 0]
    return shapely.MultiPolygon(parts)
