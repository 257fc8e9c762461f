"""Telling a real hot spot from outliers.

The model takes the errors to be independent, so where the nugget is large it prefers calling
six high neighbours six outliers. That they agree with each other says otherwise.
"""

import numpy as np
import scipy

from geoxr.core.arrays import Flags, Floats
from geoxr.core.fitted import Fitted
from geoxr.core.sitewise.propagation import cavities
from geoxr.core.sitewise.start import robust_scale

_DOUBTED = 0.5
_NEAREST, _AROUND = 4, 8


def hot_spots(fitted: Fitted) -> Flags:
    """Down-weighted sites whose value two of their four nearest share, and those that join them."""
    n, points = fitted.field.n, fitted.field.points
    weights, departure = fitted.weights, cavities(fitted)[0]
    scale = robust_scale(departure)
    doubted = np.flatnonzero(
        (weights < _DOUBTED * np.median(weights)) & (np.abs(departure) > 3 * scale)
    )
    found = np.zeros(n, dtype=bool)
    if n <= _AROUND or not doubted.size:
        return found
    around = scipy.spatial.KDTree(points).query(points[doubted], k=_AROUND + 1)[1]
    # Two values agree if they differ by little against their departure, and by no more than noise.
    tolerance: Floats = np.minimum(0.4 * np.abs(departure[doubted]), 4 * scale)[:, None]
    agrees = np.abs(fitted.residual[around] - fitted.residual[doubted, None]) < tolerance
    seeds = agrees[:, : _NEAREST + 1].sum(axis=1) >= 3
    while seeds.any():
        found[around[seeds][agrees[seeds]]] = True
        seeds = (agrees & found[around]).any(axis=1) & (agrees & ~found[around]).any(axis=1)
    return found
