"""Distances between sites, and ways to divide the sites."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import CACHED, Floats, Integers, blocks


@dataclass(frozen=True)
class Extent:
    """The smallest positive and the largest distance between two sites."""

    smallest: float
    largest: float


def distances(a: Floats, b: Floats) -> Floats:
    """The matrix of distances from each point of `a` to each point of `b`."""
    result: Floats = scipy.spatial.distance.cdist(a, b)
    return result


def distinct(points: Floats) -> Floats:
    """The places that hold one site or more."""
    unique = np.unique(points[:, 0] + 1j * points[:, 1])
    return np.column_stack([unique.real, unique.imag])


def largest_distance(points: Floats) -> float:
    """The diameter of the sites."""
    try:
        rim = points[scipy.spatial.ConvexHull(points).vertices]
    except scipy.spatial.QhullError:  # the sites lie on one line
        rim = points[np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])]
    return max(float(distances(rim[rows], rim).max()) for rows in blocks(len(rim), 256))


def extent(points: Floats) -> Extent:
    """The extent of sites at two places or more."""
    places = distinct(points)
    largest = largest_distance(places)
    tree = scipy.spatial.KDTree(places, balanced_tree=False, compact_nodes=False)
    parts = [places[tree.indices[part]] for part in blocks(len(places), 4 * CACHED)]
    nearest = np.concatenate(threads.each(lambda part: tree.query(part, k=[2])[0], parts))
    # Places that differ by rounding alone are one place.
    apart = nearest[nearest > 1e-9 * largest]
    return Extent(float(apart.min()) if apart.size else 1e-9 * largest, largest)


def widest(extents: Iterable[Extent]) -> Extent:
    """The extent of several separate fields."""
    each = list(extents)
    return Extent(min(own.smallest for own in each), max(own.largest for own in each))


def spread(points: Floats, count: int) -> Integers:
    """`count` sites that cover the field: each is the farthest from those before it."""
    gap = np.full(len(points), np.inf)
    chosen = [int(((points - points.mean(axis=0)) ** 2).sum(axis=1).argmin())]
    x, y = np.ascontiguousarray(points.T)
    while len(chosen) < min(count, len(points)):
        last = chosen[-1]
        np.minimum(gap, (x - x[last]) ** 2 + (y - y[last]) ** 2, out=gap)
        gap[last] = -1.0
        chosen.append(int(gap.argmax()))
    return np.array(chosen)


def patches(points: Floats, size: int, most: int) -> list[Integers]:
    """Compact groups of `size` sites at most: all of them, or `most` from all over the field."""
    x, y = np.ascontiguousarray(points.T)

    def split(sites: Integers, parts: int, wanted: int) -> list[Integers]:
        if wanted == 0 or parts == 1:
            return [sites] if wanted else []
        along = max(x[sites], y[sites], key=np.ptp)
        cut = len(sites) * (parts // 2) // parts
        order = sites[np.argpartition(along, cut)]
        left = split(order[:cut], parts // 2, wanted // 2)
        return left + split(order[cut:], parts - parts // 2, wanted - wanted // 2)

    parts = -(-len(points) // size)
    return split(np.arange(len(points)), parts, min(parts, most))
