"""Zones in which several maps are alike, by k-means."""

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Floats, Integers

# Starts guard against a poor local optimum, and are compared on this many cells at most.
_STARTS, _SEARCHED_CELLS = 20, 5000
_MOST_ROUNDS = 300


def clusters(maps: Floats, count: int) -> Integers:
    """Each cell's cluster, from `maps` (map, cell), which are standardized first.

    Clusters are numbered from 1 in the order of their mean over those maps. There are fewer than
    `count` if the cells have fewer distinct values.

    >>> clusters(np.array([[9.0, 8.0, 1.0, 2.0], [500.0, 600.0, 100.0, 100.0]]), 2)
    array([2, 2, 1, 1])
    """
    spread = maps.std(axis=1, keepdims=True)
    # Rounding alone must not give a flat map a pattern.
    spread[spread <= 1e-12 * np.abs(maps).max(axis=1, keepdims=True)] = np.inf
    cells = np.ascontiguousarray(((maps - maps.mean(axis=1, keepdims=True)) / spread).T)
    generator = np.random.default_rng(0)
    some = cells[generator.permutation(len(cells))[:_SEARCHED_CELLS]]
    found = (_settled(some, _spread_out(some, count, generator)) for _ in range(_STARTS))
    centres = _settled(cells, min(found, key=lambda each: each[1])[0])[0]
    centres = centres[np.argsort(centres.mean(axis=1), kind="stable")]
    numbers: Integers = scipy.cluster.vq.vq(cells, centres)[0].astype(np.int64) + 1
    return numbers


def _spread_out(cells: Floats, count: int, generator: np.random.Generator) -> Floats:
    """The start of k-means++, which stops once every cell lies on a centre."""
    centres = [cells[generator.integers(len(cells))]]
    gaps = np.full(len(cells), np.inf)
    while len(centres) < count:
        gaps = np.minimum(gaps, ((cells - centres[-1]) ** 2).sum(axis=1))
        if gaps.max() < 1e-20:
            break
        centres.append(generator.choice(cells, p=gaps / gaps.sum()))
    return np.array(centres)


def _settled(cells: Floats, centres: Floats) -> tuple[Floats, float]:
    """Lloyd's rounds until no cell moves: the centres, and the sum of squares about them."""
    before = None
    for _ in range(_MOST_ROUNDS):
        nearest, distances = scipy.cluster.vq.vq(cells, centres, check_finite=False)
        if np.array_equal(nearest, before):  # type: ignore[arg-type]
            break
        before, sizes = nearest, np.bincount(nearest)
        sums = np.array([np.bincount(nearest, column) for column in cells.T]).T
        centres = sums[sizes > 0] / sizes[sizes > 0, None]
    return centres, float(distances @ distances)
