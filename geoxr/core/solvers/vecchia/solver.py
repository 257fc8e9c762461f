"""Vecchia's approximation: each site is conditioned on its m nearest earlier sites.

With B = I − (the kriging weights) and D their variances, Σ⁻¹ ≈ BᵀD⁻¹B. Inside this module, rows
are in the tree's storage order.
"""

from dataclasses import dataclass, replace

import numpy as np

from geoxr.core.model.specification import Covariance
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers, blocks
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.exact import ExactFactor, ExactSolver
from geoxr.core.solvers.vecchia import kernels
from geoxr.core.solvers.vecchia.tree import Tree

_BLOCK = 1024
# A target needs no ordering, so more neighbours cost it little and smooth the map's seams.
_PREDICTION_MULTIPLE = 2
_DIFFERENCE = 1e-4
_STRATUM = 16_384


class VecchiaSolver:
    """See `Solver`."""

    def __init__(self, points: Floats, neighbors: int) -> None:
        self.neighbors: int | None = neighbors
        self.count = min(neighbors, len(points) - 1)
        self.tree = Tree.of(points)
        self.points = np.ascontiguousarray(points[self.tree.stored])

    @lazy
    def earlier(self) -> Integers:
        return self.tree.earlier(self.count)

    @lazy
    def others(self) -> Integers:
        return self.tree.others(self.count)

    @lazy
    def _sample(self) -> Integers:
        """Rows whose conditional densities tell of every distance alike.

        Each doubling of the rank in the max-min order halves the area around a site, and gives
        the sample as many rows.
        """
        rank = self.tree.rank
        stride = 2 ** np.log2(np.maximum(rank / _STRATUM, 1)).astype(int)
        return np.flatnonzero(rank % stride == 0)

    def stored(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values[self.tree.stored])

    def restored(self, values: Floats) -> Floats:
        result = np.empty_like(values)
        result[self.tree.stored] = values
        return result

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> "VecchiaFactor":
        return VecchiaFactor(self, self._kriging(covariance, weights))

    def jet(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        second: bool = False,
        rough: bool = False,
    ) -> Jet:
        kriging, columns = self._kriging(covariance, weights), self.stored(columns)
        jet = self._first_order(kriging, columns, self._sample if rough else None)
        if not second:
            return jet.completed(covariance)
        # One-sided differences of the analytic gradient, since the nugget may be zero.
        step = _DIFFERENCE * jet.n / jet.logdet1[0]
        logdet2, gram2 = np.empty((2, 2)), np.empty((2, *jet.gram1.shape))
        for j, size in enumerate([step, _DIFFERENCE]):
            moved = (
                replace(covariance, range=covariance.reach * np.exp(k * size))
                if j
                else replace(covariance, nugget=covariance.nugget + k * size)
                for k in (1, 2)
            )
            near, far = (self._first_order(replace(kriging, covariance=c), columns) for c in moved)
            logdet2[j] = (4 * near.logdet1 - far.logdet1 - 3 * jet.logdet1) / (2 * size)
            gram2[j] = (4 * near.gram1 - far.gram1 - 3 * jet.gram1) / (2 * size)
        logdet2, gram2 = (logdet2 + logdet2.T) / 2, (gram2 + gram2.swapaxes(0, 1)) / 2
        return replace(jet, logdet2=logdet2, gram2=gram2).completed(covariance)

    def _kriging(self, covariance: Covariance, weights: Floats | None) -> "_Kriging":
        spread = np.ones(len(self.points)) if weights is None else 1 / self.stored(weights)
        return _Kriging(self.points, spread, covariance)

    def _first_order(
        self, kriging: "_Kriging", columns: Floats, sample: Integers | None = None
    ) -> Jet:
        earlier, (n, q) = self.earlier, columns.shape
        count = n if sample is None else len(sample)

        def part(block: slice) -> tuple[Floats, ...]:
            rows = block if sample is None else sample[block]
            b, d, traces = kriging.of_sites(rows, earlier[rows], orders=3)
            error = columns[rows] - kernels.gather(earlier[rows], b[0], columns)
            scaled = error / d[0, :, None]
            gram1 = np.empty((2, columns.shape[1], columns.shape[1]))
            for j in (1, 2):
                moved = kernels.gather(earlier[rows], b[j], columns) + scaled * d[j, :, None] / 2
                half = moved.T @ scaled
                gram1[j - 1] = -(half + half.T)
            return np.log(d[0]).sum(), error.T @ scaled, (d[1:] / d[0]).sum(axis=1), gram1, traces

        parts = threads.each(part, blocks(count, max(_BLOCK, 8 * q * q)))
        sums = (np.sum(terms, axis=0) * (n / count) for terms in zip(*parts, strict=True))
        logdet, gram, logdet1, gram1, traces = sums
        return Jet(n, float(logdet), gram, logdet1, gram1, traces[[[0, 1], [1, 2]]])


@dataclass(frozen=True, eq=False)
class _Kriging:
    """Simple kriging from given neighbours."""

    points: Floats
    spread: Floats
    covariance: Covariance

    def of_sites(
        self, rows: slice | Integers, neighbors: Integers, orders: int = 1
    ) -> tuple[Floats, ...]:
        weights, variances, traces = self(self.points[rows], self.spread[rows], neighbors, orders)
        if not (variances[0] > 0).all():
            raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
        return weights, variances, traces

    def __call__(
        self, targets: Floats, own_spread: Floats, neighbors: Integers, orders: int = 1
    ) -> tuple[Floats, ...]:
        covariance = self.covariance
        scales = np.array([covariance.noise, covariance.partial_sill, covariance.reach])
        results = (
            np.empty((orders, *neighbors.shape)),
            np.empty((orders, len(targets))),
            np.zeros(3),
        )
        sites = covariance.correlation.tabulated(), scales, self.points, self.spread
        kernels.conditionals(*sites, targets, own_spread, neighbors, *results)
        return results


class VecchiaFactor:
    """See `Factor`."""

    def __init__(self, solver: VecchiaSolver, kriging: _Kriging) -> None:
        self._solver, self._kriging = solver, kriging
        self._blocks = blocks(len(solver.points), _BLOCK)

    @lazy
    def _conditionals(self) -> tuple[Floats, Floats]:
        earlier = self._solver.earlier
        weights, variances = np.empty(earlier.shape), np.empty((len(earlier), 1))

        def fill(rows: slice) -> None:
            b, d, _ = self._kriging.of_sites(rows, earlier[rows])
            weights[rows], variances[rows, 0] = b[0], d[0]

        threads.each(fill, self._blocks)
        return weights, variances

    @property
    def logdet(self) -> float:
        return float(np.log(self._conditionals[1]).sum())

    def scaled(self, factor: float) -> "VecchiaFactor":
        kriging = replace(self._kriging, covariance=self._kriging.covariance.scaled(factor))
        result, (weights, variances) = VecchiaFactor(self._solver, kriging), self._conditionals
        vars(result)["_conditionals"] = weights, factor * variances
        return result

    def whiten(self, values: Floats) -> Floats:
        errors = self._errors(self._solver.stored(values))
        return self._solver.restored(errors / np.sqrt(self._conditionals[1]))

    def color(self, values: Floats) -> Floats:
        solver, (weights, variances) = self._solver, self._conditionals
        result = solver.stored(values) * np.sqrt(variances)
        kernels.accumulate(np.argsort(solver.tree.rank), solver.earlier, weights, result)
        return solver.restored(result)

    def solve(self, values: Floats) -> Floats:
        scaled = self._errors(self._solver.stored(values)) / self._conditionals[1]
        return self._solver.restored(self._transposed(scaled))

    def solve_derivatives(self, vector: Floats) -> Floats:
        earlier, values = self._solver.earlier, self._solver.stored(vector[:, None])
        scaled = self._errors(values) / self._conditionals[1]
        moved, through_weights = np.empty((len(values), 2)), np.zeros((2, len(values), 1))
        for rows in self._blocks:
            b, d, _ = self._kriging.of_sites(rows, earlier[rows], orders=3)
            for j in (1, 2):
                error = kernels.gather(earlier[rows], b[j], values)[:, 0]
                moved[rows, j - 1] = -(error + scaled[rows, 0] * d[j]) / d[0]
                kernels.scatter(earlier[rows], b[j], scaled[rows], through_weights[j - 1])
        return self._solver.restored(self._transposed(moved) + through_weights[:, :, 0].T).T

    def leave_one_out(self, columns: Floats) -> tuple[Floats, Floats]:
        solver = self._solver
        others, columns = solver.others, solver.stored(columns)

        def part(rows: slice) -> tuple[Floats, Floats]:
            b, d, _ = self._kriging.of_sites(rows, others[rows])
            return columns[rows] - kernels.gather(others[rows], b[0], columns), d[0]

        errors, variances = zip(*threads.each(part, self._blocks), strict=True)
        return solver.restored(np.concatenate(errors)), solver.restored(np.concatenate(variances))

    def smoother(self, columns: Floats, targets: int) -> "_Smoother":
        solver = self._solver
        return _Smoother(solver.tree, self._kriging, self._target_count, solver.stored(columns))

    def local(self, place: Floats) -> tuple[Integers, ExactFactor]:
        tree, kriging = self._solver.tree, self._kriging
        near = tree.nearest(place[None], self._target_count)[0]
        solver = ExactSolver(kriging.points[near])
        return tree.stored[near], solver.factor(kriging.covariance, 1 / kriging.spread[near])

    @property
    def _target_count(self) -> int:
        return min(_PREDICTION_MULTIPLE * self._solver.count, len(self._solver.points))

    def _errors(self, values: Floats) -> Floats:
        """B values."""
        errors: Floats = values - kernels.gather(
            self._solver.earlier, self._conditionals[0], values
        )
        return errors

    def _transposed(self, values: Floats) -> Floats:
        """Bᵀ values."""
        result = values.copy()
        kernels.scatter(self._solver.earlier, self._conditionals[0], values, result)
        return result


@dataclass(frozen=True, eq=False)
class _Smoother:
    tree: Tree
    kriging: _Kriging
    count: int
    columns: Floats

    def __call__(self, targets: Floats) -> tuple[Floats, Floats]:
        near = self.tree.nearest(targets, self.count)
        b, d, _ = self.kriging(np.ascontiguousarray(targets), np.zeros(len(targets)), near)
        return kernels.gather(near, b[0], self.columns), self.kriging.covariance.partial_sill - d[0]
