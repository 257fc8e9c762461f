"""The likelihood with no spatial term, from Henderson's (1975) mixed model equations.

Σ = D + ZTZᵀ with a diagonal D, so nothing larger than the levels is factorized. See "Solvers" in
`docs/methods.md`.
"""

import copy
from dataclasses import replace
from typing import Self

import numpy as np
import scipy

from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import NUGGET
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats, blocks
from geoxr.core.solvers.derivatives import Derived, Jet, Trend
from geoxr.core.solvers.interface import Factor, Solver
from geoxr.core.solvers.matrices import product
from geoxr.core.solvers.woodbury import Incidence

# Rows are taken this many values at a time, which trades memory for more calls.
_VALUES = 2**22


class IndependentSolver(Solver):
    """See `Solver`. It serves a climb, and leaves factors to the `general` solver."""

    def __init__(self, rows: Rows, general: Solver) -> None:
        self._rows, self._general, self._marks = rows, general, Incidence.of(rows)

    def with_working(self, variances: Floats) -> Self:
        other = copy.copy(self)
        other._rows = replace(self._rows, working=variances)
        other._general = self._general.with_working(variances)
        return other

    def left_out(
        self, covariance: Covariance, columns: Floats, known: Factor | None = None
    ) -> tuple[Floats, Floats, Floats]:
        system = _Equations(covariance, self._rows, self._marks)
        solved, variance = system.solve(columns), 1 / system.diagonal_of_inverse()
        return product(columns.T, solved), solved * variance[:, None], variance

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> Factor:
        return self._general.factor(covariance, weights)

    def pieces(
        self, covariance: Covariance, columns: Floats, weights: Floats | None = None
    ) -> tuple[float, Floats]:
        system = _Equations(covariance, self._rows.weighted(weights), self._marks)
        return system.logdet, product(columns.T, system.solve(columns))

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
        return self._general.jet(covariance, columns, weights, second=second, climbing=climbing)

    def ascent(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        reml: bool,
        sampled: bool = False,
    ) -> Jet:
        rows, marks = self._rows.weighted(weights), self._marks
        system, derived = _Equations(covariance, rows, marks), Derived(covariance, with_levels=True)
        spreads = np.zeros((len(derived.places), len(rows)))
        for ground, own in rows.by_ground.items():
            spreads[derived.slots(ground)[NUGGET], own] = rows.column("spread")[own]
        solved = system.solve(columns)
        trend = Trend.of(columns, product(columns.T, solved), reml=reml)
        # P is Σ⁻¹ less this matrix times its transpose.
        spread = trend.orthonormal(solved) if reml else solved[:, :0]
        traces = spreads @ (system.diagonal_of_inverse() - _squares(spread))
        slots = [derived.slots()[each] for each in covariance.sum.random]
        precisions = system.level_precisions() - _squares(marks.matrix.T @ spread)
        traces[slots] = np.bincount(marks.term, precisions, len(slots))

        def times(values: Floats) -> Floats:
            moved: Floats = spreads[:, :, None] * values
            sums = marks.matrix.T @ values
            for term, slot in enumerate(slots):
                moved[slot] = marks.matrix @ (sums * (marks.term == term)[:, None])
            return moved

        return derived.averaged(trend, system.logdet, traces, system.solve, times)


class _Equations:
    """With W = D⁻¹ and A = ZᵀWZ, the effects have the covariance (T⁻¹ + A)⁻¹ given the data.

    A term's own block of A is diagonal, so the term with the most levels is absorbed, and only the
    others are factorized. That covariance is then diag(`_own`) + FFᵀ, where F is `_shared`.
    """

    def __init__(self, covariance: Covariance, rows: Rows, marks: Incidence) -> None:
        noise = covariance.diagonal(rows)
        if not (noise > 0).all():
            raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
        self._marks, self._weights = marks, 1 / noise[:, None]
        self._cross = marks.matrix.T @ (marks.matrix * self._weights)
        variances = covariance.level_variances[marks.term]
        absorbed = marks.term == np.bincount(marks.term, minlength=1).argmax()
        pivots = 1 + absorbed * variances * self._cross.diagonal()
        self._own, rest = absorbed * variances / pivots, np.flatnonzero(~absorbed)
        self.logdet = float(np.log(noise).sum() + np.log(pivots).sum())
        self._shared = np.zeros((len(absorbed), len(rest)))
        if len(rest):
            roots = np.sqrt(variances[rest])
            coupling = self._cross[:, rest].toarray() * roots
            left = -self._own[:, None] * coupling
            left[rest, np.arange(len(rest))] = roots
            inner = np.eye(len(rest)) + product(coupling.T, left)
            lower = scipy.linalg.cholesky(inner, lower=True, check_finite=False)
            self.logdet += 2 * float(np.log(lower.diagonal()).sum())
            self._shared = scipy.linalg.blas.dtrsm(1.0, lower, left.T, lower=True).T

    def solve(self, values: Floats) -> Floats:
        marks = self._marks.matrix
        sums = marks.T @ (self._weights * values)
        effects = self._own[:, None] * sums
        if self._shared.size:
            effects += product(self._shared, product(self._shared.T, sums))
        solved: Floats = self._weights * (values - marks @ effects)
        return solved

    def diagonal_of_inverse(self) -> Floats:
        marks, weights = self._marks.matrix, self._weights[:, 0]
        explained = marks @ self._own
        if self._shared.size:
            for part in blocks(len(weights), _VALUES // self._shared.shape[1]):
                explained[part] += _squares(marks[part] @ self._shared)
        diagonal: Floats = weights - weights**2 * explained
        return diagonal

    def level_precisions(self) -> Floats:
        """The diagonal of ZᵀΣ⁻¹Z."""
        explained = self._cross.power(2) @ self._own + _squares(self._cross @ self._shared)
        precisions: Floats = self._cross.diagonal() - explained
        return precisions


def _squares(matrix: Floats) -> Floats:
    """Each row's sum of squares."""
    squares: Floats = np.einsum("ij,ij->i", matrix, matrix)
    return squares
