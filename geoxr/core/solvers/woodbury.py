"""Random effects on top of any solver, by Woodbury's identity and the determinant lemma.

Σ = S + ZTZᵀ, where S is the spatial solver's matrix, Z marks the levels and T holds their
variances. With A = S⁻¹ and P = (T⁻¹ + ZᵀAZ)⁻¹, Σ⁻¹ = A − AZPZᵀA. Nothing larger than Z is formed.
See "Solvers" in `docs/methods.md`.
"""

import copy
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geoxr.core.model.covariance import Covariance
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats, Integers, blocks
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.interface import Factor, Smoother, Solver

# Columns of Z are solved for this many values at a time, which trades memory for repeated work.
_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class Incidence:
    """Z. `columns` is (term, site), or −1 for no level. `term` gives each column's term."""

    columns: Integers
    term: Integers

    @classmethod
    def of(cls, rows: Rows) -> Self:
        counts = np.array([max(codes.max() + 1, 0) for codes in rows.levels], dtype=int)
        codes = np.array(rows.levels, dtype=int).reshape(-1, len(rows))
        columns = np.where(codes < 0, -1, codes + (np.cumsum(counts) - counts)[:, None])
        return cls(columns, np.repeat(np.arange(len(counts)), counts))

    @lazy
    def matrix(self) -> "scipy.sparse.csr_array":
        sites, terms = np.nonzero(self.columns.T >= 0)
        entries = np.ones(len(sites)), (sites, self.columns[terms, sites])
        return scipy.sparse.csr_array(entries, shape=(self.columns.shape[1], len(self.term)))

    def beside(self, columns: Floats) -> Floats:
        """[Z, columns]."""
        both = np.zeros((len(columns), len(self.term) + columns.shape[1]))
        both[self.matrix.nonzero()] = 1.0
        both[:, len(self.term) :] = columns
        return both

    def spectrum(self, covariance: Covariance, gram: Floats) -> tuple[Floats, Floats]:
        """From ZᵀAZ, the eigenvalues s of T^½ZᵀAZT^½, and V = T^½ times its eigenvectors.

        Then P = V (1 + s)⁻¹ Vᵀ, whether or not a variance is zero.
        """
        root = np.sqrt(covariance.level_variances)[self.term]
        values, vectors = np.linalg.eigh(gram * np.outer(root, root))
        return np.maximum(values, 0.0), vectors * root[:, None]


class WoodburySolver(Solver):
    """See `Solver`. A covariance with no random term goes straight to the spatial solver.

    A jet for climbing is exact but for its traces, which would cost more than all the rest.
    """

    def __init__(self, spatial: Solver, rows: Rows) -> None:
        self._spatial, self._levels = spatial, Incidence.of(rows)
        self.neighbors, self.metric = spatial.neighbors, spatial.metric

    def with_working(self, variances: Floats) -> Self:
        other = copy.copy(self)
        other._spatial = self._spatial.with_working(variances)
        return other

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> Factor:
        spatial = self._spatial.factor(covariance, weights)
        if not covariance.level_variances.size:
            return spatial
        return WoodburyFactor(spatial, self._levels, covariance)

    def jet(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        second: bool = False,
        climbing: bool = False,
        sampled: bool = False,
    ) -> Jet:
        if not covariance.level_variances.size:
            wishes = {"second": second, "climbing": climbing, "sampled": sampled}
            return self._spatial.jet(covariance, columns, weights, **wishes)
        levels, q = self._levels, len(self._levels.term)
        inner = self._spatial.jet(covariance, levels.beside(columns), weights, second=second)
        values, vectors = levels.spectrum(covariance, inner.gram[:q, :q])
        half = vectors / np.sqrt(1 + values)
        posterior = half @ half.T
        # Each column of [Z, columns] less its predicted effects is [Z, columns] times `left`.
        left = np.eye(len(inner.gram))
        left[:q] -= posterior @ inner.gram[:q]
        gram, own = inner.gram @ left, left[:, q:]

        # ZᵀΣ⁻¹Σ_jΣ⁻¹ times [Z, columns] gives every derivative that involves a random term.
        marks = [levels.term == term for term in range(len(levels.columns))]
        terms = np.arange(len(inner.logdet1))[-len(marks) :]
        moved = left.T @ inner.gram1 @ left
        moved[terms] = [-gram[:q][mark].T @ gram[:q][mark] for mark in marks]
        logdet1 = inner.logdet1 + np.einsum("ab,jab->j", posterior, inner.gram1[:, :q, :q])
        logdet1[terms] = [gram.diagonal()[:q][mark].sum() for mark in marks]
        pulled = half.T @ inner.gram1[:, :q, :q] @ half
        square = np.einsum("jab,kab->jk", pulled, pulled)
        mixed = -np.array([np.einsum("jaa->ja", moved)[:, :q] @ mark for mark in marks])
        if climbing:
            # S_jAZ is taken to lie among the columns of SAZ, as it does in a pure nugget.
            tied = half.T @ inner.gram1[:, :q, :q]
            through = tied @ np.linalg.pinv(inner.gram[:q, :q], 1e-10, hermitian=True)
            products = np.einsum("jab,kab->jk", through, tied)
        else:
            products = _products(self._spatial.factor(covariance, weights), levels, half)
        traces = inner.traces + square - 2 * products
        traces[terms], traces[:, terms] = mixed, mixed.T
        logdet2 = gram2 = None
        if inner.logdet2 is not None and inner.gram2 is not None:
            logdet2 = inner.logdet2 - square
            logdet2 += np.einsum("ab,jkab->jk", posterior, inner.gram2[:, :, :q, :q])
            logdet2[terms], logdet2[:, terms] = -mixed, -mixed.T
            through = half.T @ inner.gram1[:, :q] @ own
            cross = -through.swapaxes(1, 2)[:, None] @ through
            for term, mark in zip(terms, marks, strict=True):
                cross[term] = -gram[:q, q:][mark].T @ moved[:, :q, q:][:, mark]
                cross[:, term] = cross[term].swapaxes(1, 2)
            gram2 = own.T @ inner.gram2 @ own + cross + cross.swapaxes(0, 1)
        logdet = inner.logdet + float(np.log1p(values).sum())
        pieces = gram[q:, q:], logdet1, moved[:, q:, q:], traces, logdet2, gram2
        return Jet(inner.n, logdet, *pieces, "rough" if climbing else "exact")


def _products(spatial: Factor, levels: Incidence, half: Floats) -> Floats:
    """tr(PZᵀAS_jAS_kAZ), where P = half · halfᵀ."""
    total = np.zeros(())
    for part in blocks(len(half), _VALUES // levels.columns.shape[1]):
        moved = spatial.solve_derivatives(levels.matrix @ half[:, part])
        rooted = np.array([spatial.color(each, transposed=True).ravel() for each in moved])
        total = total + rooted @ rooted.T
    return total


class WoodburyFactor:
    """See `Factor`. With S = KKᵀ and U = K⁻¹ZV, Σ's factor is L = K(I + UUᵀ)^½."""

    def __init__(self, spatial: Factor, levels: Incidence, covariance: Covariance) -> None:
        self.spatial, self.levels, self._covariance = spatial, levels, covariance
        white = spatial.whiten(levels.matrix.toarray())
        self._values, self._vectors = levels.spectrum(covariance, white.T @ white)
        self._white = white @ self._vectors
        self.logdet = spatial.logdet + float(np.log1p(self._values).sum())

    @property
    def posterior(self) -> Floats:
        """P, the covariance of the effects given the data and the trend."""
        posterior: Floats = (self._vectors / (1 + self._values)) @ self._vectors.T
        return posterior

    def effects(self, values: Floats) -> Floats:
        """The effects' best linear predictions from `values`, (level, column)."""
        projected = self._white.T @ self.spatial.whiten(values)
        effects: Floats = (self._vectors / (1 + self._values)) @ projected
        return effects

    def scaled(self, factor: float) -> "WoodburyFactor":
        result = copy.copy(self)
        result.spatial, result._covariance = (
            self.spatial.scaled(factor),
            self._covariance.scaled(factor),
        )
        result._vectors = self._vectors * math.sqrt(factor)
        result.logdet = self.logdet + len(self._white) * math.log(factor)
        return result

    def whiten(self, values: Floats) -> Floats:
        root = np.sqrt(1 + self._values)
        return self._bent(self.spatial.whiten(values), -1 / (root * (1 + root)))

    def color(self, values: Floats, *, transposed: bool = False) -> Floats:
        gains = 1 / (1 + np.sqrt(1 + self._values))
        if transposed:
            return self._bent(self.spatial.color(values, transposed=True), gains)
        return self.spatial.color(self._bent(values, gains))

    def solve(self, values: Floats) -> Floats:
        return self.spatial.solve(self._less_effects(values))

    def solve_derivatives(self, values: Floats) -> Floats:
        marks, rest = self.levels.matrix, self._less_effects(values)
        moved, posterior = self.spatial.solve_derivatives(rest), self.posterior
        for each in moved:
            each -= self.spatial.solve(marks @ (posterior @ (marks.T @ each)))
        sums = marks.T @ self.spatial.solve(rest)
        for term, each in enumerate(moved[-len(self.levels.columns) :]):
            each[:] = -self.solve(marks @ (sums * (self.levels.term == term)[:, None]))
        return moved

    def dense(self) -> Floats:
        matrix = self.spatial.dense()
        for codes, size in zip(self.levels.columns, self._covariance.level_variances, strict=True):
            matrix += size * ((codes[:, None] == codes) & (codes >= 0))
        return matrix

    def leave_one_out(self, columns: Floats) -> tuple[Floats, Floats]:
        errors, variance = self.spatial.leave_one_out(
            self.levels.beside(self._less_effects(columns))
        )
        marks, errors = np.hsplit(errors, [len(self.levels.term)])
        # Vecchia's neighbourhoods can take a leverage just past 1.
        left = np.maximum(1 - np.vecdot(marks @ self.posterior, marks) / variance, 1e-10)
        return errors / left[:, None], variance / left

    def smoother(self, columns: Floats, targets: int) -> Smoother:
        return self.spatial.smoother(columns, targets)

    def _less_effects(self, values: Floats) -> Floats:
        rest: Floats = values - self.levels.matrix @ self.effects(values)
        return rest

    def _bent(self, values: Floats, gains: Floats) -> Floats:
        """(I + U · gains · Uᵀ) values."""
        bent: Floats = values + self._white @ (gains[:, None] * (self._white.T @ values))
        return bent
