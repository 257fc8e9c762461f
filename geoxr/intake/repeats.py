"""Samples that share a place: copies of one row, and true replicates.

Two samples at one place differ by the nugget alone. If all such samples are equal, the likelihood
grows without bound as the nugget goes to 0, whatever the other sites say.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import scipy

from geoxr.core.runtime.arrays import Floats, Integers

# Sites within this share of the usual spacing are at one place, as when a copy's coordinates were
# rounded. A wider share would join the closest pairs of a nested design.
_SAME_PLACE = 0.005
# Above this many sites a near copy cannot outweigh the rest, and the search for one costs time.
_SEARCHED_SITES = 10_000


def groups(columns: Iterable[Any]) -> Integers:
    """A number for each distinct row of these columns, counting up in the order of the rows."""
    codes: Any = 0
    for column in columns:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return np.asarray(codes)


def firsts(codes: Integers) -> Integers:
    """For each row, the first one of its group."""
    first: Integers = np.unique(codes, return_index=True)[1][codes]
    return first


def originals(points: Floats, y: Floats, modelled: list[Any], others: Iterable[Any]) -> Integers:
    """For each sample, the earlier one that it repeats, or else itself.

    `modelled` are the formula's columns, and `others` the rest of the table. Equal values are
    kept as data where other replicates differ, if a column tells them apart or rounding explains
    them: leaving them out would then inflate the nugget.
    """
    place, own = _places(points), np.arange(len(y))
    if place.max() == own[-1]:
        return own
    alike = groups([place, *modelled])
    order = np.lexsort((y, place))
    gaps = np.diff(y[order])[np.diff(place[order]) == 0]
    if not gaps.any() or alike.max() == own[-1]:
        return firsts(alike)
    # Rounding that makes some replicates equal leaves about as many a step or two apart.
    near = np.count_nonzero((gaps > 0) & (gaps < 2.5 * np.diff(np.unique(y)).min()))
    if 2 * near >= np.count_nonzero(gaps == 0):
        return own
    return firsts(groups([alike, *others]))


def _places(points: Floats) -> Integers:
    """A number for each place."""
    exact = groups([points[:, 0] + 1j * points[:, 1]])
    if len(points) > _SEARCHED_SITES or exact.max() < 4:
        return exact
    tree = scipy.spatial.KDTree(points[np.unique(exact, return_index=True)[1]])
    spacing = np.median(tree.query(tree.data, k=[5])[0])
    pairs = tree.query_pairs(_SAME_PLACE * spacing, output_type="ndarray")
    if not len(pairs):
        return exact
    graph = scipy.sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(tree.n, tree.n))
    return groups([scipy.sparse.csgraph.connected_components(graph, directed=False)[1][exact]])
