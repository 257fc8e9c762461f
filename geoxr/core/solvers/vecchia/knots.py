"""Places without data that fill a field's gaps and surround it.

Seen from a gap, the nearest sites all lie on one side. Knots give a place neighbours all round,
and carry to it what the other sides know. They are finest next to the sites.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.vecchia.tree import BITS, Tree

# As complex numbers, places sort and compare whole.
_Places: TypeAlias = NDArray[np.complex128]

# A square with this many places is ringed with knots, this many of its sides deep. A lower count
# and a deeper ring give a closer map from more knots.
_CROWD, _DEPTH = 6, 3
# A knot is needless within this share of a side from a site.
_CLEARANCE = 0.7
# There are at most this many more knots than sites, which keeps the time linear.
_SPARE = 2000


def knots(tree: Tree) -> tuple[Floats, Floats]:
    """The knots, and the number of places in the fullest square that each one rings."""
    places = tree.lattice.view(complex)[tree.first_at_each_place(), 0]
    steps = np.arange(1 - _DEPTH, _DEPTH + 1)
    ring = (steps[:, None] + 1j * steps).ravel()
    ring = ring[np.abs(ring - (0.5 + 0.5j)) < _DEPTH]
    found, crowds = np.empty(0, complex), np.empty(0)
    for bit in range(BITS - 2, -1, -1):
        side = 2.0**bit
        squares, counts = _squares(places, side)
        fullest = np.argsort(-counts)[: np.count_nonzero(counts >= _CROWD)]
        if not len(fullest):
            break
        corners, first = np.unique(squares[fullest, None] + ring, return_index=True)
        corners *= side
        nearest = tree.nearest(tree.origin + tree.unit * _pairs(corners), 1)[:, 0]
        clear = np.abs(tree.lattice.view(complex)[nearest, 0] - corners) > _CLEARANCE * side
        clear &= ~np.isin(corners, found)
        if len(found) + clear.sum() > len(places) + _SPARE:
            break
        found = np.append(found, corners[clear])
        crowds = np.append(crowds, counts[fullest[first[clear] // len(ring)]])
    return tree.origin + tree.unit * _pairs(found), crowds


def crowding(tree: Tree, length: float) -> float:
    """How many sites a site shares a square with, on average, if its side is about `length`."""
    side = float(2 ** np.clip(np.round(np.log2(length / tree.unit)), 0, BITS))
    counts = _squares(tree.lattice.view(complex)[:, 0], side)[1]
    return float(counts @ counts / counts.sum())


def _squares(places: _Places, side: float) -> tuple[_Places, Integers]:
    """The squares that hold places, and their counts. Hilbert's curve visits each one once."""
    squares = np.floor(_pairs(places) / side).view(complex)[:, 0]
    starts = np.flatnonzero(np.append(True, squares[1:] != squares[:-1]))
    return squares[starts], np.diff(starts, append=len(places))


def _pairs(places: _Places) -> Floats:
    return places.view(float).reshape(-1, 2)
