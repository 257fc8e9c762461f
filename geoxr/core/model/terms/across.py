"""A term across responses: the linear model of coregionalization (Goulard and Voltz 1992).

Two rows of responses a and b have the covariance M_ab times that of a plain term. M is
S(ΛΛᵀ + Ψ²)S, where S holds the responses' scales, so it is positive semidefinite whatever the
loadings in Λ and the diagonal Ψ. See "Correlated responses" in `docs/methods.md`.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geoxr.core.model.parameters import NUGGET, Parameter, Values
from geoxr.core.model.rows import Pairs
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.runtime.lazy import lazy

# Each response keeps this share of its variance as noise, so that Σ is positive definite.
_FLOOR = 1e-9


@dataclass(frozen=True)
class Across(Term):
    """Λ has `rank` columns, with zeros above its diagonal. At full rank there is no Ψ."""

    plain: Term
    scales: tuple[float, ...]
    rank: int

    @property
    def variance(self) -> None:
        return None

    @property
    def shape(self) -> tuple[Parameter, ...]:
        return *self.loadings, *self.plain.shape

    @lazy
    def cells(self) -> tuple[Integers, Integers]:
        """Each loading's row and column in [Λ, Ψ]."""
        count = len(self.scales)
        rows, columns = np.tril_indices(count, m=self.rank)
        own = np.arange(count * (self.rank < count))
        return np.append(rows, own), np.append(columns, self.rank + own)

    @lazy
    def loadings(self) -> tuple[Parameter, ...]:
        assert self.plain.variance is not None
        names = (f"{self.plain.variance.name}({a}, {b})" for a, b in zip(*self.cells, strict=True))
        return tuple(Parameter(name, "loading", -math.inf) for name in names)

    def matrix(self, values: Values) -> Floats:
        """M."""
        root = self._root(values)
        matrix: Floats = root @ root.T
        return matrix

    def matrix_slopes(self, values: Values) -> Floats:
        """M's derivative in each loading, (loading, a, b)."""
        (rows, columns), root = self.cells, self._root(values)
        half = np.zeros((len(rows), len(root), len(root)))
        half[np.arange(len(rows)), rows] = (root[:, columns] * np.take(self.scales, rows)).T
        slopes: Floats = half + half.swapaxes(1, 2)
        return slopes

    def near(self, matrix: Floats) -> dict[Parameter, float]:
        """Loadings that give about this M, by principal axes."""
        target = matrix / np.outer(self.scales, self.scales)
        count, total = len(target), target.diagonal()
        own = total / 2 * (self.rank < count)
        for _ in range(20 if own.any() else 1):
            values, vectors = np.linalg.eigh(target - np.diag(own))
            # A loading of exactly 0 has no gradient, and would stay there.
            root = (vectors * np.sqrt(np.maximum(values, 1e-6 * total.max())))[:, -self.rank :]
            own = np.maximum(total - np.vecdot(root, root), total / 20)
        both = np.hstack([np.linalg.qr(root.T).R.T, np.diag(np.sqrt(own))])
        return dict(zip(self.loadings, both[self.cells].tolist(), strict=True))

    def unit(self, values: Values, pairs: Pairs) -> Floats:
        sizes = self.matrix(values).ravel().take(pairs.responses(len(self.scales)))
        unit: Floats = sizes * self.plain.unit(values, pairs)
        return unit

    def slopes(self, values: Values, pairs: Pairs, unit: Floats) -> list[Floats]:
        cells, plain = pairs.responses(len(self.scales)), self.plain.unit(values, pairs)
        sizes = self.matrix(values).ravel().take(cells)
        by_loading = [each.ravel().take(cells) * plain for each in self.matrix_slopes(values)]
        return by_loading + [sizes * each for each in self.plain.slopes(values, pairs, plain)]

    def _root(self, values: Values) -> Floats:
        count = len(self.scales)
        root = np.zeros((count, self.rank + count))
        root[self.cells] = [values[each] for each in self.loadings]
        root *= np.array(self.scales)[:, None]
        return root


@dataclass(frozen=True)
class NoiseAcross(Across):
    """The nugget, which the responses of one sample have in common."""

    mapped: ClassVar[bool] = False

    def matrix(self, values: Values) -> Floats:
        matrix: Floats = super().matrix(values) + _FLOOR * np.diag(self.scales) ** 2
        return matrix


@dataclass(frozen=True)
class SameSample(Term):
    """The plain term of `NoiseAcross`."""

    mapped: ClassVar[bool] = False

    @property
    def variance(self) -> Parameter:
        return NUGGET

    def unit(self, values: Values, pairs: Pairs) -> Floats:
        unit: Floats = pairs.same_sample * pairs.a.column("spread")[pairs.first]
        return unit
