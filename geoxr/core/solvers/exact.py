"""The exact solver: dense Cholesky factors.

Every cubic-time product goes through scipy's BLAS. numpy bundles a second copy, whose idle
threads would spin against it. They are called by address, so that fits can run side by side.
"""

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

from geoxr.core.model.covariance import Covariance
from geoxr.core.model.geometry import distances
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import CACHED, Floats, Integers, blocks
from geoxr.core.runtime.lazy import lazy
from geoxr.core.runtime.linalg import blas, lapack
from geoxr.core.solvers.dense_kriging import DenseSmoother
from geoxr.core.solvers.derivatives import Jet, complete
from geoxr.core.solvers.interface import Metric, Smoother, Stretched

_STRIP = 64
_DIFFERENCE = 1e-6

# glibc returns freed memory to the system until it has seen a large block freed, so each matrix
# would start with page faults: a tenth of a small fit's time. This block is never touched.
np.empty(4_000_000)


class ExactSolver:
    """See `Solver`."""

    neighbors: int | None = None
    metric: Metric = None

    def __init__(self, points: Floats) -> None:
        self.points = points

    def __reduce__(self) -> tuple[Any, ...]:
        return ExactSolver, (self.points,)

    @lazy
    def _distances(self) -> Floats:
        return _packed(distances(self.points, self.points))

    @lazy
    def _lags(self) -> Floats:
        return np.array([_packed(axis[:, None] - axis) for axis in self.points.T]).T

    def correlations(self, covariance: Covariance) -> Floats:
        """The lower triangle of R, in LAPACK's order, with zeros above it."""
        return _unpacked(self.packed_correlations(covariance))

    def packed_correlations(self, covariance: Covariance) -> Floats:
        def correlations(lags: Floats, part: slice) -> list[Floats]:
            return [covariance.correlation(covariance.reduced(lags))]

        packed: Floats = self._tabulate(covariance, correlations, 1)[0]
        return packed

    def packed_slopes(self, covariance: Covariance, correlations: Floats) -> Floats:
        """`Covariance.slopes` for every pair of sites."""

        def slopes(lags: Floats, part: slice) -> list[Floats]:
            return covariance.slopes(lags, correlations[part])

        return self._tabulate(covariance, slopes, len(covariance.shape) + 1)

    def _tabulate(
        self, covariance: Covariance, function: Callable[[Floats, slice], Any], count: int
    ) -> Floats:
        """Packed triangles of `count` functions of the lags and of their place in the packing."""
        lags = self._distances if covariance.anisotropy is None else self._lags
        packed = np.empty((count, len(lags)))

        def fill(part: slice) -> None:
            for row, value in zip(packed, function(lags[part], part), strict=True):
                row[part] = value

        parts = blocks(len(lags), 3 * CACHED)
        threads.each(fill, parts, threaded=len(self.points) > threads.LARGE_MATRIX)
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
        self.lower = np.asfortranarray(self.dense())
        if lapack("dpotrf", b"L", n, self.lower, n):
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

    def color(self, values: Floats, *, transposed: bool = False) -> Floats:
        result: Floats = scipy.linalg.blas.dtrmm(
            1.0, self.lower, values, lower=True, trans_a=transposed
        )
        return result

    def solve(self, values: Floats) -> Floats:
        result: Floats = scipy.linalg.lapack.dpotrs(self.lower, values, lower=True)[0]
        return result

    def solve_derivatives(self, values: Floats) -> Floats:
        covariance, solved = self._covariance, self.solve(values)
        slopes = self._solver.packed_slopes(covariance, self._correlations)[:-1]
        moved = [_symmetric(covariance.partial_sill, _unpacked(each), solved) for each in slopes]
        moved = [-self.solve(each) for each in (self._spread[:, None] * solved, *moved)]
        return complete(covariance, np.array(moved), -solved)

    def dense(self) -> Floats:
        matrix = _unpacked(self._correlations * self._covariance.partial_sill)
        matrix[np.diag_indices(len(matrix))] += self._covariance.noise * self._spread
        return matrix

    def leave_one_out(self, columns: Floats) -> tuple[Floats, Floats]:
        inverse = self._inverse_lower()
        variance = 1 / np.einsum("ij,ij->j", inverse, inverse)
        return self.solve(columns) * variance[:, None], variance

    def smoother(self, columns: Floats, targets: int) -> Smoother:
        covariance, solved = self._covariance, self.solve(columns)
        points, inverse = covariance.stretched(self._solver.points), self._inverse_lower()
        smoother = DenseSmoother(points, covariance.isotropic, inverse, solved, targets)
        return Stretched(smoother, covariance.anisotropy) if covariance.anisotropy else smoother

    def local(self, place: Floats) -> tuple[Integers, "ExactFactor"]:
        return np.arange(len(self.lower)), self

    def jet(self, columns: Floats) -> Jet:
        """The likelihood's pieces with their first and second derivatives."""
        spread, sill = self._spread, self._covariance.partial_sill
        inverse = self.lower.copy("F")
        lapack("dpotri", b"L", len(inverse), inverse, len(inverse))
        _mirrored(inverse)
        slopes = self._solver.packed_slopes(self._covariance, self._correlations)
        solved, size = self.solve(columns), len(slopes)
        logdet1, traces = np.empty(size), np.empty((size, size))
        logdet1[0] = inverse.diagonal() @ spread
        traces[0, 0] = np.einsum("ij,ij,i->j", inverse, inverse, spread) @ spread
        moved, products = [spread[:, None] * solved], []
        for j, slope in enumerate(map(_unpacked, slopes[:-1]), 1):
            moved.append(_symmetric(sill, slope, solved))
            products.append(product := _symmetric(sill, slope, inverse))
            logdet1[j] = np.trace(product)
            traces[0, j] = traces[j, 0] = np.einsum("ij,ij->j", inverse, product) @ spread
            for k, other in enumerate(products, 1):
                traces[j, k] = traces[k, j] = _trace_of_product(product, other)

        white = [self.whiten(values) for values in moved]
        cross = np.array([[_product(a.T, b) for b in white] for a in white])
        logdet2, gram2 = -traces, cross + cross.transpose(1, 0, 2, 3)
        for j, k, second in self._second_slopes(slopes):
            # `second` is zero on the diagonal and above it.
            logdet2[j, k] += 2 * sill * np.einsum("ij,ij->", inverse, second)
            gram2[j, k] -= _product(solved.T, _symmetric(sill, second, solved))
            logdet2[k, j], gram2[k, j] = logdet2[j, k], gram2[j, k]
        gram1 = -np.array([_product(solved.T, values) for values in moved])
        whitened = self.whiten(columns)
        gram = _product(whitened.T, whitened)
        jet = Jet(len(columns), self.logdet, gram, logdet1, gram1, traces, logdet2, gram2)
        return jet.completed(self._covariance)

    def _second_slopes(self, slopes: Floats) -> Iterator[tuple[int, int, Floats]]:
        """The lower triangles of R's second derivatives, numbered from 1 with j ≤ k.

        The range's own is analytic. The others are differences of the analytic first ones.
        """
        covariance, solver = self._covariance, self._solver
        yield 1, 1, _unpacked(slopes[-1])
        for k, parameter in enumerate(covariance.shape[1:], 2):
            value = parameter.moved(covariance[parameter], _DIFFERENCE)
            near = covariance.changed({parameter: value})
            moved = solver.packed_slopes(near, solver.packed_correlations(near))
            for j in range(k):
                yield j + 1, k, _unpacked((moved[j] - slopes[j]) * (1 / _DIFFERENCE))

    def _inverse_lower(self) -> Floats:
        inverse: Floats = self.lower.copy("F")
        lapack("dtrtri", b"L", b"N", len(inverse), inverse, len(inverse))
        return inverse


def symmetric_root(lower: Floats, values: Floats) -> Floats:
    """A^½ values, from the lower triangle of a symmetric A, which it overwrites."""
    roots, vectors = scipy.linalg.eigh(lower, driver="evd", overwrite_a=True)
    rotated = np.sqrt(np.maximum(roots, 0))[:, None] * _product(vectors.T, values)
    return _product(vectors, rotated)


def _packed(matrix: Floats) -> Floats:
    """The lower triangle of the transpose, column by column."""
    packed: Floats = scipy.linalg.lapack.dtrttp(matrix.T, "L")[0]
    return packed


def _unpacked(packed: Floats) -> Floats:
    lower: Floats = scipy.linalg.lapack.dtpttr(math.isqrt(2 * len(packed)), packed, "L")[0]
    return lower


def _mirrored(matrix: Floats) -> Floats:
    """Copy the lower triangle over the zeros above it, in strips, which is far quicker."""
    for part in blocks(len(matrix), _STRIP):
        matrix[: part.start, part] = matrix[part, : part.start].T
        matrix[part, part] += np.tril(matrix[part, part], -1).T
    return matrix


def _trace_of_product(a: Floats, b: Floats) -> float:
    strips = blocks(len(a), _STRIP)
    return float(sum(np.einsum("ij,ji->", a[:, part], b[part].copy("F")) for part in strips))


def _symmetric(scale: float, lower: Floats, values: Floats) -> Floats:
    """scale · A @ values, from the lower triangle of a symmetric A."""
    lower, values = (np.asfortranarray(each, np.float64) for each in (lower, values))
    (n, q), result = values.shape, np.empty(values.shape, order="F")
    factor, zero = np.array([scale], np.float64), np.zeros(1)
    blas("dsymm", b"L", b"L", n, q, factor, lower, n, values, n, zero, result, n)
    return result


def _product(a: Floats, b: Floats) -> Floats:
    """a @ b by scipy's BLAS, with no copy of either into column order."""
    flip_a, flip_b = not a.flags.f_contiguous, not b.flags.f_contiguous
    result: Floats = scipy.linalg.blas.dgemm(
        1.0, a.T if flip_a else a, b.T if flip_b else b, trans_a=flip_a, trans_b=flip_b
    )
    return result
