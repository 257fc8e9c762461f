"""Sites from geometries: a point is one, and so is a plot, at its centre."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoxr.errors import refusal


def areas_of(geometries: Any) -> NDArray[np.object_] | None:
    """The geometries, if they are all polygons."""
    import shapely

    geometries = np.asarray(geometries, dtype=object)
    dimensions = shapely.get_dimensions(geometries[_filled(geometries)])
    return geometries if dimensions.size and (dimensions == 2).all() else None


def site_coordinates(geometries: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The x and y of shapely points, or of polygons' centroids; NaN for a feature without one."""
    import shapely

    geometries = np.asarray(geometries, dtype=object)
    if areas_of(geometries) is not None:
        geometries = shapely.centroid(geometries)
    filled = _filled(geometries)
    other = filled & (shapely.get_num_coordinates(geometries) != 1)
    if other.any():
        at = int(other.argmax())
        raise refusal("coordinates.mixed_geometry", feature=at + 1, kind=geometries[at].geom_type)
    points = np.full((len(geometries), 2), np.nan)
    points[filled] = shapely.get_coordinates(geometries[filled])
    return points[:, 0].copy(), points[:, 1].copy()


def _filled(geometries: NDArray[np.object_]) -> NDArray[np.bool_]:
    import shapely

    return np.asarray(~(shapely.is_missing(geometries) | shapely.is_empty(geometries)))
