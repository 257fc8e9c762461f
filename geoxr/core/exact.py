"""The exact solver: dense Cholesky factors.

Every cubic-time product goes through scipy's BLAS. numpy bundles a second copy, whose idle
threads would spin against it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from geoxr.core import threads
from geoxr.core.arrays import CACHED, Floats, Integers, blocks
from geoxr.core.geometry import distances
from geoxr.core.jet import Jet
from geoxr.core.lazy import lazy
from geoxr.core.model import Covariance
from geoxr.core.smoother import DenseSmoother

_Part = tuple[slice, slice]
_STRIP = 64


class ExactSolver:
    """See `Solver`."""

    neighbors: int | None = None

    def __init__(self, points: Floats) -> None:
        self.points = points

    def __reduce__(self) -> tuple[Any, ...]:
        return ExactSolver, (self.points,)

    @lazy
    def distance(self) -> Floats:
        return distances(self.points, self.points)

    def correlations(self, covariance: Covariance) -> Floats:
        """R, in LAPACK's order. Only the lower triangle is whole, and the rest is mostly zero."""
        matrix = np.zeros(self.distance.shape)

        def fill(part: _Part) -> None:
            matrix[part] = covariance.correlation(self.distance[part] * (1 / covariance.reach))

        self.over_triangle(fill)
        return matrix.T

    def over_triangle(self, work: Callable[[_Part], None]) -> None:
        """Do `work` on strips that cover a matrix's upper triangle and fit the cache."""
        n, start, strips = len(self.points), 0, []
        while start < n:
            rows = min(max(CACHED // (n - start), 1), 32)
            strips.append((slice(start, start + rows), slice(start, n)))
            start += rows
        threads.each(work, strips, threaded=n > threads.LARGE_MATRIX)

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> "ExactFactor":
        return ExactFactor(self, covariance, weights)

    def jet(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        second: bool = False,
    ) -> Jet:
        return self.factor(covariance, weights).jet(columns)


class ExactFactor:
    """See `Factor`."""

    def __init__(self, solver: ExactSolver, covariance: Covariance, weights: Floats | None) -> None:
        n = len(solver.points)
        self._solver, self._covariance = solver, covariance
        self._spread = np.ones(n) if weights is None else 1 / weights
        self._correlations = solver.correlations(covariance)
        self.lower, failed = scipy.linalg.lapack.dpotrf(
            self._matrix(), lower=True, overwrite_a=True
        )
        if failed:
            raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
        self.logdet = 2 * float(np.log(self.lower.diagonal()).sum())

    def whiten(self, values: Floats) -> Floats:
        result: Floats = scipy.linalg.blas.dtrsm(1.0, self.lower, values, lower=True)
        return result

    def color(self, values: Floats) -> Floats:
        result: Floats = scipy.linalg.blas.dtrmm(1.0, self.lower, values, lower=True)
        return result

    def solve(self, values: Floats) -> Floats:
        result: Floats = scipy.linalg.lapack.dpotrs(self.lower, values, lower=True)[0]
        return result

    def solve_derivatives(self, vector: Floats) -> Floats:
        solved = self.solve(vector[:, None])[:, 0]
        by_range = _symmetric(self._range_derivatives()[0], solved[:, None])
        return -self.solve(np.column_stack([self._spread * solved, by_range])).T

    def leave_one_out(self, columns: Floats) -> tuple[Floats, Floats]:
        inverse = self._inverse_lower()
        variance = 1 / np.einsum("ij,ij->j", inverse, inverse)
        return self.solve(columns) * variance[:, None], variance

    def smoother(self, columns: Floats, targets: int) -> DenseSmoother:
        points, solved = self._solver.points, self.solve(columns)
        return DenseSmoother.of(points, self._covariance, self._inverse_lower(), solved, targets)

    def local(self, place: Floats) -> tuple[Integers, "ExactFactor"]:
        return np.arange(len(self.lower)), self

    def symmetric_root(self, values: Floats) -> Floats:
        """Σ^½ values."""
        roots, vectors = scipy.linalg.eigh(self._matrix(), driver="evd", overwrite_a=True)
        rotated = np.sqrt(np.maximum(roots, 0))[:, None] * _product(vectors.T, values)
        return _product(vectors, rotated)

    def jet(self, columns: Floats) -> Jet:
        """The likelihood's pieces with first and second derivatives, all analytic."""
        n, spread = len(columns), self._spread
        half = scipy.linalg.lapack.dpotri(self.lower, lower=True)[0]
        inverse = _mirrored(half)
        first, second = self._range_derivatives()
        product = _symmetric(first, inverse)
        both = np.einsum("ij,ij->j", inverse, product) @ spread
        traces = np.array(
            [
                [np.einsum("ij,ij,i->j", inverse, inverse, spread) @ spread, both],
                [both, _trace_of_square(product)],
            ]
        )
        logdet1 = np.array([inverse.diagonal() @ spread, np.trace(product)])
        logdet2 = -traces
        # The derivatives are zero on the diagonal, and `half` is zero above it.
        logdet2[1, 1] += 2 * np.einsum("ij,ij->", half, second)

        solved = self.solve(columns)
        moved = [spread[:, None] * solved, _symmetric(first, solved)]
        white = [self.whiten(values) for values in moved]
        cross = np.array([[_product(a.T, b) for b in white] for a in white])
        gram2 = cross + cross.transpose(1, 0, 2, 3)
        gram2[1, 1] -= _product(solved.T, _symmetric(second, solved))
        gram1 = -np.array([_product(solved.T, values) for values in moved])
        whitened = self.whiten(columns)
        gram = _product(whitened.T, whitened)
        jet = Jet(n, self.logdet, gram, logdet1, gram1, traces, logdet2, gram2)
        return jet.completed(self._covariance)

    def _inverse_lower(self) -> Floats:
        inverse: Floats = scipy.linalg.lapack.dtrtri(self.lower, lower=True)[0]
        return inverse

    def _matrix(self) -> Floats:
        matrix = self._correlations * self._covariance.partial_sill
        matrix[np.diag_indices(len(matrix))] += self._covariance.noise * self._spread
        return matrix

    def _range_derivatives(self) -> tuple[Floats, Floats]:
        """The lower triangles of Σ's first two derivatives in log(range)."""
        covariance, correlations = self._covariance, self._correlations.T
        first, second = np.zeros(correlations.shape), np.zeros(correlations.shape)

        def fill(part: _Part) -> None:
            u = self._solver.distance[part] * (1 / covariance.reach)
            one, two = covariance.correlation.derivatives(u, correlations[part])
            np.multiply(one, covariance.partial_sill, out=first[part])
            np.multiply(two, covariance.partial_sill, out=second[part])

        self._solver.over_triangle(fill)
        return first.T, second.T


def _mirrored(lower: Floats) -> Floats:
    """The symmetric matrix of a lower triangle. A transpose is far quicker strip by strip."""
    matrix = lower.copy(order="F")
    for part in blocks(len(matrix), _STRIP):
        matrix[: part.stop, part] += np.tril(lower[part, : part.stop], part.start - 1).T
    return matrix


def _trace_of_square(matrix: Floats) -> float:
    strips = blocks(len(matrix), _STRIP)
    return float(
        sum(np.einsum("ij,ji->", matrix[:, part], matrix[part].copy("F")) for part in strips)
    )


def _symmetric(lower: Floats, values: Floats) -> Floats:
    """A @ values, from the lower triangle of a symmetric A."""
    result: Floats = scipy.linalg.blas.dsymm(1.0, lower, values, lower=True)
    return result


def _product(a: Floats, b: Floats) -> Floats:
    """a @ b by scipy's BLAS, with no copy of either into column order."""
    flip_a, flip_b = not a.flags.f_contiguous, not b.flags.f_contiguous
    result: Floats = scipy.linalg.blas.dgemm(
        1.0, a.T if flip_a else a, b.T if flip_b else b, trans_a=flip_a, trans_b=flip_b
    )
    return result
