"""The exact solver: dense Cholesky factors.

Every cubic-time product goes through scipy's BLAS. numpy bundles a second copy, whose idle
threads would spin against it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from geoxr.core.arrays import CACHED, Floats, Integers, blocks
from geoxr.core.geometry import distances
from geoxr.core.jet import Jet
from geoxr.core.lazy import lazy
from geoxr.core.model import Covariance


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

    def signal(self, covariance: Covariance) -> Floats:
        """The signal's covariance matrix, in LAPACK's order. Only the lower triangle is whole."""
        n = len(self.points)
        matrix = np.zeros((n, n))
        for rows in blocks(n, CACHED // n):
            matrix[rows, rows.start :] = covariance.signal(self.distance[rows, rows.start :])
        return matrix.T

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
        matrix = solver.signal(covariance)
        matrix[np.diag_indices(n)] += covariance.noise * self._spread
        self.lower, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True)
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
        by_range = np.einsum("ij,j->i", self._range_derivatives()[0], solved)
        return -self.solve(np.column_stack([self._spread * solved, by_range])).T

    def leave_one_out(self, columns: Floats) -> tuple[Floats, Floats]:
        inverse = self._inverse_lower()
        variance = 1 / np.einsum("ij,ij->j", inverse, inverse)
        return self.solve(columns) * variance[:, None], variance

    def smoother(self, columns: Floats) -> "_Smoother":
        inverse = np.ascontiguousarray(self._inverse_lower())
        return _Smoother(self._solver.points, self._covariance, inverse, self.solve(columns))

    def local(self, place: Floats) -> tuple[Integers, "ExactFactor"]:
        return np.arange(len(self.lower)), self

    def symmetric_root(self, values: Floats) -> Floats:
        """Σ^½ values."""
        matrix = self._solver.signal(self._covariance)
        matrix[np.diag_indices(len(matrix))] += self._covariance.noise * self._spread
        roots, vectors = scipy.linalg.eigh(matrix, driver="evd", overwrite_a=True)
        rotated = np.sqrt(np.maximum(roots, 0))[:, None] * _product(vectors.T, values)
        return _product(vectors, rotated)

    def jet(self, columns: Floats) -> Jet:
        """The likelihood's pieces with first and second derivatives, all analytic."""
        n, spread = len(columns), self._spread
        half = scipy.linalg.lapack.dpotri(self.lower, lower=True)[0]
        inverse = np.add(half, half.T, order="C")
        inverse[np.diag_indices(n)] /= 2
        first, second = self._range_derivatives()
        product = _product(inverse, first)
        both = np.einsum("ji,ji->i", inverse, product.T) @ spread
        traces = np.array(
            [
                [np.einsum("ij,ij,j->i", inverse, inverse, spread) @ spread, both],
                [both, np.einsum("ij,ji->", product, product)],
            ]
        )
        logdet1 = np.array([inverse.diagonal() @ spread, np.trace(product)])
        logdet2 = -traces
        logdet2[1, 1] += np.einsum("ij,ij->", inverse, second)

        solved = self.solve(columns)
        moved = [spread[:, None] * solved, _product(first, solved)]
        white = [self.whiten(values) for values in moved]
        cross = np.array([[_product(a.T, b) for b in white] for a in white])
        gram2 = cross + cross.transpose(1, 0, 2, 3)
        gram2[1, 1] -= _product(solved.T, _product(second, solved))
        gram1 = -np.array([_product(solved.T, values) for values in moved])
        whitened = self.whiten(columns)
        gram = _product(whitened.T, whitened)
        jet = Jet(n, self.logdet, gram, logdet1, gram1, traces, logdet2, gram2)
        return jet.completed(self._covariance)

    def _inverse_lower(self) -> Floats:
        inverse: Floats = scipy.linalg.lapack.dtrtri(self.lower, lower=True)[0]
        return inverse

    def _range_derivatives(self) -> tuple[Floats, Floats]:
        """The first two derivatives of Σ in log(range)."""
        n, covariance = len(self.lower), self._covariance
        first, second = np.empty((n, n)), np.empty((n, n))
        for rows in blocks(n, CACHED // n):
            u = self._solver.distance[rows] * (1 / covariance.reach)
            one, two = covariance.correlation.derivatives(u)
            np.multiply(one, covariance.partial_sill, out=first[rows])
            np.multiply(two, covariance.partial_sill, out=second[rows])
        return first, second


def _product(a: Floats, b: Floats) -> Floats:
    """a @ b by scipy's BLAS, with no copy of either into column order."""
    flip_a, flip_b = not a.flags.f_contiguous, not b.flags.f_contiguous
    result: Floats = scipy.linalg.blas.dgemm(
        1.0, a.T if flip_a else a, b.T if flip_b else b, trans_a=flip_a, trans_b=flip_b
    )
    return result


@dataclass(frozen=True, eq=False)
class _Smoother:
    """Runs in dask's threads, so it uses numpy's products, which release the GIL."""

    points: Floats
    covariance: Covariance
    inverse_lower: Floats
    solved: Floats

    def __call__(self, targets: Floats) -> tuple[Floats, Floats]:
        n = len(self.points)
        smoothed, explained = np.empty((len(targets), self.solved.shape[1])), np.zeros(len(targets))
        for rows in blocks(len(targets), 256):
            cross = np.empty((rows.stop - rows.start, n))
            for part in blocks(len(cross), CACHED // n):
                cross[part] = self.covariance.signal(distances(targets[rows][part], self.points))
            smoothed[rows] = cross @ self.solved
            # Panels skip the zeros above the diagonal.
            for panel in blocks(n, max(64, n // 8)):
                white = cross[:, : panel.stop] @ self.inverse_lower[panel, : panel.stop].T
                explained[rows] += np.einsum("ij,ij->i", white, white)
        return smoothed, explained
