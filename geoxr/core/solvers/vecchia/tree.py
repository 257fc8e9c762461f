"""The max-min ordering, and searches for the nearest earlier sites.

Sites are stored along a Hilbert curve, so that neighbours in the field are neighbours in memory.
Runs of that order form the leaves of a binary tree of boxes, in which node k has the children 2k
and 2k + 1. Places are rounded to a lattice first, so that ties break the same way whatever the
sites' order, origin or unit.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geoxr.core.model.compiled import kernel
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers, blocks

_LEAF = 16
BITS = 30


@dataclass(frozen=True, eq=False)
class Tree:
    """`stored` lists the sites in storage order, in which the other arrays are."""

    stored: Integers
    origin: Floats
    unit: float
    lattice: Floats
    boxes: Floats
    rank: Integers
    first_rank: Integers

    @classmethod
    def of(cls, points: Floats) -> Self:
        origin = points.min(axis=0)
        unit = float(np.ptp(points, axis=0).max()) / (2**BITS - 1)
        lattice = np.rint((points - origin) / unit)
        stored = np.argsort(_hilbert(lattice), kind="stable")
        lattice = lattice[stored]
        low, high = (_fold(np.minimum, sign * lattice, np.inf) for sign in (1, -1))
        boxes = np.hstack([low, -high])
        middle = int(((lattice - lattice.mean(axis=0)) ** 2).sum(axis=1).argmin())
        rank = _max_min(lattice, boxes, middle)
        return cls(stored, origin, unit, lattice, boxes, rank, _fold(np.minimum, rank, len(rank)))

    def earlier(self, count: int) -> Integers:
        """Each site's nearest sites among those before it, (site, count), padded with −1."""
        return self._search(self.lattice, self.rank, self.rank, count)

    def others(self, count: int) -> Integers:
        """Each site's nearest sites but itself."""
        return self._search(self.lattice, np.full_like(self.rank, len(self.rank)), self.rank, count)

    def nearest(self, targets: Floats, count: int) -> Integers:
        """Each target's nearest sites."""
        all_sites = np.full(len(targets), len(self.rank), dtype=np.int32)
        places = np.ascontiguousarray((targets - self.origin) / self.unit)
        return self._search(places, all_sites, all_sites, count)

    def neighbors_of(self, targets: Floats, count: int, response: Integers | None) -> Integers:
        """The sites to krige each target from."""
        return self.nearest(targets, count)

    def ranked(self, rank: Integers) -> "Tree":
        """The same sites in another order. One whose rank is their number is never found."""
        rank = rank.astype(self.rank.dtype)
        own = self.stored, self.origin, self.unit, self.lattice, self.boxes
        return Tree(*own, rank, _fold(np.minimum, rank, len(rank)))

    def first_at_each_place(self) -> Integers:
        """Where each run of sites that share a place begins."""
        return np.flatnonzero(np.append(True, np.diff(self.lattice, axis=0).any(axis=1)))

    def along_curve(self, targets: Floats) -> Integers:
        """An order of the targets in which those that follow each other are close."""
        places = np.clip((targets - self.origin) / self.unit, 0, 2**BITS - 1)
        return np.argsort(_hilbert(np.ascontiguousarray(places)))

    def _search(self, places: Floats, before: Integers, own: Integers, count: int) -> Integers:
        found = np.empty((len(places), count), dtype=np.int32)
        tree = self.lattice, self.boxes, self.rank, self.first_rank
        threads.each(
            lambda rows: _nearest(*tree, places[rows], before[rows], own[rows], found[rows]),
            blocks(len(places), 2048),
        )
        return found


def _fold(combine: np.ufunc, values: Floats, empty: float) -> Floats:
    """Each node's combination of its sites' values."""
    leaves = combine.reduceat(values, np.arange(0, len(values), _LEAF))
    width = 1 << (len(leaves) - 1).bit_length()
    nodes = np.full((2 * width, *values.shape[1:]), empty, dtype=values.dtype)
    nodes[width : width + len(leaves)] = leaves
    while width > 1:
        level = nodes[width : 2 * width]
        nodes[width // 2 : width] = combine(level[::2], level[1::2])
        width //= 2
    return nodes


@kernel
def _hilbert(lattice: Floats) -> Integers:
    keys = np.empty(len(lattice), np.int64)
    for site in range(len(lattice)):
        x, y, key = int(lattice[site, 0]), int(lattice[site, 1]), 0
        for bit in range(BITS - 1, -1, -1):
            right, up = (x >> bit) & 1, (y >> bit) & 1
            key = 4 * key + ((3 * right) ^ up)
            if not up:
                x, y = (~y, ~x) if right else (y, x)
        keys[site] = key
    return keys


@kernel
def _gap(boxes: Floats, node: int, x: float, y: float) -> float:
    """The squared distance to a node's box."""
    across = max(boxes[node, 0] - x, x - boxes[node, 2], 0.0)
    along = max(boxes[node, 1] - y, y - boxes[node, 3], 0.0)
    return float(across * across + along * along)


@kernel
def _max_min(lattice: Floats, boxes: Floats, site: int) -> Integers:
    """Each site's place in the order in which the next is the farthest from those before it."""
    n, width = len(lattice), len(boxes) // 2
    rank = np.empty(n, np.int32)
    gap, widest = np.full(n, np.inf), np.full(2 * width, -1.0)
    for node in range(1, 2 * width):
        if boxes[node, 0] < np.inf:
            widest[node] = np.inf
    visited = np.empty(2 * width, np.int64)
    for place in range(n):
        rank[site], gap[site] = place, -1.0
        x, y = lattice[site, 0], lattice[site, 1]
        visited[0], count, at = 1, 1, 0
        while at < count:
            node, at = visited[at], at + 1
            if node >= width:
                largest = -1.0
                for other in range((node - width) * _LEAF, min((node - width + 1) * _LEAF, n)):
                    square = (lattice[other, 0] - x) ** 2 + (lattice[other, 1] - y) ** 2
                    gap[other] = min(gap[other], square)
                    largest = max(largest, gap[other])
                widest[node] = largest
                continue
            for child in (2 * node, 2 * node + 1):
                if _gap(boxes, child, x, y) <= widest[child]:
                    visited[count], count = child, count + 1
        for at in range(count - 1, -1, -1):
            node = visited[at]
            if node < width:
                widest[node] = max(widest[2 * node], widest[2 * node + 1])
        node = 1
        while node < width:
            node = 2 * node + (widest[2 * node + 1] > widest[2 * node])
        site = (node - width) * _LEAF
        while gap[site] != widest[node]:
            site += 1
    return rank


@kernel
def _nearest(
    lattice: Floats,
    boxes: Floats,
    rank: Integers,
    first_rank: Integers,
    places: Floats,
    before: Integers,
    own: Integers,
    found: Integers,
) -> None:
    """Fill `found` with the nearest sites whose rank is below `before` and is not `own`.

    Sites within reach are gathered unsorted. Now and then the nearest are kept, which shortens it.
    The reach starts at a guess from the last place's, and a search that falls short is repeated.
    """
    n, width, most = len(lattice), len(boxes) // 2, found.shape[1]
    room, stack, spread = 2 * most, np.empty(128, np.int64), np.inf
    squares, sites = np.empty((2, room + _LEAF + 1)), np.empty((2, room + _LEAF + 1), np.int32)
    for row in range(len(places)):
        x, y, count = places[row, 0], places[row, 1], 0
        for margin in (1.5, 4.0, np.inf):
            reach, count = margin * (spread / max(before[row], 1) + 1), 0
            stack[0], top = 1, 1
            while top:
                top -= 1
                node = stack[top]
                if first_rank[node] >= before[row] or _gap(boxes, node, x, y) >= reach:
                    continue
                if node < width:
                    nearer = _gap(boxes, 2 * node + 1, x, y) < _gap(boxes, 2 * node, x, y)
                    stack[top], stack[top + 1] = 2 * node + 1 - nearer, 2 * node + nearer
                    top += 2
                    continue
                for site in range((node - width) * _LEAF, min((node - width + 1) * _LEAF, n)):
                    square = (lattice[site, 0] - x) ** 2 + (lattice[site, 1] - y) ** 2
                    squares[0, count], sites[0, count] = square, site
                    allowed = (rank[site] < before[row]) & (rank[site] != own[row])
                    count += allowed & (square < reach)
                if count > room:
                    _sort(squares, sites, count)
                    count, reach = most, squares[0, most - 1]
            if count >= most:
                break
        _sort(squares, sites, count)
        # The area that holds so many sites shrinks as more of them are allowed.
        spread = squares[0, most - 1] * before[row] if count >= most else np.inf
        for at in range(most):
            found[row, at] = sites[0, at] if at < count else -1


@kernel
def _sort(squares: Floats, sites: Integers, count: int) -> None:
    """Sort the start of the first rows by way of the second. Ties keep their order.

    Counting the smaller ones takes no branch, and for so few that beats any cleverer way.
    """
    for at in range(count):
        square, place = squares[0, at], 0
        for other in range(count):
            place += (squares[0, other] < square) | ((squares[0, other] == square) & (other < at))
        squares[1, place], sites[1, place] = square, sites[0, at]
    for at in range(count):
        squares[0, at], sites[0, at] = squares[1, at], sites[1, at]
