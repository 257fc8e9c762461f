"""The places of a map, as a plan chooses among them: thinned evenly, or on a regular grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.runtime.lazy import lazy

# Samples keep this share of the side of a square of the field's area from its edge, which is 7 m
# in 50 ha. More would leave the map's edge worse, where it is already least sure.
_MARGIN = 0.01
# Fewer places than this many times those wanted are all taken, since thinning would save little.
_SLACK = 1.5
_GRIDS_TRIED = 200


def margin(area: float) -> float:
    """How far from the edge of a field of this area a sample must be."""
    return _MARGIN * math.sqrt(area)


@dataclass(frozen=True, eq=False)
class Places:
    """Points that are about `cell` apart, with their `sizes`. Those `allowed` may be sampled."""

    points: Floats
    sizes: Floats
    allowed: Integers
    cell: float

    def thinned(self, some: Integers, wanted: int, random: Any) -> tuple[Integers, Floats]:
        """One place at random from each of about so many squares, with the size of them all."""
        if len(some) <= _SLACK * wanted:
            return some, self.sizes[some]
        some = random.permutation(some)
        points, side = self.points[some], self.cell * math.sqrt(len(some) / wanted)
        points = points - points.min(axis=0) + side * random.random(2)
        for _ in range(8):
            columns, rows = (points / side).astype(np.int64).T
            keys = columns * (rows.max() + 1) + rows
            _, first, square = np.unique(keys, return_index=True, return_inverse=True)
            if 0.9 < len(first) / wanted < 1.15:
                break
            side *= math.sqrt(len(first) / wanted)
        return some[first], np.bincount(square, self.sizes[some])

    def around(self, chosen: Integers, count: int) -> Integers:
        """The chosen places, and so many allowed ones nearest to each."""
        ranks = np.arange(min(count, len(self.allowed))) + 1
        near = self._allowed.query(self.points[chosen], ranks)[1]
        return np.union1d(chosen, self.allowed[near])

    def regular(self, count: int) -> Integers:
        """The allowed places nearest to a square grid that has this many nodes on the map.

        Of the spacings and offsets that give that many, it is the one that covers the map best.
        """
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        random, found = np.random.default_rng(0), list[Floats]()
        spacing = self.cell * math.sqrt(len(self.points) / count)
        nodes = self.points[:0]
        for trial in range(_GRIDS_TRIED):
            shifts = random.random(2) if trial else np.full(2, 0.5)
            ends = zip(low - self.cell / 2 + shifts * spacing, high + self.cell / 2, strict=True)
            axes = (np.arange(start, end, spacing) for start, end in ends)
            own = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
            gaps = self._every.query(own, p=np.inf, distance_upper_bound=0.51 * self.cell)[0]
            own = own[np.isfinite(gaps)]
            if len(own) >= count and not count <= len(nodes) <= len(own):
                nodes = own
            if len(own) == count:
                found.append(own)
            if len(found) == 8:
                break
            spacing *= np.clip(len(own) / count, 0.5, 2) ** 0.25
        # Some counts fit no grid in a rectangle, and the next larger one loses a few nodes.
        nodes = nodes if len(nodes) else self.points[self.allowed]
        found = found or [nodes[np.linspace(0, len(nodes) - 1, count).astype(int)]]
        some = self.points[:: len(self.points) // 2000 + 1]
        best = min(found, key=lambda own: np.sum(scipy.spatial.KDTree(own).query(some)[0] ** 2))
        places: Integers = self.allowed[self._allowed.query(best)[1]]
        return places

    @lazy
    def _every(self) -> Any:
        return scipy.spatial.KDTree(self.points, balanced_tree=False)

    @lazy
    def _allowed(self) -> Any:
        return scipy.spatial.KDTree(self.points[self.allowed], balanced_tree=False)
