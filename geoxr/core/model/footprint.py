"""The ground that the sites cover: less than their hull, where a field has bays or holes."""

from typing import Any

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Floats, Integers

# A place is in a gap if it is this many of the sites' spacings from all of them. With less, the
# chance gaps of a scattered survey would count.
_GAP = 2.0
# These trade the precision of the spacing and of the empty share for time.
_MOST_SITES, _PROBES = 50_000, 100
# Grounds overlap if one covers more than this share of another's sites. A smaller share would let
# a few stray fixes join two fields, and a larger one would map two trials as one.
_COVERED = 0.1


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


def hulls(points: Floats, ground: Integers) -> list[Any]:
    """The convex hull of each ground's sites."""
    import shapely

    # GEOS is slow to make many points into a collection, but not into a line, which needs two.
    parts = (points[ground == each] for each in np.unique(ground))
    return [shapely.convex_hull(shapely.linestrings(np.vstack([own, own[:1]]))) for own in parts]


def joined(shapes: list[Any], points: Floats) -> Any:
    """The grounds' shapes as one, with the strips between those that adjoin."""
    import shapely

    if len(shapes) == 1:
        return shapes[0]
    union = shapely.union_all(shapes)
    step = min(spacing(points) or 0.0, union.length)
    closed = union.buffer(step, join_style="mitre").buffer(-step, join_style="mitre")
    return shapely.union_all([union, closed & union.convex_hull])


def overlap(points: Floats, ground: Integers) -> bool:
    """Whether grounds, numbered from 0, lie on top of each other and not apart or side by side."""
    import shapely

    counts, covered = np.bincount(ground), np.zeros(len(points), bool)
    for number, hull in enumerate(hulls(points, ground) if len(counts) > 1 else []):
        shapely.prepare(hull := hull.buffer(1e-6 * np.ptp(points, axis=0).max()))
        inside = np.flatnonzero(shapely.intersects_xy(hull, *points.T) & (ground != number))
        # A field may lie in a bay of another's hull.
        if inside.size and (area := outline(points[ground == number])) is not None:
            inside = inside[shapely.intersects_xy(area, *points[inside].T)]
        covered[inside] = True
        if (np.bincount(ground, covered) > _COVERED * counts).any():
            return True
    return False
