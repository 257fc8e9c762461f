"""Telling an interpolated grid from measurements, by its second differences.

See "Interpolated grids" in docs/methods.md.
"""

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Floats

# On a smaller grid, a steep trend can pass for smoothness.
_FEWEST_NODES = 200
# So many nodes settle the ratio to about a tenth of itself.
_TRIED = 2000
# The ratio is 0.625 for noise, and about 0.4 for an exponential field without a nugget. A higher
# limit would catch grids that are hardly finer than their samples, but also levelled heights.
_SMOOTH = 0.16


def looks_interpolated(points: Floats, values: Floats) -> bool:
    """Whether the sites form a regular grid, on which the values are too smooth to be measured."""
    known = np.isfinite(values) & np.isfinite(points).all(axis=1)
    points, values = points[known], values[known]
    if len(values) < _FEWEST_NODES:
        return False
    tried = np.linspace(0, len(values) - 1, min(len(values), _TRIED)).astype(int)
    distance, near = scipy.spatial.KDTree(points).query(points[tried], [2, 3, 4, 5])
    step = np.median(distance[:, 0])
    # An inner node is the centre of its four neighbours. Along a harvester's pass, two of them are
    # twice as far as the others.
    off_centre = np.abs(points[near].mean(axis=1) - points[tried]).sum(axis=1)
    inner = (off_centre < 0.05 * step) & (distance[:, 3] < 1.8 * step)
    if inner.mean() < 0.5:
        return False
    differences = values[near[inner]] - values[tried[inner], None]
    return bool(np.mean(differences.mean(axis=1) ** 2) < _SMOOTH * np.mean(differences**2))
