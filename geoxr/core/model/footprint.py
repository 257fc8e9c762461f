"""The ground that the sites cover: less than their hull, where a field has bays or holes."""

from typing import Any

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Floats

# A place is in a gap if it is this many of the sites' spacings from all of them. With less, the
# chance gaps of a scattered survey would count.
_GAP = 2.0
# These trade the precision of the spacing and of the empty share for time.
_MOST_SITES, _PROBES = 50_000, 100


def spacing(points: Floats) -> float | None:
    """The length that three quarters of Delaunay's triangles stay within. None on a line.

    A triangle's longest side spans two passes of a machine, however close the fixes along them.
    """
    if len(points) > _MOST_SITES:
        points = points[np.random.default_rng(0).choice(len(points), _MOST_SITES, replace=False)]
    try:
        corners = points[scipy.spatial.Delaunay(points - points.mean(axis=0)).simplices]
    except scipy.spatial.QhullError:
        return None
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    return float(np.quantile(sides.max(axis=1), 0.75))


def gaps(points: Floats) -> tuple[float, float]:
    """The share of the sites' hull that is far from all of them, and how far that is at least."""
    import shapely

    if (step := spacing(points)) is None:
        return 0.0, 0.0
    axes = np.linspace(points.min(axis=0), points.max(axis=0), _PROBES).T
    probes = np.column_stack([each.ravel() for each in np.meshgrid(*axes)])
    probes = probes[shapely.contains_xy(shapely.linestrings(points).convex_hull, *probes.T)]
    far = scipy.spatial.KDTree(points).query(probes)[0] > _GAP * step
    return float(far.sum() / max(len(far), 1)), _GAP * step


def outline(points: Floats) -> Any:
    """The polygons that hold the sites and the ground between them, but no gap. None on a line."""
    import shapely

    if (step := spacing(points)) is None:
        return None
    # One site in each small cell gives the same outline, in far less time.
    kept = np.unique(np.floor(points / (step / 3)), axis=0, return_index=True)[1]
    discs = shapely.buffer(shapely.points(points[kept]), _GAP * step, quad_segs=4)
    # Shrinking the discs' union leaves a margin of about half a spacing around the outer sites.
    return shapely.union_all(discs).buffer((0.55 - _GAP) * step).simplify(step / 50)
