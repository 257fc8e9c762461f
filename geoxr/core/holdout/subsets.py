"""Folds of all the sites, as a model of only some of them sees them."""

import numpy as np

from geoxr.core.holdout.folds import Folds
from geoxr.core.runtime.arrays import Flags, Integers


def scoring(folds: Folds, wanted: Flags) -> Folds:
    """The same, with only the `wanted` of the scored sites."""
    if wanted.all():
        return folds
    kept, fold = np.unique(folds.fold[wanted], return_inverse=True)
    return Folds(folds.points, folds.scored[wanted], fold, folds.left[kept])


def among(folds: Folds, sites: Integers) -> Folds:
    """The same for these sites, which are in order and include those that are scored."""
    if len(sites) == len(folds.points):
        return folds
    left = folds.left[:, sites]
    left.sort_indices()
    return Folds(folds.points[sites], np.searchsorted(sites, folds.scored), folds.fold, left)
