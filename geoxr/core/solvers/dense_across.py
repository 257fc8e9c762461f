"""The dense solver's derivatives for terms across responses.

There are many parameters, but each one's derivative of Σ is a sum of multiples of the blocks of a
few matrices U, so the work is done once for each block. See "Correlated responses" in
`docs/methods.md`.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from geoxr.core.model.coregionalization import JointCovariance
from geoxr.core.model.covariance import Covariance
from geoxr.core.runtime.arrays import Floats
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.dense import DenseFactor, DenseSolver
from geoxr.core.solvers.derivatives import Jet, differenced
from geoxr.core.solvers.matrices import Support, compact, mirrored, product, unpacked


class DenseAcross(DenseSolver):
    """See `Solver`. The rows are on one ground, and have no levels."""

    @lazy
    def blocks(self) -> dict[int, Support]:
        """The rows of each response that has any."""
        response = self.rows.column("response")
        return {int(a): compact(np.flatnonzero(response == a)) for a in np.unique(response)}

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> "AcrossFactor":
        return AcrossFactor(self, covariance, weights)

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
        def gradient(near: Covariance) -> Jet:
            return self.factor(near, weights).first_order(columns, with_traces=False)

        jet = self.factor(covariance, weights).first_order(columns)
        return differenced(jet, covariance, gradient) if second else jet

    def ascent(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        reml: bool,
        sampled: bool = False,
    ) -> Jet:
        return self.factor(covariance, weights).averaged_jet(columns, reml=reml)


class AcrossFactor(DenseFactor):
    """See `Factor`."""

    _solver: DenseAcross
    _covariance: JointCovariance

    def solve_derivatives(self, values: Floats) -> Floats:
        moved = self._times(self._matrices(), self.solve(values))
        return self.derived.complete(np.array([-self.solve(each) for each in moved]), None)

    def first_order(self, columns: Floats, *, with_traces: bool = True) -> Jet:
        """The jet without second derivatives."""
        matrices, inverse, solved = self._matrices(), mirrored(self._inverse()), self.solve(columns)
        logdet1, gram1 = (
            self._traces_with(matrices, inverse),
            -solved.T @ self._times(matrices, solved),
        )
        traces = self._traces(matrices, inverse) if with_traces else np.zeros([len(logdet1)] * 2)
        jet = Jet(len(columns), self.logdet, columns.T @ solved, logdet1, gram1, traces)
        return self.derived.completed(jet)

    def _slopes(self, lower: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        matrices = self._matrices()
        return self._traces_with(matrices, mirrored(lower)), partial(self._times, matrices)

    def _traces_with(self, matrices: list[Floats], other: Floats) -> Floats:
        """tr(AΣ_j), where A is the `other` matrix."""
        sums, response = np.zeros(self._coefficients.shape[1:]), self._rows.column("response")
        for (a, rows), at in itertools.product(self._solver.blocks.items(), range(len(matrices))):
            by_row = np.einsum("ij,ij->i", other[:, rows], matrices[at][:, rows])
            sums[at, a] = np.bincount(response, by_row, len(sums[at]))
        return np.tensordot(self._coefficients, sums, 3)

    @property
    def _coefficients(self) -> Floats:
        return self._covariance.coefficients[self.derived.places]

    def _matrices(self) -> list[Floats]:
        """Each U, whole."""
        solver, covariance, found = self._solver, self._covariance, []
        for term in (each.plain for each in covariance.terms):
            unit = solver.unit(covariance, term)
            slopes = list(solver.slopes(covariance, term, 0, unit)[:-1]) if term.shape else []
            found += [mirrored(unpacked(each)) for each in (unit, *slopes)]
        return found

    def _times(self, matrices: list[Floats], values: Floats) -> Floats:
        """Each derivative of Σ times the values, (parameter, row, column)."""
        blocks, coefficients = self._solver.blocks, self._coefficients
        parts = np.array([[product(u[:, b], values[b]) for b in blocks.values()] for u in matrices])
        moved = np.empty((len(coefficients), *values.shape))
        for a, rows in blocks.items():
            own = coefficients[:, :, a][..., list(blocks)]
            moved[:, rows] = np.tensordot(own, parts[:, :, rows], 2)
        return moved

    def _traces(self, matrices: list[Floats], inverse: Floats) -> Floats:
        """tr(AΣ_jAΣ_k), from tr(A_da·U_ab·A_bc·U_cd) for all responses a, b, c and d."""
        blocks, coefficients = (
            self._solver.blocks,
            self._coefficients[:, :, list(self._solver.blocks)],
        )

        def split(matrix: Floats) -> dict[tuple[int, int], Floats]:
            # BLAS would copy a block for each product that it is in.
            pairs = itertools.combinations_with_replacement(blocks.items(), 2)
            own = {(a, b): np.asfortranarray(matrix[:, j][i]) for (a, i), (b, j) in pairs}
            return {(b, a): each.T for (a, b), each in own.items()} | own

        # The nugget's matrix joins only the rows of one sample.
        noise = {at: scipy.sparse.csr_array(each) for at, each in split(matrices[0]).items()}
        near, far = split(inverse), [split(each) for each in matrices[1:]]

        def through(d: int, b: int) -> list[Floats]:
            sparse = [(noise[b, a] @ near[a, d]).T for a in blocks]
            return sparse + [product(near[d, a], u[a, b]) for u in far for a in blocks]

        traces = np.zeros((len(coefficients),) * 2)
        for b, d in itertools.combinations_with_replacement(blocks, 2):
            first = through(d, b)
            second = first if b == d else through(b, d)
            rows = np.array([each.T for each in first]).reshape(len(first), -1)
            cross = product(rows, np.array(second).reshape(len(first), -1).T)
            one, other = (coefficients[..., at].reshape(len(traces), -1) for at in (b, d))
            part = one @ cross @ other.T
            traces += part if b == d else part + part.T
        return traces
