"""Which sites leave together when one is predicted."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from geoxr import limits
from geoxr.core.runtime.arrays import Flags, Floats, Integers, blocks
from geoxr.core.runtime.lazy import lazy
from geoxr.errors import refusal

# A search for neighbours returns this many at a time, which trades memory for calls.
_FOUND = 2**21
# A group with more members than this is quicker to leave out of a tree of its own.
_MANY_MEMBERS = 500


@dataclass(frozen=True, eq=False)
class Folds:
    """Each of the `scored` sites has a `fold`, whose row of `left` marks the sites that leave."""

    points: Floats
    scored: Integers
    fold: Integers
    left: "scipy.sparse.csr_array"

    @classmethod
    def of(
        cls,
        points: Floats,
        groups: Integers | None = None,
        buffer: float | None = None,
        scored: Integers | None = None,
    ) -> Self:
        """Each site or group, with all that lies within `buffer` of it.

        `scored` lists the sites to predict, in order. By default it is all.
        """
        n = len(points)
        scored = np.arange(n) if scored is None else scored
        fold = np.arange(len(scored))
        if groups is not None:
            fold = np.unique(groups[scored], return_inverse=True)[1]
        folds, sites = fold, scored
        if groups is not None:
            # A group leaves whole, however few of its sites are scored.
            sites = np.flatnonzero(np.isin(groups, groups[scored]))
            folds = np.searchsorted(np.unique(groups[scored]), groups[sites])
        if buffer is not None:
            near, sites = _within(points[sites], points, buffer)
            folds = folds[near]
        return cls(points, scored, fold, _marks(folds, sites, (fold.max() + 1, n)))

    def among(self, points: Floats, own: slice, reach: Floats, groups: Integers | None) -> Self:
        """The same folds among more rows, of which these sites are the `own`.

        Any other row leaves with a scored site that is within its `reach`, or in its group.
        """
        scored, others = self.scored + own.start, np.delete(np.arange(len(points)), own)
        before = self.left.tocoo()
        pairs = [(before.row, before.col + own.start)]
        for buffer in np.unique(reach[others]):
            some = others[reach[others] == buffer]
            near, rows = _within(points[scored], points[some], float(buffer))
            pairs.append((self.fold[near], some[rows]))
        if groups is not None:
            fold = np.full(groups.max() + 1, -1)
            fold[groups[scored]] = self.fold
            some = others[fold[groups[others]] >= 0]
            pairs.append((fold[groups[some]], some))
        folds, rows = (np.concatenate(each) for each in zip(*pairs, strict=True))
        left = _marks(folds, rows, (len(self.sizes), len(points)))
        return replace(self, points=points, scored=scored, left=left)

    @property
    def sizes(self) -> Integers:
        """How many sites leave in each fold."""
        sizes: Integers = np.diff(self.left.indptr)
        return sizes

    @lazy
    def members(self) -> list[Integers]:
        """For each fold, the positions among `scored` of the sites that it predicts."""
        order = np.argsort(self.fold, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.fold))[:-1])

    def leaving(self, fold: int) -> Integers:
        """A fold's sites, in order."""
        sites: Integers = self.left.indices[self.left.indptr[fold] : self.left.indptr[fold + 1]]
        return sites

    def loses_level(self, codes: Integers) -> Flags:
        """For each scored site, whether all the sites of its level leave with it."""
        n = len(codes)
        marks = scipy.sparse.csr_array((np.ones(n), (np.arange(n), codes)))
        gone = (self.left @ marks)[self.fold, codes[self.scored]]
        lost: Flags = np.ravel(gone) == np.bincount(codes)[codes[self.scored]]
        return lost

    def nearest_kept(
        self, count: int, points: Floats | None = None, among: Flags | None = None
    ) -> Integers:
        """Each scored site's nearest sites that stay, (site, count), padded with −1.

        `points` gives the sites in other coordinates, such as stretched ones, and `among` marks
        those to choose from.
        """
        points = self.points if points is None else points
        choice = np.arange(len(points)) if among is None else np.flatnonzero(among)
        found = np.full((len(self.scored), count), -1, dtype=np.int32)
        crowded = np.bincount(self.fold) > _MANY_MEMBERS
        for fold in np.flatnonzero(crowded).tolist():
            kept, rows = choice[~np.isin(choice, self.leaving(fold))], self.members[fold]
            if width := min(count, len(kept)):
                near = _nearest(
                    scipy.spatial.KDTree(points[kept]), points[self.scored[rows]], width
                )
                found[rows, :width] = kept[near]
        pending, reach = np.flatnonzero(~crowded[self.fold]), count + 1
        tree = scipy.spatial.KDTree(points[choice], balanced_tree=False)
        while pending.size:
            reach = min(reach, len(choice))
            for part in blocks(len(pending), _FOUND // reach):
                rows = pending[part]
                near = choice[_nearest(tree, points[self.scored[rows]], reach)]
                stays = ~self._leaves(rows, near)
                first = np.argsort(~stays, axis=1, kind="stable")[:, :count]
                kept = np.take_along_axis(np.where(stays, near, -1), first, axis=1)
                found[rows, : min(count, reach)] = kept
            pending = pending[(found[pending, -1] < 0) & (reach < len(choice))]
            reach *= 3
        return found

    @lazy
    def gaps(self) -> Floats:
        """Each scored site's distance to the nearest site that stays."""
        near = self.nearest_kept(1)[:, 0]
        gaps = np.linalg.norm(self.points[self.scored] - self.points[near], axis=1)
        return np.where(near < 0, np.inf, gaps)

    @lazy
    def _keys(self) -> Integers:
        starts = np.arange(len(self.sizes), dtype=np.int64) * len(self.points)
        keys: Integers = np.repeat(starts, self.sizes) + self.left.indices
        return keys

    def _leaves(self, rows: Integers, sites: Integers) -> Flags:
        keys = self.fold[rows, None].astype(np.int64) * len(self.points) + sites
        at = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        leaves: Flags = self._keys[at] == keys
        return leaves


def sampled(count: int, most: int) -> Integers:
    """Positions of all of `count` things, or of `most` of them, the same each time."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def sampled_with_extremes(sizes: Floats, most: int) -> tuple[Integers, Floats]:
    """Positions of `most` things, with the number that each stands for.

    The largest tenth are taken for certain, since a few spikes can hold most of a sum of squares.
    """
    if len(sizes) <= most:
        return np.arange(len(sizes)), np.ones(len(sizes))
    largest, rest = np.split(np.argsort(-sizes, kind="stable"), [most // 10])
    drawn = np.sort(rest)[sampled(len(rest), most - len(largest))]
    chosen = np.union1d(largest, drawn)
    return chosen, np.where(np.isin(chosen, largest), 1.0, len(rest) / len(drawn))


def _within(places: Floats, points: Floats, buffer: float) -> tuple[Integers, Integers]:
    """Each pair of a place and a point that are no farther apart than this."""
    own, tree = scipy.spatial.KDTree(places), scipy.spatial.KDTree(points)
    if own.count_neighbors(tree, buffer) > limits.BUFFER_PAIRS:
        raise refusal("limit.buffer_pairs", limit=limits.BUFFER_PAIRS, buffer=buffer)
    pairs = own.sparse_distance_matrix(tree, buffer, output_type="ndarray")
    return pairs["i"], pairs["j"]


def _marks(folds: Integers, sites: Integers, shape: tuple[int, int]) -> "scipy.sparse.csr_array":
    left = scipy.sparse.csr_array((np.ones(len(sites), bool), (folds, sites)), shape=shape)
    left.sum_duplicates()
    return left


def _nearest(tree: Any, places: Floats, count: int) -> Integers:
    near: Integers = tree.query(places, k=count)[1].reshape(len(places), count)
    return near
