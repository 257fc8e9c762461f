"""The candidates that most lower the mean kriging variance: one by one, and then by exchanges.

With A the covariance of the candidates' misses, and H the mean over the map of the products of
their covariances with its error, a design D lowers the mean variance by tr(A_DD⁻¹ H_DD). Adding or
removing a candidate changes what every other would gain by an update of low rank. A candidate has a
row for each response that is measured with it. See "Sampling plans" in `docs/methods.md`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from geoxr.core.decisions.sampling.errors import cholesky
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers

# Exchanges end when a round adds less than this share to the gain. More would only take time.
_SETTLED, _MOST_ROUNDS = 1e-4, 30


@dataclass(frozen=True, eq=False)
class System:
    """A and H for one fit, in which each candidate has `width` consecutive rows."""

    misses: Floats
    products: Floats
    width: int

    def rows(self, candidates: Integers) -> Integers:
        return (self.width * candidates[:, None] + np.arange(self.width)).ravel()

    def among(self, candidates: Integers) -> "System":
        block = np.ix_(rows := self.rows(candidates), rows)
        return System(self.misses[block], self.products[block], self.width)


def one_by_one(systems: Sequence[System], count: int) -> Integers:
    """The best candidate, then the best after that one, and so on."""
    chosen = np.zeros(count, int)
    designs = [_Design(system, chosen[:0], count) for system in systems]
    for slot in range(count):
        threads.checkpoint()
        gains = np.sum([_gains(each.variance, each.product) for each in designs], axis=0)
        gains[chosen[:slot]] = -np.inf
        chosen[slot] = gains.argmax()
        for each in designs:
            each.add(slot, chosen[slot])
    return chosen


def exchanged(systems: Sequence[System], *starts: Integers) -> Integers:
    """The best of these designs, after each point has moved to the best free candidate in turn."""
    return max((_settled(systems, each) for each in starts), key=lambda found: found[1])[0]


def _settled(systems: Sequence[System], chosen: Integers) -> tuple[Integers, float]:
    best, most = chosen, -np.inf
    for _ in range(_MOST_ROUNDS):
        # Starting each round afresh keeps rounding from building up.
        designs = [_Design(system, chosen, len(chosen)) for system in systems]
        gain = sum(each.gain for each in designs)
        rise = gain - most
        if rise > 0:
            best, most = chosen, gain
        if not rise > _SETTLED * sum(each.usual for each in designs):
            break
        chosen = chosen.copy()
        for slot in range(len(chosen)):
            threads.checkpoint()
            without = [each.without(slot) for each in designs]
            gains = np.sum([_gains(*each) for each in without], axis=0)
            present = gains[chosen[slot]]
            gains[chosen] = -np.inf
            if gains.max() > present * (1 + 1e-7):
                chosen[slot] = gains.argmax()
                for each, blocks in zip(designs, without, strict=True):
                    each.remove(slot, *blocks)
                    each.add(slot, chosen[slot])
    return best, most


class _Design:
    """A design with so many slots. An empty one has zeros in `inverse`, which is A_DD⁻¹.

    `variance` and `product` are each candidate's own block of A and of H, given the design.
    `gain` is the first design's, and `usual` what that would be if each row had the median gain.
    """

    def __init__(self, system: System, chosen: Integers, slots: int) -> None:
        self.system, width = system, system.width
        own, size = system.rows(chosen), slots * width
        self.rows = np.pad(own, (0, size - len(own)))
        self.misses, self.products = system.misses[self.rows], system.products[self.rows]
        self.inverse = np.zeros((size, size))
        each = np.arange(len(system.misses)).reshape(-1, width)
        block = each[:, :, None], each[:, None]
        self.variance, self.product = system.misses[block], system.products[block]
        self.gain = self.usual = 0.0
        if not len(own):
            return
        root = scipy.linalg.solve_triangular(
            cholesky(self.misses[:, own]), np.eye(size), lower=True
        )
        self.inverse = root.T @ root
        white, inner = root @ self.misses, root @ self.products[:, own] @ root.T
        cross = self._blocks(white, root @ self.products - inner @ white / 2)
        self.variance -= self._blocks(white, white)
        self.product -= cross + cross.mT
        self.gain = float(inner.trace())
        # A new survey's gain is mostly that of its first samples, which tell of the trend.
        self.usual = size * float(np.median(inner.diagonal()))

    def without(self, slot: int) -> tuple[Floats, Floats]:
        """`variance` and `product` if this slot were empty."""
        weights = self.inverse[own := self._slot(slot)]
        return self._updated(1, weights, np.linalg.inv(weights[:, own]))

    def remove(self, slot: int, variance: Floats, product: Floats) -> None:
        self.variance, self.product = variance, product
        weights = self.inverse[own := self._slot(slot)]
        self.inverse -= weights.T @ np.linalg.solve(weights[:, own], weights)
        self.inverse[own] = self.inverse[:, own] = 0.0

    def add(self, slot: int, candidate: int) -> None:
        own, new = self._slot(slot), self.system.rows(np.array([candidate]))
        weights = -self.misses[:, new].T @ self.inverse
        self.rows[own] = new
        self.misses[own], self.products[own] = self.system.misses[new], self.system.products[new]
        weights[:, own] = np.eye(len(new))
        scale = np.linalg.inv(self.variance[candidate])
        self.variance, self.product = self._updated(-1, weights, scale)
        self.inverse += weights.T @ scale @ weights

    def _updated(self, sign: int, weights: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The blocks after the contrast with these `weights` is forgotten (1) or observed (−1)."""
        ties, products = weights @ self.misses, weights @ self.products
        inner = products[:, self.rows]
        products = products - inner @ self.inverse @ self.misses
        scaled = scale @ ties
        cross = self._blocks(scaled, sign * products + inner @ weights.T @ scaled / 2)
        return self.variance + sign * self._blocks(ties, scaled), self.product + cross + cross.mT

    def _slot(self, slot: int) -> slice:
        return slice(slot * self.system.width, (slot + 1) * self.system.width)

    def _blocks(self, a: Floats, b: Floats) -> Floats:
        """Each candidate's own block of aᵀb."""
        shape = len(a), -1, self.system.width
        blocks: Floats = np.einsum("kci,kcj->cij", a.reshape(shape), b.reshape(shape))
        return blocks


def _gains(variance: Floats, product: Floats) -> Floats:
    """tr(variance⁻¹ product) for each candidate, by elimination, which is quick on small blocks."""
    total = np.zeros(len(variance))
    while True:
        # A candidate that is in the design has no variance left, and is never chosen.
        pivot = np.where(variance[:, 0, 0] > 0, variance[:, 0, 0], np.inf)
        total += product[:, 0, 0] / pivot
        if variance.shape[1] == 1:
            return total
        slopes = variance[:, 1:, :1] / pivot[:, None, None]
        variance = variance[:, 1:, 1:] - slopes * variance[:, :1, 1:]
        product = product[:, 1:] - slopes * product[:, :1]
        product = product[:, :, 1:] - product[:, :, :1] * slopes.mT
