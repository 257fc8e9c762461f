"""The exact solver: dense Cholesky factors.

Every cubic-time product goes through scipy's BLAS. numpy bundles a second copy, whose idle
threads would spin against it.
"""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from geoxr.core.model.geometry import distances
from geoxr.core.model.specification import Covariance
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import CACHED, Floats, Integers, blocks
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.dense_kriging import DenseSmoother
from geoxr.core.solvers.derivatives import Jet

_STRIP = 64

# glibc returns freed memory to the system until it has seen a large block freed, so each matrix
# would start with page faults: a tenth of a small fit's time. This block is never touched.
np.empty(4_000_000)


class ExactSolver:
    """See `Solver`."""

    neighbors: int | None = None

    def __init__(self, points: Floats) -> None:
        self.points = points

    def __reduce__(self) -> tuple[Any, ...]:
        return ExactSolver, (self.points,)

    @lazy
    def distance(self) -> Floats:
        """The lower triangle of the distances, packed column by column."""
        packed: Floats = scipy.linalg.lapack.dtrttp(distances(self.points, self.points).T, "L")[0]
        return packed

    def correlations(self, covariance: Covariance) -> Floats:
        """The lower triangle of R, in LAPACK's order, with zeros above it."""
        return _unpacked(self.packed_correlations(covariance))

    def packed_correlations(self, covariance: Covariance) -> Floats:
        packed: Floats = self.tabulate(covariance, lambda u, _: [covariance.correlation(u)], 1)[0]
        return packed

    def tabulate(
        self, covariance: Covariance, function: Callable[[Floats, slice], Any], count: int
    ) -> Floats:
        """Packed triangles of `count` functions of u, which also get u's place in the packing."""
        n, distance = len(self.points), self.distance
        packed = np.empty((count, len(distance)))

        def fill(part: slice) -> None:
            values = function(distance[part] * (1 / covariance.reach), part)
            for row, value in zip(packed, values, strict=True):
                row[part] = value

        parts = blocks(len(distance), 3 * CACHED)
        threads.each(fill, parts, threaded=n > threads.LARGE_MATRIX)
        return packed

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> "ExactFactor":
        return ExactFactor(self, covariance, weights)

    def jet(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        second: bool = False,
        rough: bool = False,
    ) -> Jet:
        return self.factor(covariance, weights).jet(columns)


class ExactFactor:
    """See `Factor`."""

    def __init__(self, solver: ExactSolver, covariance: Covariance, weights: Floats | None) -> None:
        n = len(solver.points)
        self._solver, self._covariance = solver, covariance
        self._spread = np.ones(n) if weights is None else 1 / weights
        self._correlations = solver.packed_correlations(covariance)
        self.lower, failed = scipy.linalg.lapack.dpotrf(
            self._matrix(), lower=True, overwrite_a=True
        )
        if failed:
            raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
        self.logdet = 2 * float(np.log(self.lower.diagonal()).sum())

    def scaled(self, factor: float) -> "ExactFactor":
        result = copy.copy(self)
        result._covariance = self._covariance.scaled(factor)
        result.lower = self.lower * math.sqrt(factor)
        result.logdet = self.logdet + len(self.lower) * math.log(factor)
        return result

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
        first = self._range_derivatives()[0]
        by_range = _symmetric(self._covariance.partial_sill, first, solved[:, None])
        return -self.solve(np.column_stack([self._spread * solved, by_range])).T

    def leave_one_out(self, columns: Floats) -> tuple[Floats, Floats]:
        inverse = self._inverse_lower()
        variance = 1 / np.einsum("ij,ij->j", inverse, inverse)
        return self.solve(columns) * variance[:, None], variance

    def smoother(self, columns: Floats, targets: int) -> DenseSmoother:
        points, solved = self._solver.points, self.solve(columns)
        return DenseSmoother(points, self._covariance, self._inverse_lower(), solved, targets)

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
        sill = self._covariance.partial_sill
        inverse = _mirrored(scipy.linalg.lapack.dpotri(self.lower, lower=True)[0])
        first, second = self._range_derivatives()
        product = _symmetric(sill, first, inverse)
        both = np.einsum("ij,ij->j", inverse, product) @ spread
        traces = np.array(
            [
                [np.einsum("ij,ij,i->j", inverse, inverse, spread) @ spread, both],
                [both, _trace_of_square(product)],
            ]
        )
        logdet1 = np.array([inverse.diagonal() @ spread, np.trace(product)])
        logdet2 = -traces
        # `second` is zero on the diagonal and above it.
        logdet2[1, 1] += 2 * sill * np.einsum("ij,ij->", inverse, second)

        solved = self.solve(columns)
        moved = [spread[:, None] * solved, _symmetric(sill, first, solved)]
        white = [self.whiten(values) for values in moved]
        cross = np.array([[_product(a.T, b) for b in white] for a in white])
        gram2 = cross + cross.transpose(1, 0, 2, 3)
        gram2[1, 1] -= _product(solved.T, _symmetric(sill, second, solved))
        gram1 = -np.array([_product(solved.T, values) for values in moved])
        whitened = self.whiten(columns)
        gram = _product(whitened.T, whitened)
        jet = Jet(n, self.logdet, gram, logdet1, gram1, traces, logdet2, gram2)
        return jet.completed(self._covariance)

    def _inverse_lower(self) -> Floats:
        inverse: Floats = scipy.linalg.lapack.dtrtri(self.lower, lower=True)[0]
        return inverse

    def _matrix(self) -> Floats:
        matrix = _unpacked(self._correlations * self._covariance.partial_sill)
        matrix[np.diag_indices(len(matrix))] += self._covariance.noise * self._spread
        return matrix

    def _range_derivatives(self) -> list[Floats]:
        """The lower triangles of R's first two derivatives in log(range)."""
        derivatives, values = self._covariance.correlation.derivatives, self._correlations
        packed = self._solver.tabulate(
            self._covariance, lambda u, at: derivatives(u, values[at]), 2
        )
        return [_unpacked(row) for row in packed]


def _unpacked(packed: Floats) -> Floats:
    lower: Floats = scipy.linalg.lapack.dtpttr(math.isqrt(2 * len(packed)), packed, "L")[0]
    return lower


def _mirrored(matrix: Floats) -> Floats:
    """Copy the lower triangle over the zeros above it, in strips, which is far quicker."""
    for part in blocks(len(matrix), _STRIP):
        matrix[: part.start, part] = matrix[part, : part.start].T
        matrix[part, part] += np.tril(matrix[part, part], -1).T
    return matrix


def _trace_of_square(matrix: Floats) -> float:
    strips = blocks(len(matrix), _STRIP)
    return float(
        sum(np.einsum("ij,ji->", matrix[:, part], matrix[part].copy("F")) for part in strips)
    )


def _symmetric(scale: float, lower: Floats, values: Floats) -> Floats:
    """scale · A @ values, from the lower triangle of a symmetric A."""
    result: Floats = scipy.linalg.blas.dsymm(scale, lower, values, lower=True)
    return result


def _product(a: Floats, b: Floats) -> Floats:
    """a @ b by scipy's BLAS, with no copy of either into column order."""
    flip_a, flip_b = not a.flags.f_contiguous, not b.flags.f_contiguous
    result: Floats = scipy.linalg.blas.dgemm(
        1.0, a.T if flip_a else a, b.T if flip_b else b, trans_a=flip_a, trans_b=flip_b
    )
    return result
