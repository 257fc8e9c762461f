"""How the cells of a grid cover a field. See "Prescriptions" in `docs/methods.md`."""

from typing import Any

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Flags, Floats, Integers

# A share of a cell below this is rounding.
_NOTHING = 1e-7


def shares_inside(boundary: Any, x: Floats, y: Floats) -> Floats:
    """The exact share of each cell, on (y, x), that lies in polygons within these rising edges.

    By Green's theorem, each piece of the outline adds the signed area to its right along its row.
    That takes one pass over the grid, where clipping would take one intersection for each cell.

    >>> import shapely
    >>> shares_inside(shapely.box(0.5, 0, 2, 1.5), np.arange(3.0), np.arange(3.0))
    array([[0.5 , 1.  ],
           [0.25, 0.5 ]])
    """
    import shapely

    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(boundary)))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    corners, x, y = corners - (x[0], y[0]), x - x[0], y - y[0]
    joined = ring[1:] == ring[:-1]
    start, end = _cut(corners[:-1][joined], corners[1:][joined], x, y)
    middle, widths, heights = (start + end) / 2, np.diff(x), np.diff(y)
    column, row = cell_of(x, middle[:, 0]), cell_of(y, middle[:, 1])
    fall = (start[:, 1] - end[:, 1]) / heights[row]
    right = (x[column + 1] - middle[:, 0]) / widths[column]
    changes = np.zeros((len(heights), len(widths) + 1))
    np.add.at(changes, (row, column), fall * right)
    np.add.at(changes, (row, column + 1), fall * (1 - right))
    shares: Floats = np.cumsum(changes[:, :-1], axis=1)
    shares[shares < _NOTHING] = 0
    shares[shares > 1 - _NOTHING] = 1
    return shares


def cell_of(edges: Floats, positions: Floats) -> Integers:
    """The cell of each position along an axis, or the outermost one."""
    return np.searchsorted(edges[1:-1], positions, "right")


def nearest_known(known: Flags, wanted: Flags) -> tuple[Integers, Floats]:
    """For each wanted cell, the flat index of the nearest known one, and its distance in cells."""
    index, lacking = np.flatnonzero(wanted), ~known[wanted]
    distance = np.zeros(len(index))
    if lacking.any():
        rim = np.flatnonzero(known & ~scipy.ndimage.binary_erosion(known))
        tree = scipy.spatial.KDTree(np.column_stack(np.divmod(rim, known.shape[1])))
        distance[lacking], at = tree.query(
            np.column_stack(np.divmod(index[lacking], known.shape[1]))
        )
        index[lacking] = rim[at]
    return index, distance


def _cut(start: Floats, end: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The segments, cut wherever they cross an edge."""
    every = np.arange(len(start))
    segments, along = [every, every], [np.zeros(len(start)), np.ones(len(start))]
    for a, b, edges in zip(start.T, end.T, (x, y), strict=True):
        first = np.searchsorted(edges, np.minimum(a, b), "right")
        counts = np.maximum(np.searchsorted(edges, np.maximum(a, b)) - first, 0)
        own = np.repeat(every, counts)
        crossed = first[own] + np.arange(len(own)) - (np.cumsum(counts) - counts)[own]
        segments.append(own)
        along.append((edges[crossed] - a[own]) / (b - a)[own])
    segment, share = np.concatenate(segments), np.concatenate(along)
    order = np.lexsort((share, segment))
    segment, share = segment[order], share[order]
    points = start[segment] + share[:, None] * (end - start)[segment]
    same = segment[1:] == segment[:-1]
    return points[:-1][same], points[1:][same]
