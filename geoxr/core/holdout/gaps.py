"""The buffer that leaves a site as far from the others as a map's places are from the sites."""

import numpy as np
import scipy

from geoxr.core.holdout.folds import sampled
from geoxr.core.runtime.arrays import Floats

# This many sites and places show the typical gap, and more would only take longer.
_SAMPLE = 2000
# A buffer takes out about this many sites at most, or half of them, so that a model is left.
_MOST_LEFT = 1000


def matching_buffer(
    sites: Floats, places: Floats, others: Floats | None = None
) -> tuple[float | None, bool]:
    """The buffer that makes the two median gaps equal, and whether one is wide enough to.

    It is None where a site that leaves alone is already that far from the others. The gaps are
    to the sites themselves, or to the `others` that another response has.
    """
    others = sites if others is None else others
    tree = scipy.spatial.KDTree(others, balanced_tree=False)
    wanted = np.median(tree.query(places[sampled(len(places), 5 * _SAMPLE)])[0])
    some, most = sites[sampled(len(sites), _SAMPLE)], min(len(others) // 2 + 1, _MOST_LEFT)

    def nearest(count: int) -> Floats:
        found = tree.query(some, k=count)[0]
        others: Floats = np.where(found[:, :1] > 0, found[:, :-1], found[:, 1:])
        return others

    count = 2
    while np.median((gaps := nearest(count))[:, -1]) < wanted and count < most:
        count = min(4 * count, most)
    if np.median(gaps[:, 0]) >= wanted:
        return None, True
    widest = float(np.median(gaps[:, -1]))
    low, high = 0.0, min(wanted, widest)
    for _ in range(12):
        middle = (low + high) / 2
        left = np.median(np.where(gaps > middle, gaps, np.inf).min(axis=1))
        low, high = (middle, high) if left < wanted else (low, middle)
    return float(f"{high:.3g}"), bool(widest >= wanted)
