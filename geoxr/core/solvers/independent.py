"""The likelihood with no spatial term, from Henderson's (1975) mixed model equations.

Σ = D + ZTZᵀ with a diagonal D, so nothing larger than the levels is factorized. See "Solvers" in
`docs/methods.md`.
"""

import numpy as np
import scipy

from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import NUGGET
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.derivatives import Derived, Jet
from geoxr.core.solvers.interface import Factor, Solver
from geoxr.core.solvers.matrices import mirrored
from geoxr.core.solvers.woodbury import Incidence


class IndependentSolver(Solver):
    """See `Solver`. It serves a climb, and leaves factors to the `general` solver."""

    def __init__(self, rows: Rows, general: Solver) -> None:
        self._rows, self._general, self._marks = rows, general, Incidence.of(rows)

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> Factor:
        return self._general.factor(covariance, weights)

    def pieces(
        self, covariance: Covariance, columns: Floats, weights: Floats | None = None
    ) -> tuple[float, Floats]:
        system = _Equations(covariance, self._rows.weighted(weights), self._marks)
        return system.logdet, columns.T @ system.solve(columns)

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
        if second or not climbing:
            return self._general.jet(covariance, columns, weights, second=second)
        rows, marks = self._rows.weighted(weights), self._marks
        system, derived = _Equations(covariance, rows, marks), Derived(covariance, with_levels=True)
        spreads = np.zeros((len(derived.places), len(rows)))
        for ground, own in rows.by_ground.items():
            spreads[derived.slots(ground)[NUGGET], own] = rows.column("spread")[own]
        logdet1 = spreads @ system.diagonal_of_inverse()
        slots = [derived.slots()[each] for each in covariance.sum.random]
        logdet1[slots] = np.bincount(marks.term, system.level_precisions(), len(slots))

        def times(values: Floats) -> Floats:
            moved: Floats = spreads[:, :, None] * values
            sums = marks.matrix.T @ values
            for term, slot in enumerate(slots):
                moved[slot] = marks.matrix @ (sums * (marks.term == term)[:, None])
            return moved

        return derived.averaged(system.logdet, logdet1, columns, system.solve, times)


class _Equations:
    """With W = D⁻¹ and A = ZᵀWZ, the effects have the covariance P = (T⁻¹ + A)⁻¹ given the data."""

    def __init__(self, covariance: Covariance, rows: Rows, marks: Incidence) -> None:
        noise = covariance.diagonal(rows)
        if not (noise > 0).all():
            raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
        self._marks, self._weights = marks, 1 / noise[:, None]
        self._cross = marks.matrix.T @ (marks.matrix * self._weights)
        roots = np.outer(*[np.sqrt(covariance.level_variances)[marks.term]] * 2)
        inner = np.eye(len(roots)) + self._cross.toarray() * roots
        lower = scipy.linalg.cholesky(inner, lower=True, check_finite=False)
        self.logdet = float(np.log(noise).sum() + 2 * np.log(lower.diagonal()).sum())
        inverse = scipy.linalg.lapack.dpotri(lower, lower=True)[0] if len(lower) else lower
        self._posterior = mirrored(inverse) * roots

    def solve(self, values: Floats) -> Floats:
        marks = self._marks.matrix
        effects = self._posterior @ (marks.T @ (self._weights * values))
        solved: Floats = self._weights * (values - marks @ effects)
        return solved

    def diagonal_of_inverse(self) -> Floats:
        columns, weights = self._marks.columns, self._weights[:, 0]
        explained = self._posterior[columns[:, None], columns].sum(axis=(0, 1))
        diagonal: Floats = weights - weights**2 * explained
        return diagonal

    def level_precisions(self) -> Floats:
        """The diagonal of ZᵀΣ⁻¹Z."""
        explained = (self._cross * (self._cross @ self._posterior)).sum(axis=1)
        precisions: Floats = self._cross.diagonal() - explained
        return precisions
