"""Vecchia's approximation for several responses: its neighbours, and its derivatives.

See "Correlated responses" in `docs/methods.md`.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from geoxr.core.model.coregionalization import JointCovariance
from geoxr.core.model.rows import Pairs, Rows
from geoxr.core.runtime.arrays import CACHED, Flags, Floats, Integers, blocks
from geoxr.core.solvers.vecchia.conditionals import Conditionals
from geoxr.core.solvers.vecchia.tree import Tree

# Up to this many responses, each has its own share of a row's neighbours. More would get so few
# each that the nearest of them all tell more.
_SHARING = 4


@dataclass(frozen=True, eq=False)
class ResponseTree(Tree):
    """Half of a row's neighbours are of its own response, however dense the others are."""

    response: Integers

    @classmethod
    def with_responses(cls, tree: Tree, response: Integers) -> Self:
        """The rows at one place follow each other in the order, by response."""
        first, response = tree.first_at_each_place(), response[tree.stored]
        place = np.repeat(np.minimum.reduceat(tree.rank, first), np.diff([*first, len(response)]))
        tree = tree.ranked(np.argsort(np.lexsort((response, place))))
        return cls(
            **{each.name: getattr(tree, each.name) for each in fields(Tree)}, response=response
        )

    def earlier(self, count: int) -> Integers:
        return self._mixed(self.lattice, self.rank, self.rank, self.response, count)

    def others(self, count: int) -> Integers:
        everyone = np.full_like(self.rank, len(self.rank))
        return self._mixed(self.lattice, everyone, self.rank, self.response, count)

    def neighbors_of(self, targets: Floats, count: int, response: Integers | None) -> Integers:
        assert response is not None
        everyone = np.full(len(targets), len(self.rank), dtype=np.int32)
        return self._mixed((targets - self.origin) / self.unit, everyone, everyone, response, count)

    def _mixed(
        self, places: Floats, before: Integers, own: Integers, response: Integers, count: int
    ) -> Integers:
        if count >= len(self.rank) - 1:
            return self._search(np.ascontiguousarray(places), before, own, count)
        found = np.full((len(places), count), -1, np.int32)
        for a in np.unique(response):
            rows, at = np.flatnonzero(response == a), 0
            for group, share in neighbor_shares(self.response, a, count):
                some = self.ranked(np.where(group, self.rank, len(self.rank)))
                near = some._search(places[rows], before[rows], own[rows], share)
                found[rows, at : (at := at + share)] = near
        return np.take_along_axis(found, np.argsort(found < 0, axis=1, kind="stable"), axis=1)


def neighbor_shares(response: Integers, own: int, count: int) -> list[tuple[Flags, int]]:
    """The groups of rows that give a row of the response `own` its neighbours, and how many."""
    rest = [response == b for b in np.flatnonzero(np.bincount(response)) if b != own]
    groups = [response == own, *(rest if len(rest) < _SHARING else [response != own])]
    return [pair for pair in zip(groups, _shares(count, groups), strict=True) if pair[1]]


def _shares(count: int, groups: list[np.ndarray]) -> list[int]:
    """Half for the first group, and equal parts for the others. A small one passes its rest on."""
    wanted = np.array([max(len(groups) - 1, 1), *[1] * (len(groups) - 1)], float)
    shares, sizes = np.zeros(len(groups), int), np.array([group.sum() for group in groups])
    for _ in range(min(count, sizes.sum())):
        shares[np.where(shares < sizes, (shares + 1) / wanted, np.inf).argmin()] += 1
    return list(shares.tolist())


@dataclass(frozen=True, eq=False)
class AcrossConditionals(Conditionals):
    """The weights' derivatives need each Σ_j only times one vector, so no Σ_j is formed."""

    covariance: JointCovariance

    def __call__(
        self, targets: Rows, neighbors: Integers, *, derive: bool = False
    ) -> tuple[Floats, ...]:
        if not derive:
            return super().__call__(targets, neighbors)
        size = max(4 * CACHED // (neighbors.shape[1] + 1) ** 2, 1)
        parts = [self._derive(targets.take(at), neighbors[at]) for at in blocks(len(targets), size)]
        weights, variances, traces = zip(*parts, strict=True)
        return (
            np.concatenate(weights, axis=1),
            np.concatenate(variances, axis=1),
            np.sum(traces, axis=0),
        )

    def _derive(self, targets: Rows, neighbors: Integers) -> tuple[Floats, ...]:
        covariance, (count, m) = self.covariance, neighbors.shape
        local = self.rows.take(neighbors.ravel()).followed_by(targets)
        index = np.column_stack(
            [np.arange(count * m).reshape(count, m), count * m + np.arange(count)]
        )
        first, second = np.tril_indices(m + 1)
        pairs, square = (
            Pairs(local, local, index[:, first], index[:, second]),
            np.empty((m + 1,) * 2, int),
        )
        square[first, second] = square[second, first] = np.arange(len(first))
        present = np.column_stack([neighbors >= 0, np.ones(count, bool)])

        matrix = covariance.between(covariance.sum.local, pairs).take(square, axis=1)
        matrix = np.where(present[:, None] & present[..., None], matrix, np.eye(m + 1))
        inverse = np.linalg.inv(matrix[:, :m, :m])
        weights = (inverse @ matrix[:, :m, m:])[..., 0]
        variance = matrix[:, m, m] - np.vecdot(weights, matrix[:, m, :m])
        contrast, response = (
            np.column_stack([-weights, np.ones(count)]),
            local.column("response")[index],
        )

        coefficients = covariance.coefficients[self._derived.places]
        by_response = contrast[..., None] * np.eye(coefficients.shape[-1])[response]
        sums = []
        for term in (each.plain for each in covariance.terms):
            unit = term.unit(covariance, pairs)
            own = [unit, *term.slopes(covariance, pairs, unit)[: len(term.shape)]]
            sums += [each.take(square, axis=1) @ by_response for each in own]
        pulls, moved = np.concatenate(sums, axis=2), np.zeros((count, m + 1, len(coefficients)))
        for a in np.unique(response):
            here = (response == a) & present
            moved[here] = pulls[here] @ coefficients[:, :, a].reshape(len(coefficients), -1).T

        slopes, growth = inverse @ moved[:, :m], (contrast[:, None] @ moved)[:, 0]
        scaled, relative = moved[:, :m] / variance[:, None, None], growth / variance[:, None]
        traces = relative.T @ relative + 2 * np.tensordot(scaled, slopes, ((0, 1), (0, 1)))
        return (
            np.concatenate([weights[None], slopes.transpose(2, 0, 1)]),
            np.vstack([variance, growth.T]),
            (traces + traces.T) / 2,
        )
