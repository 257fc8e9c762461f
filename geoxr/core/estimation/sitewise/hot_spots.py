"""Telling a real hot spot from outliers.

The model takes the errors to be independent, so where the nugget is large it prefers calling
six high neighbours six outliers. That they agree with each other says otherwise. The likelihood
and the estimates stay the model's own, and `hot_spot_surface` gives the group back to the map.
See "Site-wise heavy tails" in `docs/methods.md`.
"""

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.sitewise.local_median import robust_scale
from geoxr.core.runtime.arrays import Flags, Floats

_DOUBTED = 0.5
_NEAREST, _AROUND = 4, 8
_CHANCE = 0.05


def hot_spots(fitted: Fitted) -> Flags:
    """The groups of extreme sites that agree, and that are too large to be outliers met by chance.

    A group needs a down-weighted site whose value two of its four nearest share.
    """
    n, points = fitted.field.n, fitted.field.rows.places
    weights, departure = fitted.weights, fitted.cavities()[0]
    scale = robust_scale(departure)
    doubted = np.flatnonzero(
        (weights < _DOUBTED * np.median(weights)) & (np.abs(departure) > 3 * scale)
    )
    if n <= _AROUND or not doubted.size:
        return np.zeros(n, dtype=bool)
    around = scipy.spatial.KDTree(points).query(points[doubted], k=_AROUND + 1)[1]
    # Two values agree if they differ by little against their departure, and by no more than noise.
    tolerance: Floats = np.minimum(0.4 * np.abs(departure[doubted]), 4 * scale)[:, None]
    agrees = np.abs(fitted.residual[around] - fitted.residual[doubted, None]) < tolerance
    links = doubted[np.nonzero(agrees)[0]], around[agrees]
    graph = scipy.sparse.coo_array((np.ones(len(links[0])), links), shape=(n, n))
    group = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    seeds = doubted[agrees[:, : _NEAREST + 1].sum(axis=1) >= 3]

    # The doubted sites elsewhere, on the same side, say how common such outliers are.
    side = (departure > 0).astype(np.int64)
    counts = np.zeros((2, n))
    np.add.at(counts, (side[doubted], group[doubted]), 1)
    others = counts.sum(axis=1)[side[seeds]] - counts[side[seeds], group[seeds]]
    size = np.bincount(group)[group[seeds]]
    # The expected number of them that have size − 1 more among their size + 1 nearest.
    expected = others * scipy.special.bdtrc(size - 2, size + 1, others / n)
    return np.isin(group, group[seeds[expected < _CHANCE]])
