"""Each reading beside those of other passes (docs/methods.md, Yield logs)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geoxr.core.harvest.track import Track
from geoxr.core.runtime.arrays import Flags, Floats, Integers, blocks

# More neighbours would steady their median, and blur the edge of a patch.
_EACH_SIDE = 6
# In swaths: beyond this a reading says little of another.
_FARTHEST = 2.5
_AT_ONCE = 100_000
# So many neighbours that share a reading's departure make it a patch.
_WITNESSES = 2


@dataclass(frozen=True)
class Neighbours:
    """Of the yields around each reading: the median, and the second lowest and second highest.

    They are NaN for a reading with too few neighbours.
    """

    median: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(
        cls,
        points: Floats,
        track: Track | None,
        passes: Integers,
        width: float,
        yields: Floats,
        trusted: Flags,
        wanted: Flags,
    ) -> Self:
        """The `trusted` neighbours of the `wanted` readings. Without a track, the nearest."""
        found, known = np.full((3, len(yields)), np.nan), np.flatnonzero(trusted)
        if len(known) <= 2 * _EACH_SIDE:
            return cls(*found)
        tree, rows = (
            scipy.spatial.KDTree(points[known], balanced_tree=False),
            np.flatnonzero(wanted),
        )
        across = None if track is None else width * track.across
        for own in (rows[part] for part in blocks(len(rows), _AT_ONCE)):
            if across is None:
                near = known[tree.query(points[own], 2 * _EACH_SIDE + 1)[1]]
                other = near != own[:, None]
            else:
                sides = [tree.query(points[own] + s * across[own], _EACH_SIDE) for s in (1, -1)]
                gaps, near = (np.hstack(each) for each in zip(*sides, strict=True))
                near = known[near]
                other = (passes[near] != passes[own, None]) & (gaps < _FARTHEST * width)
            values, count = np.sort(np.where(other, yields[near], np.inf)), other.sum(axis=1)
            enough = np.flatnonzero(count > _WITNESSES)
            values, count = values[enough], count[enough]
            ranks = [(count - 1) // 2, count // 2, np.full_like(count, _WITNESSES - 1)]
            below, above, low, high = (
                values[np.arange(len(count)), rank] for rank in (*ranks, count - _WITNESSES)
            )
            found[:, own[enough]] = (below + above) / 2, low, high
        return cls(*found)
