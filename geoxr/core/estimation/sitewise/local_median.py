"""First weights, from residuals against a local median.

A Gaussian fit would absorb outliers into the spatial signal, and leave nothing to down-weight.
"""

import numpy as np
import scipy

from geoxr.core.model.field import Field
from geoxr.core.runtime.arrays import Floats

# The median of a site and its four nearest sets two wild neighbours aside, and keeps three or
# more that agree.
_NEAREST = 5
_NORMAL_MAD = 0.6745
_ORDINARY = 2.5


def first_weights(field: Field) -> Floats:
    """1 for a site that is in line with its surroundings, and falling with the square beyond."""
    residual = field.response
    for _ in range(10):
        root = np.sqrt(
            np.minimum(1, 1.345 * robust_scale(residual) / np.maximum(abs(residual), 1e-300))
        )
        gamma = np.linalg.lstsq(field.basis * root[:, None], field.response * root)[0]
        residual = field.response - field.basis @ gamma
    tree = scipy.spatial.KDTree(field.rows.places)
    nearest = tree.query(field.rows.places, k=min(_NEAREST, field.n))[1]
    limit = _ORDINARY * robust_scale(residual - np.median(residual[nearest[:, 1:]], axis=1))
    departure = np.abs(residual - np.median(residual[nearest], axis=1))
    weights: Floats = (limit / np.maximum(departure, limit)) ** 2
    return weights


def robust_scale(values: Floats) -> float:
    """A robust standard deviation about zero, which stays positive if most values are tied."""
    size = np.abs(values)
    return float(max(np.median(size) / _NORMAL_MAD, 1e-3 * size.mean(), 1e-150))
