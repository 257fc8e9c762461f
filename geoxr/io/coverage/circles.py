"""Summaries of the points within a radius of each place."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from geoxr.intake.cells.table import absent, take
from geoxr.intake.coordinates.crs import Floats
from geoxr.intake.summaries import Summary, summarise

# Pairs of a place and a point that are held at once: 24 bytes each, against a task's overhead.
_PAIRS = 2_000_000
# What a check looks at: more finds a rarer fault, and takes longer.
_PROBES, _PROBED_PAIRS = 2_000, 300_000


def tree_of(points: Floats) -> Any:
    """A tree that is quick to build, since most points are never asked for."""
    return scipy.spatial.KDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)


def within(
    tree: Any,
    arrays: Sequence[NDArray[Any]],
    places: Floats,
    radius: float,
    summaries: Sequence[Summary] | None = None,
) -> list[tuple[NDArray[Any], NDArray[np.int64]]]:
    """For each array of the tree's points, its summary at each place and the count of its values.

    Without `summaries`, that of numbers is their mean, and that of anything else the commonest.
    """
    levels = [None if a.dtype.kind in "iufb" else _levels(a) for a in arrays]
    found = np.full((len(arrays), len(places)), np.nan)
    counts = np.zeros(found.shape, dtype=np.int64)
    for block, near, points in _pairs(tree, places, radius):
        for at, (array, coded) in enumerate(zip(arrays, levels, strict=True)):
            how = Summary.COMMONEST if coded else summaries[at] if summaries else Summary.MEAN
            values = (coded[0] if coded else array)[points]
            found[at, block], counts[at, block] = summarise(how, values, near, len(block))
    return [
        (row if coded is None else take(coded[1], np.nan_to_num(row, nan=-1).astype(int)), count)
        for row, count, coded in zip(found, counts, levels, strict=True)
    ]


def nearest(
    tree: Any, arrays: Sequence[NDArray[Any]], places: Floats, radius: float
) -> list[NDArray[Any]]:
    """For each array of the tree's points, its value at each place's nearest within the radius."""
    rows, located = np.full(len(places), tree.n), np.isfinite(places).all(axis=1)
    rows[located] = tree.query(places[located], distance_upper_bound=radius)[1]
    return [take(array, np.where(rows < tree.n, rows, -1)) for array in arrays]


def some_pairs(tree: Any, places: Floats, radius: float) -> tuple[Any, Any]:
    """Each pair's place and point, for enough of the places to check a source by."""
    places = places[np.isfinite(places).all(axis=1)]
    places = places[:: len(places) // _PROBES + 1]
    total = tree.query_ball_point(places, radius, return_length=True).sum()
    pairs = tree_of(places[:: total // _PROBED_PAIRS + 1]).sparse_distance_matrix(
        tree, radius, output_type="ndarray"
    )
    return pairs["i"], pairs["j"]


def _levels(values: NDArray[Any]) -> tuple[Floats, NDArray[Any]]:
    """Sorted, so that a tie does not depend on the order of the rows."""
    codes, levels = pd.factorize(values, sort=True)
    return np.where(absent(values), np.nan, codes), levels


def _pairs(tree: Any, places: Floats, radius: float) -> Iterator[tuple[Any, Any, Any]]:
    """Blocks of places, with each pair's position in the block and among the points."""
    located = np.flatnonzero(np.isfinite(places).all(axis=1))
    sizes = tree.query_ball_point(places[located], radius, return_length=True)
    located, sizes = located[sizes > 0], sizes[sizes > 0]
    for block in np.split(located, np.flatnonzero(np.diff(np.cumsum(sizes) // _PAIRS)) + 1):
        if block.size:
            pairs = tree_of(places[block]).sparse_distance_matrix(
                tree, radius, output_type="ndarray"
            )
            yield block, pairs["i"], pairs["j"]
