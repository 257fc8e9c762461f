"""Vecchia's neighbours where the readings of a pass share errors.

A log is far denser along its passes than across them, so the nearest readings come from few
passes, whose errors they cannot tell from the field. See "Passes" in `docs/methods.md`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from geoxr.core.model.compiled import kernel
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.vecchia.tree import Tree

# The share of a reading's neighbours that are the nearest in its own pass.
_OWN = 0.3
# These shares of a target's neighbours are the nearest among the first 1/k of the sites in the
# max-min order, which are spread evenly. They trade detail nearby for more passes.
_THINNED = ((4, 0.3), (16, 0.25))


@dataclass(frozen=True, eq=False)
class PassTree(Tree):
    """`apart` has the same sites in the same max-min order, with the passes set far apart."""

    passes: Integers
    apart: Tree

    @classmethod
    def with_passes(cls, tree: Tree, passes: Integers) -> Self:
        """`passes` are in the sites' own order."""
        passes = np.unique(passes[tree.stored], return_inverse=True)[1]
        square = np.column_stack(np.divmod(passes, math.isqrt(int(passes.max())) + 1))
        apart = Tree.of(tree.lattice + 3 * tree.lattice.max() * square)
        own = {each.name: getattr(tree, each.name) for each in fields(Tree)}
        return cls(**own, passes=passes, apart=apart.ranked(tree.rank[apart.stored]))

    def earlier(self, count: int) -> Integers:
        return self._with_own(super().earlier(count), self.apart.earlier)

    def others(self, count: int) -> Integers:
        return self._with_own(super().others(count), self.apart.others)

    def neighbors_of(self, targets: Floats, count: int, response: Integers | None) -> Integers:
        places = np.ascontiguousarray((targets - self.origin) / self.unit)
        nearest, shares = self.nearest(targets, count), [int(s * count) for _, s in _THINNED]
        lists = [(nearest, count - sum(shares))]
        for (thinning, _), share in zip(_THINNED, shares, strict=True):
            before = np.full(len(targets), len(self.rank) // thinning, dtype=np.int32)
            # Some of these are among those already taken.
            lists.append((self._search(places, before, before, 2 * share + 1), share))
        return _merged(lists, nearest)

    def _with_own(self, nearest: Integers, search: Callable[[int], Integers]) -> Integers:
        """The `nearest`, of which the last give way to those that `search` finds in the pass."""
        near = search(math.ceil(_OWN * nearest.shape[1]))
        own = np.empty_like(near)
        own[self.apart.stored] = np.where(near < 0, -1, self.apart.stored[near])
        own[self.passes[own] != self.passes[:, None]] = -1
        return _merged([(own, own.shape[1])], nearest)


def _merged(lists: list[tuple[Integers, int]], nearest: Integers) -> Integers:
    """So many neighbours from each list, and then the `nearest`, with none of them twice."""
    found, filled = np.full_like(nearest, -1), np.zeros(len(nearest), np.int32)
    for candidates, most in (*lists, (nearest, nearest.shape[1])):
        _add(found, filled, candidates, most)
    return found


@kernel
def _add(found: Integers, filled: Integers, candidates: Integers, most: int) -> None:
    """Add to each row its first candidates that it lacks, up to `most` of them."""
    for row in range(len(found)):
        end = min(filled[row] + most, found.shape[1])
        for site in candidates[row]:
            new = site >= 0 and filled[row] < end
            for at in range(filled[row]):
                new &= found[row, at] != site
            if new:
                found[row, filled[row]] = site
                filled[row] += 1
