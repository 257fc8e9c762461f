"""Universal kriging by the textbook formula, with the whole covariance of its errors."""

import numpy as np

from tests.fields import arrays, dense_covariance


def dense_kriging(ds, places, nugget, sill, reach):
    """The mean of z ~ a at a table of places, and the covariance of the signal's errors."""
    points, design, y = arrays(ds)
    n, rows = len(y), np.column_stack([np.ones(len(places)), places.a])
    joint = dense_covariance(np.vstack([points, places[["x", "y"]]]), 0, sill, reach)
    system = np.block([[joint[:n, :n] + nugget * np.eye(n), design], [design.T, np.zeros((2, 2))]])
    right = np.vstack([joint[:n, n:], rows.T])
    weights = np.linalg.solve(system, right)
    return y @ weights[:n], joint[n:, n:] - right.T @ weights
